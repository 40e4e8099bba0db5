// The centile chart, drawn at the size at which it is shown so that its text stays readable on a phone.

const CENTILES = new Map([[5, -1.644854], [25, -0.67449], [50, 0], [75, 0.67449], [95, 1.644854]]); // with their z-scores
const SAMPLES = 60;
const BEYOND = 0.13; // of the times before the horizon: the room given to all those after it
const CAPTIONS = {
  plain: "The lines are centiles of similar patients. The shaded band is the expected range, and the dot is this patient.",
  visits:
    "The dots are this patient's values, and each grey bar is the range that was expected at that visit. The lines are " +
    "centiles of similar patients, whatever their earlier visits. A hollow dot was set aside.",
};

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

let sampled = {}; // the last runs that were drawn, which typing an outcome does not change

/** For each list of places along a field, those that the fit serves, each with its bounds and centiles. */
function runsOf(predictor, row, field, lists) {
  const key = JSON.stringify([row.status, [...row.values].map(([name, value]) => (name === predictor?.names.outcome ? name : value)), predictor?.names, lists]);
  const curveAt = (at) => {
    const moved = study.takesVisits ? movedTo(row, at) : { ...row, values: new Map(row.values).set(field.name, at) };
    const expected = predictor?.expected(moved);
    return expected ? [[at, { ...expected, centiles: [...CENTILES.values()].map(expected.at) }]] : [];
  };
  if (key !== sampled.key) sampled = { key, runs: lists.map((places) => places.flatMap(curveAt)).filter((run) => run.length) };
  return sampled.runs;
}

/** The chart along the visits, or else the follow-up, or else some measurement. It is null if there is none to draw. */
function chartOf(predictor, visits) {
  const [{ row, outcome, expected }, { horizon, recording }] = [visits.at(-1), predictor];
  const measurements = [visitField, entryField, ...covariates].filter((field) => field && !field.choices && (row.values.get(field.name) ?? null) !== null);
  const field = study.takesVisits ? visitField : row.status === "today" ? measurements[0] : timeField;
  if (!field?.study.every(Number.isFinite)) return null;
  const time = row.values.get(field.name);
  let [first, last] = [Math.min(field.study[0], time), Math.max(field.study[1], time)];
  if (study.takesVisits) {
    const room = Math.max((time - visits[0].time) / 8, (last - first) / 20);
    [first, last] = [Math.max(visits[0].time - room, Math.min(first, visits[0].time)), Math.min(time + room, last)];
  }
  // The horizon parts the runs, since the curves may step there.
  const parted = field === timeField && last >= horizon && first < horizon;
  if (parted) last = horizon;
  const end = parted ? last + BEYOND * (last - first) : last;
  const start = Math.min(time, first + (field === timeField ? (last - first) / 200 : 0)); // a logarithm of time plunges at first
  const lists = parted ? [spanned(start, last - 1e-6 * (last - first), time), [last, end]] : [spanned(start, last, time)];
  const runs = runsOf(predictor.population, row, field, lists);
  const drawn = (visit) => visit.expected && visit.unused !== "copy" && (visit === visits.at(-1) || !isBattery || !Number.isNaN(visit.outcome));
  const marks = visits.length > 1 ? visits.filter(drawn).map((visit) => ({ ...visit, curve: visit.expected })) : [];
  if (!runs.length && !marks.length) marks.push({ time, outcome, curve: expected });
  return { runs, first, last, end, field, time, outcome, marks, horizon, recording, caption: CAPTIONS[marks.length ? "visits" : "plain"] };
}

/** Heights moved apart just enough for their labels, which come from the lowest curve to the highest. */
function spaced(heights, gap, floor) {
  let below = floor + gap;
  return heights.map((height) => (below = Math.min(height, below - gap)));
}

/** `marks` holds the patient's visits, each with the curve that was expected there. The last is this one. */
function drawChart(svg, width, { runs, first, last, end, time, outcome, marks, horizon, recording }) {
  const marked = !Number.isNaN(outcome);
  const heights = runs.flat().flatMap(([, curve]) => [...curve.centiles, curve.lower, curve.upper]);
  heights.push(...marks.flatMap(({ curve }) => [curve.lower, curve.upper]), ...marks.slice(0, -1).filter((mark) => !mark.unused).map((mark) => mark.outcome));
  const known = heights.filter(Number.isFinite);
  if (!known.length) return;
  const [least, most] = [Math.min(...known), Math.max(...known)];
  const span = most - least || recording.gap || 1;
  const dot = marked ? clamp(outcome, least - 1.5 * span, most + 1.5 * span) : least;
  const [low, high] = [Math.min(least, dot) - 0.08 * span, Math.max(most, dot) + 0.08 * span];

  const height = clamp(0.42 * width, 240, 320);
  const { step } = recording;
  const listed = recording.listed ? recording.piles.filter((at) => at >= low && at <= high) : [];
  const legible = listed.length && listed.slice(1).every((at, k) => at - listed[k] > (high - low) / 16);
  const levels = legible ? listed : ticks(low, high, 7, step);
  const levelText = (level) => fixed(level, decimalsOf(levels));
  const left = 12 + 7.5 * Math.max(...levels.map((level) => levelText(level).length));
  const [right, top, bottom] = [width - 36, 8, height - 24];
  const inset = marks.length ? 10 : 0;
  const x = (value) => left + inset + ((value - first) / (end - first)) * (right - left - inset);
  const y = (value) => bottom - ((clamp(value, low, high) - low) / (high - low)) * (bottom - top);
  const stepped = step > span / 60 || recording.listed;
  const corners = (run, read) =>
    run
      .filter(([, curve]) => !Number.isNaN(read(curve)))
      .flatMap(([at, curve], k, all) =>
        (stepped && k ? [all[k - 1][1], curve] : [curve]).map((one) => `${x(at).toFixed(1)},${y(read(one)).toFixed(1)}`),
      );

  const centiles = [...CENTILES.keys()];
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  for (const level of levels) {
    shape(svg, "line", { class: "grid", x1: left, x2: right, y1: y(level), y2: y(level) });
    shape(svg, "text", { x: left - 7, y: y(level) + 4, "text-anchor": "end" }, levelText(level));
  }
  const label = (at, text) => shape(svg, "text", { x: at, y: bottom + 18, "text-anchor": "middle" }, text);
  const afterwards = x((last + end) / 2);
  for (const tick of ticks(first, last, (right - left) / 55)) {
    if (end === last || x(tick) < afterwards - 40) label(x(tick), short(tick));
  }
  if (end > last) {
    label(afterwards, `${short(Number(horizon.toPrecision(4)))}+`);
    shape(svg, "line", { class: "horizon", x1: x(last), x2: x(last), y1: top, y2: bottom });
  }
  shape(svg, "line", { class: "axis", x1: left, x2: right, y1: bottom, y2: bottom });
  for (const run of runs) {
    const outline = [...corners(run, (curve) => curve.upper), ...corners(run, (curve) => curve.lower).reverse()];
    shape(svg, "polygon", { class: "band", points: outline.join(" ") });
    for (const [k, centile] of centiles.entries()) {
      const points = corners(run, (curve) => curve.centiles[k]).join(" ");
      shape(svg, "polyline", { class: centile === 50 ? "curve median" : "curve", points });
    }
  }
  const final = runs.at(-1)?.at(-1)[1];
  spaced(final ? final.centiles.map((value) => y(value) + 4) : [], 13, bottom).forEach((at, k) =>
    shape(svg, "text", { class: "centile", x: right + 5, y: at }, `${centiles[k]}th`),
  );
  for (const { time: at, curve } of marks) {
    shape(svg, "line", { class: "expected", x1: x(at), x2: x(at), y1: y(curve.lower), y2: y(curve.upper) });
  }
  const course = marks.filter((mark) => !Number.isNaN(mark.outcome) && (!mark.unused || mark === marks.at(-1))).map((mark) => `${x(mark.time)},${y(mark.outcome)}`);
  if (course.length > 1) shape(svg, "polyline", { class: "course", points: course.join(" ") });
  for (const { time: at, outcome: value, curve, unused } of marks.slice(0, -1).filter((mark) => !Number.isNaN(mark.outcome))) {
    const kind = unused ? "unused" : value < curve.lower || value > curve.upper ? "atypical" : "";
    shape(svg, "circle", { class: `earlier ${kind}`, cx: x(at), cy: y(value), r: 5 });
  }
  const at = end > last && time >= last ? afterwards : x(time);
  if (!marks.length) shape(svg, "line", { class: "guide", x1: at, x2: at, y1: top, y2: bottom });
  if (!marked) return;
  if (dot === outcome) shape(svg, "circle", { class: "patient", cx: at, cy: y(dot), r: 7 });
  else {
    const tip = dot < outcome ? -9 : 9; // an arrow, for a value far off the chart
    shape(svg, "path", { class: "patient", d: `M${at},${y(dot) + tip}l8,${-1.6 * tip}h-16z` });
  }
}
