// What a patient's earlier visits foretell of this one. Visits come in order of their `time`.

const [FARTHEST, WILD, STEEPNESS, TYPICAL, WIDEST, FORGOTTEN, USUAL_MIDDLE] = [8, 4, 12, 4, 1.1, 5, 0.7];

/** The mean and variance of a standard normal value that lies between two points. */
function surpriseBetween(low, high) {
  const mass = normalCdf(high) - normalCdf(low);
  if (!(mass > 1e-5)) return [clamp(0, low, high), 0];
  const [atLow, atHigh] = [normalDensity(low) / mass, normalDensity(high) / mass];
  return [atLow - atHigh, 1 + low * atLow - high * atHigh - (atLow - atHigh) ** 2];
}

/**
 * Kalman's filter, whose twins are `filtered` and `corrected` in forecast.py. A visit that tells of later ones has a `span` of z-scores.
 * Each gets the mean and sd of its z-score, the `count` of visits behind those, the `first` of them, and whether it is `wild`.
 */
function filtered({ dependence, gaps: [shortest, longest] }, visits) {
  const [lasting, fading, longMemory, memory, drift, volatility, ...corrections] = dependence;
  const [shift, shiftBySide, shiftInMiddle, spreadBySide, spreadInMiddle, spreadIfLate, usualLateness] = corrections;
  let [level, swing, ofLevel, ofBoth, ofSwing, idle, squares, surprises, count, doubt] = Array(10).fill(0);
  let first, forecast;
  const counted = (gap) => (gap > 0 ? Math.max(gap, shortest) : 0);
  return visits.map((visit, k) => {
    const [before, step] = [idle, k ? visit.time - visits[k - 1].time : 0];
    idle += step;
    const overdue = (Math.max(idle, longest) - Math.max(before, longest)) / longest;
    const [stays, lingers] = [longMemory, memory].map((time) => Math.exp((counted(before) - counted(idle)) / time - overdue));
    [level, swing] = [level * stays, swing * lingers];
    [ofLevel, ofBoth, ofSwing] = [ofLevel * stays ** 2, ofBoth * stays * lingers, ofSwing * lingers ** 2];
    if (idle >= FORGOTTEN * longest) count = 0;

    const explained = ofLevel + 2 * ofBoth + ofSwing;
    const trend = drift * counted(idle) * explained;
    const [mean, sd] = [level + swing + trend, Math.sqrt(1 - explained)];
    const [side, middle] = [Math.tanh(mean), Math.exp(-(mean ** 2) / 2) - USUAL_MIDDLE];
    const late = 1 - 1 / (1 + (3 * Math.max(idle, shortest)) / longest) - usualLateness;
    const own = volatility * Math.log((squares + TYPICAL) / (surprises + TYPICAL)) + spreadIfLate * late;
    const spread = explained * (spreadBySide * side + spreadInMiddle * middle) + Math.exp(Math.min(1 - idle / longest, 0)) * own;
    const moved = mean + explained * (shift + shiftBySide * side + shiftInMiddle * middle);
    if (!k || step) forecast = { mean: moved, sd: Math.min(sd * Math.exp(spread), WIDEST), count, first };

    let weight = 0;
    if (visit.span) {
      const [surprise, unknown] = surpriseBetween(...visit.span.map((end) => (clamp(end, -FARTHEST, FARTHEST) - mean) / sd));
      const distrust = 1 - 1 / (1 + (surprise / WILD) ** STEEPNESS);
      weight = 1 - distrust * (1 - Math.max(doubt * Math.sign(surprise), 0));
      doubt = (1 - weight) * Math.sign(surprise);
      const [a, b] = [(lasting - ofLevel - ofBoth) / sd, (fading - ofBoth - ofSwing) / sd];
      const [pull, gain] = [weight * surprise, weight * (1 - unknown)];
      [level, swing] = [level + a * pull, swing + b * pull];
      [ofLevel, ofBoth, ofSwing] = [ofLevel + a * a * gain, ofBoth + a * b * gain, ofSwing + b * b * gain];
      if (count) [squares, surprises] = [squares + weight * Math.min(surprise ** 2 + unknown, 9), surprises + weight];
    }
    const used = weight > 0.5;
    if (used && !count) first = visit;
    if (used) [level, count] = [level + trend, count + 1];
    if (used || !count) idle = 0;
    return { ...forecast, wild: Boolean(visit.span) && !used };
  });
}

/** The three covariates of a model that names `history_mean`. Its twin is `Process.covariates` in history.py. */
function foretold(process, covariates, now, earlier) {
  if (!earlier.length) return [0, 0, 0];
  const { knots, scores, terms, slopes, drift, lasting, fading, memory } = process;
  const term = ([column, level]) => (Number.isNaN(level) ? covariates[column] : Number(covariates[column] === level));
  const mean = terms.reduce((sum, each, k) => sum + slopes[k + 1] * term(each), slopes[0]);
  const scoreOf = (y) => (knots.length > 1 ? along(clamp(y, knots[0], knots.at(-1)), knots, scores) : scores[0]);

  let [level, swing, ofLevel, between, ofSwing, then] = [0, 0, lasting, 0, fading, earlier[0].time];
  const advance = (time) => {
    const kept = Math.exp((then - time) / memory);
    [swing, between, ofSwing, then] = [swing * kept, between * kept, fading + (ofSwing - fading) * kept ** 2, time];
    return [ofLevel + between, between + ofSwing];
  };
  for (const { time, outcome } of earlier) {
    const [a, b] = advance(time);
    const gain = 1 / (a + b + 1);
    const surprise = gain * (scoreOf(outcome) - mean - drift * (time - now) - level - swing);
    [level, swing] = [level + a * surprise, swing + b * surprise];
    [ofLevel, between, ofSwing] = [ofLevel - gain * a * a, between - gain * a * b, ofSwing - gain * b * b];
  }
  const [a, b] = advance(now);
  return [level + swing, Math.min(Math.log((a + b + 1) / (lasting + fading + 1)) / 2, 0), 1];
}
