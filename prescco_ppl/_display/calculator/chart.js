// The centile chart, drawn at the size at which it is shown so that its text stays readable on a phone.

const CENTILES = [5, 25, 50, 75, 95];
const SAMPLES = 140;
const BEYOND = 0.13; // of the times before the horizon: the room given to all those after it

function shape(parent, name, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

/** Places from `first` to `last`, which include the patient's own. */
function spanned(first, last, own) {
  const places = Array.from({ length: SAMPLES }, (_, k) => first + ((last - first) * k) / (SAMPLES - 1));
  if (own >= first && own <= last) places.splice(countBelow(places, own), 0, own);
  return places;
}

/** The stretch that shows a patient's visits, with a little of what is to come. */
function visitsSpan({ served: [low, high] }, times) {
  const [first, last] = [Math.min(...times), Math.max(...times)];
  const room = Math.max((last - first) / 8, (high - low) / 20);
  return [Math.max(first - room, low), Math.min(last + room, high)];
}

/** Runs of curves along the time axis. The horizon parts them, since the curves may step there. */
function sampleRuns(lookup, status, covariates, time) {
  const [first, last] = lookup.sheets[status].times;
  const start = first + (last - first) / 200; // a logarithm of time plunges at the very start
  const times = spanned(start, last, time);
  if (time >= first && time < start) times.unshift(time);
  const runs = [times.map((x) => [x, lookup.curve(status, x, covariates)])];
  const reached = lookup.isBeyond(last + 1e-6 * (last - first));
  const end = reached || lookup.isBeyond(time) ? last + BEYOND * (last - first) : last;
  if (end > last) {
    const curve = lookup.curve(status, lookup.horizon, covariates);
    runs.push([[last, curve], [end, curve]]);
  }
  return { runs, first: first > 0 && first < (last - first) / 50 ? 0 : first, last, end };
}

/** Heights moved apart just enough for their labels, which come from the lowest curve to the highest. */
function spaced(heights, gap, floor) {
  let below = floor + gap;
  return heights.map((height) => (below = Math.min(height, below - gap)));
}

/** `marks` holds the patient's visits, each with the curve that was expected there. The last is this one. */
function drawChart(svg, width, lookup, { runs, first, last, end, field, time, outcome, marks = [] }) {
  const marked = !Number.isNaN(outcome) && !Number.isNaN(time);
  const heights = runs.flat().flatMap(([, curve]) => [curve.at(5), curve.at(95), curve.lower, curve.upper]);
  heights.push(...marks.flatMap(({ curve }) => [curve?.lower, curve?.upper]), ...marks.slice(0, -1).map((mark) => mark.outcome));
  const known = heights.filter(Number.isFinite);
  if (!known.length) return;
  const [least, most] = [Math.min(...known), Math.max(...known)];
  const span = most - least || lookup.recording?.gap || 1;
  const dot = marked ? clamp(outcome, least - 1.5 * span, most + 1.5 * span) : least;
  const [low, high] = [Math.min(least, dot) - 0.08 * span, Math.max(most, dot) + 0.08 * span];

  const height = clamp(0.52 * width, 250, 340);
  const step = lookup.recording?.step ?? 0;
  const listed = lookup.recording?.listed ? lookup.recording.piles.filter((at) => at >= low && at <= high) : [];
  const legible = listed.length && listed.slice(1).every((at, k) => at - listed[k] > (high - low) / 16);
  const levels = legible ? listed : ticks(low, high, 7, step);
  const left = 12 + 7.5 * Math.max(...levels.map((level) => short(level).length));
  const [right, top, bottom] = [width - 36, 8, height - 24];
  const inset = marks.length ? 10 : 0;
  const x = (value) => left + inset + ((value - first) / (end - first)) * (right - left - inset);
  const y = (value) => bottom - ((clamp(value, low, high) - low) / (high - low)) * (bottom - top);
  const stepped = step > span / 60 || lookup.recording?.listed;
  const corners = (run, read) =>
    run
      .filter(([, curve]) => !Number.isNaN(read(curve)))
      .flatMap(([at, curve], k, all) =>
        (stepped && k ? [all[k - 1][1], curve] : [curve]).map((one) => `${x(at).toFixed(1)},${y(read(one)).toFixed(1)}`),
      );

  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  for (const level of levels) {
    shape(svg, "line", { class: "grid", x1: left, x2: right, y1: y(level), y2: y(level) });
    shape(svg, "text", { x: left - 7, y: y(level) + 4, "text-anchor": "end" }, short(level));
  }
  const label = (at, text) => shape(svg, "text", { x: at, y: bottom + 18, "text-anchor": "middle" }, text);
  const afterwards = x((last + end) / 2);
  for (const tick of ticks(first, last, (right - left) / 55)) {
    if (end === last || x(tick) < afterwards - 40) label(x(tick), short(tick));
  }
  if (end > last) {
    label(afterwards, `${short(Number(lookup.horizon.toPrecision(4)))}+`);
    shape(svg, "line", { class: "horizon", x1: x(last), x2: x(last), y1: top, y2: bottom });
  }
  shape(svg, "line", { class: "axis", x1: left, x2: right, y1: bottom, y2: bottom });
  for (const run of runs) {
    const outline = [...corners(run, (curve) => curve.upper), ...corners(run, (curve) => curve.lower).reverse()];
    shape(svg, "polygon", { class: "band", points: outline.join(" ") });
    for (const centile of CENTILES) {
      const points = corners(run, (curve) => curve.at(centile)).join(" ");
      shape(svg, "polyline", { class: centile === 50 ? "curve median" : "curve", points });
    }
  }
  const final = runs.at(-1)?.at(-1)[1];
  spaced(final ? CENTILES.map((centile) => y(final.at(centile)) + 4) : [], 13, bottom).forEach((at, k) =>
    shape(svg, "text", { class: "centile", x: right + 5, y: at }, `${CENTILES[k]}th`),
  );
  for (const { time: at, curve } of marks.filter(({ curve }) => curve && !Number.isNaN(curve.lower + curve.upper))) {
    shape(svg, "line", { class: "expected", x1: x(at), x2: x(at), y1: y(curve.lower), y2: y(curve.upper) });
  }
  const course = marks.filter((mark) => !Number.isNaN(mark.outcome)).map((mark) => `${x(mark.time)},${y(mark.outcome)}`);
  if (course.length > 1) shape(svg, "polyline", { class: "course", points: course.join(" ") });
  for (const { time: at, outcome: value, curve } of marks.slice(0, -1)) {
    const atypical = value < curve?.lower || value > curve?.upper;
    shape(svg, "circle", { class: atypical ? "earlier atypical" : "earlier", cx: x(at), cy: y(value), r: 5 });
  }
  if (Number.isNaN(time)) return;
  const at = field === study.time && lookup.isBeyond(time) ? afterwards : x(time);
  if (!marks.length) shape(svg, "line", { class: "guide", x1: at, x2: at, y1: top, y2: bottom });
  if (!marked) return;
  if (dot === outcome) shape(svg, "circle", { class: "patient", cx: at, cy: y(dot), r: 7 });
  else {
    const tip = dot < outcome ? -9 : 9; // an arrow, for a value far off the chart
    shape(svg, "path", { class: "patient", d: `M${at},${y(dot) + tip}l8,${-1.6 * tip}h-16z` });
  }
}
