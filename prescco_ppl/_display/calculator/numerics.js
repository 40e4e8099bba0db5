// The mathematics that JavaScript lacks. The translated laws call some of it.

const LOG_ROOT_2PI = Math.log(2 * Math.PI) / 2;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const log1mexp = (x) => Math.log(-Math.expm1(Math.min(x, 0)));
const rint = (x) => (Math.abs(x % 1) === 0.5 ? 2 * Math.round(x / 2) : Math.round(x));

function countBelow(rising, value) {
  let [low, high] = [0, rising.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (rising[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The log of a weighted sum of exponentials. */
function logSum(logs, weights) {
  const most = Math.max(...logs, -1e300);
  return most + Math.log(sum(logs.map((log, k) => weights[k] * Math.exp(log - most))));
}

/** The broken line through some points, which goes on beyond its ends. */
function along(x, xs, ys) {
  const k = clamp(countBelow(xs, x) - 1, 0, xs.length - 2);
  return ys[k] + ((x - xs[k]) * (ys[k + 1] - ys[k])) / (xs[k + 1] - xs[k]);
}

const normalDensity = (x) => Math.exp((-x * x) / 2 - LOG_ROOT_2PI);

/** The log of a standard normal's probability above x: by its series, or far out by Laplace's fraction. */
function logNormalTail(x) {
  if (x < 0) return Math.log1p(-Math.exp(logNormalTail(-x)));
  let total = x;
  if (x < 2.5) {
    for (let k = 3, term = x; term > 1e-17 * total; k += 2) total += term *= (x * x) / k;
    return Math.log(0.5 - total * normalDensity(x));
  }
  for (let k = 60; k > 0; k--) total = x + k / total;
  return (-x * x) / 2 - LOG_ROOT_2PI - Math.log(total);
}

const normalCdf = (x) => Math.exp(logNormalTail(-x));
const erfc = (x) => 2 * normalCdf(-Math.SQRT2 * x);

/** The normal score with these logs of its two tails, by Newton's method on the smaller. */
function normalScore(below, above) {
  const goal = Math.min(below, above, 0);
  let size = Math.sqrt(-2 * goal);
  for (let k = 0; k < 8 && size < 1e6; k++) {
    const tail = logNormalTail(size);
    size += (tail - goal) * Math.exp(tail + (size * size) / 2 + LOG_ROOT_2PI);
  }
  return below < above ? -size : size;
}

function logGamma(x) {
  if (x < 0) return Math.log(Math.PI / Math.abs(Math.sin(Math.PI * x))) - logGamma(1 - x);
  if (x < 15) return logGamma(x + 1) - Math.log(x);
  const series = [1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12].reduce((total, term) => total / (x * x) + term);
  return x === Infinity ? x : (x - 0.5) * Math.log(x) - x + LOG_ROOT_2PI + series / x;
}

/**
 * Where a rising function reaches zero, by the Illinois method. The search starts from a guess at a bracket.
 * A function that rises only at whole numbers is `stepped`. The result is NaN if the function is.
 */
function solve(f, [low, high], stepped = false) {
  let [atLow, atHigh, side] = [f(low), f(high), 0];
  for (let step = high - low || 1; atLow >= 0 || atHigh < 0; step *= 2) {
    if (step > 1e200) return NaN;
    if (atLow >= 0) [high, atHigh, low, atLow] = [low, atLow, low - step, f(low - step)];
    else [low, atLow, high, atHigh] = [high, atHigh, high + step, f(high + step)];
  }
  for (let k = 0; k < 400; k++) {
    if (Number.isNaN(atLow) || Number.isNaN(atHigh)) return NaN;
    if (high - low <= (stepped ? 0.5 : 1e-14 * Math.abs(high))) break;
    const secant = low - (atLow * (high - low)) / (atHigh - atLow);
    const x = secant > low && secant < high && (k < 12 || k % 2) ? secant : (low + high) / 2;
    const here = f(x);
    if (Math.abs(here) < 1e-11 && !stepped) return x;
    if (here < 0) [low, atLow, atHigh, side] = [x, here, side < 0 ? atHigh / 2 : atHigh, -1];
    else [high, atHigh, atLow, side] = [x, here, side > 0 ? atLow / 2 : atLow, 1];
  }
  return stepped ? Math.floor(high + 1e-9) : high;
}

/** The area under a function, by Simpson's rule on ever smaller panels. */
function area(f, a, b, allowed, [atA, atMiddle, atB] = [a, (a + b) / 2, b].map(f)) {
  const [middle, left, right] = [(a + b) / 2, f((3 * a + b) / 4), f((a + 3 * b) / 4)];
  const [coarse, fine] = [(atA + 4 * atMiddle + atB) / 6, (atA + 4 * left + 2 * atMiddle + 4 * right + atB) / 12];
  if (!(Math.abs(fine - coarse) * (b - a) > allowed)) return (fine + (fine - coarse) / 15) * (b - a);
  return area(f, a, middle, allowed, [atA, left, atMiddle]) + area(f, middle, b, allowed, [atMiddle, right, atB]);
}

/** A traced `while_loop`. One that does not end gives NaN. */
function loop(test, step, state) {
  for (let turn = 0; test(state)[0]; turn++) {
    if (turn > 1e6) return state.map(() => NaN);
    state = step(state);
  }
  return state;
}

const effectOf = (codes, effects, [code]) => effects[codes.indexOf(code)] ?? NaN;

/** A term `s(x)`: splines, a step and two lines. Its twin is `_spline` in smooths.py. */
function smoothCurve(knots, weights, [value]) {
  const [first, last, count] = [knots[0], knots.at(-2), knots.length - 2];
  const reach = clamp((value - first) / (last - first), -1, 2);
  const u = clamp(reach, 0, 1);
  const cube = (k) => {
    const at = (knots[k] - first) / (last - first);
    return u > at ? ((u - at) * (u - at) * (u - at)) / (1 - at) : 0;
  };
  let total = weights[0] * u + weights[count] * (value >= knots.at(-1));
  for (let k = 1, final = cube(count - 1); k < count; k++) total += weights[k] * (cube(k - 1) - final);
  return total + weights[count + 1] * Math.min(reach, 0) + weights[count + 2] * Math.max(reach - 1, 0);
}
