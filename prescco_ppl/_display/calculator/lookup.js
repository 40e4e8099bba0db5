// Reads the tables that the engine exported. All that happens here is interpolation.

function floats(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const view = new DataView(bytes.buffer);
  return Float64Array.from({ length: bytes.length / 4 }, (_, k) => view.getFloat32(4 * k, true));
}

/** How many of some rising values are less than `value`. */
function countBelow(values, value) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Linear interpolation, with the first and last pieces continued. */
function along(at, known, wanted) {
  const k = clamp(countBelow(known, at) - 1, 0, known.length - 2);
  return wanted[k] + ((at - known[k]) / (known[k + 1] - known[k])) * (wanted[k + 1] - wanted[k]);
}

/** Up to four nodes around a value, each with its Lagrange weight. */
function stencil(nodes, value) {
  const size = Math.min(4, nodes.length);
  const first = clamp(countBelow(nodes, value) - 2, 0, nodes.length - size);
  const near = nodes.slice(first, first + size);
  return near.map((node, i) => [
    first + i,
    near.reduce((weight, other, j) => (i === j ? weight : (weight * (value - other)) / (node - other)), 1),
  ]);
}

/** Adds to `result` a multiple of the product of a vector and the matrix that begins at `start`. */
function addProduct(result, weight, matrix, start, vector) {
  for (let i = 0; i < result.length; i++) {
    for (let j = 0; j < vector.length; j++) result[i] += weight * matrix[start + i * vector.length + j] * vector[j];
  }
  return result;
}

/** A compressed table, as a function from a point to a vector: the product of one matrix for each column. */
function train(packed) {
  const head = floats(packed.head);
  const cores = packed.cores.map((core) => ({ ...core, values: floats(core.values) }));
  return (point) => {
    const last = cores.reduceRight(
      (vector, { column, nodes, rows, values }) =>
        stencil(nodes, point[column]).reduce(
          (sum, [node, weight]) => addProduct(sum, weight, values, node * rows * vector.length, vector),
          new Float64Array(rows),
        ),
      [1],
    );
    return addProduct(new Float64Array(head.length / last.length), 1, head, 0, last);
  };
}

/** The scale on which a sheet holds outcomes: a logarithm beside each end that they have. */
function scaleOf([low, high]) {
  const log = (distance) => Math.log(Math.max(distance, 1e-300));
  if (low === null && high === null) return { to: (y) => y, from: (u) => u };
  if (high === null) return { to: (y) => log(y - low), from: (u) => low + Math.exp(u) };
  if (low === null) return { to: (y) => -log(high - y), from: (u) => high - Math.exp(-u) };
  return { to: (y) => log(y - low) - log(high - y), from: (u) => low + (high - low) / (1 + Math.exp(-u)) };
}

/** A function from a point to rising outcomes and the score at each. A `closed` curve is not continued. */
function curvesOf(sheet) {
  if (sheet.squashed) {
    const squashed = train(sheet.squashed);
    return (point) => {
      let most = -Infinity;
      const restore = (value) => sheet.squash * Math.atanh(clamp(value / sheet.squash, -0.9999, 0.9999));
      const scores = squashed(point).map((value) => (most = Math.max(most, restore(value))));
      return { outcomes: sheet.outcomes, scores, closed: true };
    };
  }
  const [middle, gaps] = [train(sheet.middle), train(sheet.gaps)];
  return (point) => {
    const sums = [0];
    for (const gap of gaps(point)) sums.push(sums.at(-1) + Math.exp(gap));
    const shift = sheet.origin + middle(point)[0] - sums[sheet.anchor];
    return { outcomes: sums.map((sum) => sum + shift), scores: sheet.scores, closed: false };
  };
}

/** One patient's centiles. What the table does not hold is NaN. Its twin in check.py is what gets checked. */
class Curve {
  constructor(knots, scale, group, { recording, warp, limits }) {
    Object.assign(this, knots, { scale, offsets: group.offsets, recording, warp, limits });
    const [low, high] = group.cutoffs;
    this.lower = low === null ? -Infinity : this.value(low);
    this.upper = high === null ? Infinity : this.value(high);
  }

  value(score) {
    if (this.closed && (score < this.scores[0] || score > this.scores.at(-1))) return NaN;
    const held = this.scale.from(along(score, this.scores, this.outcomes));
    const y = this.warp ? this.warp.outcome(held) : held;
    return clamp(this.recording ? this.recording.tidy(y) : y, ...this.limits);
  }

  /** The outcome at a centile. `offsets` holds the score at every tenth of one. */
  at(centile) {
    return this.value(this.offsets[Math.round(10 * centile) - 1]);
  }

  get spread() {
    return this.at(95) - this.at(5);
  }

  /** The percentage of patients with less than `y` or, if `past`, with at most `y`. */
  below(y, past) {
    const { offsets, outcomes, scores } = this;
    const u = this.scale.to(this.warp ? this.warp.latent(y, past) : y);
    if (this.closed && u < outcomes[0]) return scores[0] < offsets[0] ? 0 : NaN;
    if (this.closed && u > outcomes.at(-1)) return scores.at(-1) > offsets.at(-1) ? 100 : NaN;
    const score = along(u, outcomes, scores);
    if (Number.isNaN(score)) return NaN;
    const k = countBelow(offsets, score);
    if (k === 0 || k === offsets.length) return k && 100;
    return (k + (score - offsets[k - 1]) / (offsets[k] - offsets[k - 1])) / 10;
  }

  /** A value that others can share stands midway through them. */
  centile(y) {
    if (!this.recording) return this.below(y, true);
    const { low, high, step } = this.recording;
    if (y < low || y > high) return y < low ? 0 : 100;
    const before = y <= low ? 0 : this.below(y - step / 2, false);
    return (before + (y >= high ? 100 : this.below(y + step / 2, true))) / 2;
  }
}

class Lookup {
  constructor({ sheets, groups, horizon, zeroTime, recording, warp, limits }) {
    Object.assign(this, { horizon: horizon ?? Infinity, zeroTime, limits: [limits[0] ?? -Infinity, limits[1] ?? Infinity] });
    this.recording = recording && new Recording(recording);
    this.warp = warp && new Warp(warp);
    this.groups = groups.map((group) => ({ ...group, offsets: floats(group.offsets) }));
    this.sheets = {};
    for (const [status, sheet] of Object.entries(sheets)) {
      this.sheets[status] = { times: sheet.times, scale: scaleOf(sheet.ends), curves: curvesOf(sheet) };
    }
  }

  /** Whoever reached the horizon counts as at it, whether or not the event came later. */
  isBeyond(time) {
    return time >= this.horizon && "beyond" in this.sheets;
  }

  counted(time) {
    return time === 0 && !("today" in this.sheets) ? (this.zeroTime ?? 0) : time;
  }

  /** A sheet stops a hair short of the horizon, or of the last time that the models allow. */
  serves(status, time) {
    const [first, last] = this.sheets[status].times;
    return this.isBeyond(time) || (this.counted(time) >= first && time <= last + 1e-6 * (last - first));
  }

  /** The curve of a patient whose time and covariates are served. */
  curve(status, time, covariates) {
    const region = this.isBeyond(time) ? "beyond" : status;
    const { times, scale, curves } = this.sheets[region];
    const point = [clamp(this.counted(time), ...times), ...covariates];
    const group = this.groups.find(
      ({ censored, column, value }) =>
        (censored === null || censored === (region === "censored")) && (column === null || point[column] === value),
    );
    return new Curve(curves(point), scale, group, this);
  }
}
