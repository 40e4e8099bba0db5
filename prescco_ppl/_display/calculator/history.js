// What a patient's earlier visits foretell of this one. Its twin is `Process.covariates` in history.py.

/** The three covariates from history, given the other covariates and some visits with a `time` and an `outcome`. */
function foretold(process, covariates, visits) {
  const now = covariates[process.visit];
  const earlier = visits.filter(({ time }) => time < now).sort((a, b) => a.time - b.time);
  if (!earlier.length) return [0, 0, 0];
  const { knots, scores, terms, slopes, drift, lasting, fading, memory } = process;
  const term = ([column, level]) => (level === null ? covariates[column] : Number(covariates[column] === level));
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
