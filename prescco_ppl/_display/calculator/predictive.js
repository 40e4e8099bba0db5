// The law of one patient's outcome, given what is known of their time. Its twins are in _scores and tails.py.

const FARTHEST_SCORE = 37;

/** Weighted times that stand for all those after `from`. The last is the horizon, if there is one. */
function tailOf(law, from, horizon, [nodes, weights], range, dropoutHazard) {
  const start = law.log_survival([from])[0];
  const hazard = (x) => dropoutHazard * Math.max(start - law.log_survival([x])[0], 0);
  const before = horizon === Infinity ? 1 : -Math.expm1(-hazard(horizon));
  const times = nodes.map((g, k) => {
    const goal = Math.log(-Math.log1p(-before * (1 - g * g * (3 - 2 * g))));
    const x = solve((time) => Math.log(hazard(time)) - goal, range);
    return { x: clamp(x, from, horizon), weight: before * 6 * g * (1 - g) * weights[k] };
  });
  return [...times, { x: horizon, weight: 1 - before }].filter(({ weight }) => weight !== 0);
}

/** An outcome law, averaged over some weighted times. `range` holds ordinary outcomes. */
class Predictive {
  constructor(law, times, z, recording, range) {
    this.laws = times.map(({ x }) => law([x, ...z]));
    this.weights = times.map(({ weight }) => weight);
    this.recording = recording;
    this.range = recording.warp ? [recording.warp.u[0], recording.warp.u.at(-1)] : range;
  }

  /** The logs of the probabilities of at most a latent value, and of more. */
  tails(latent) {
    if (Math.abs(latent) === Infinity) return latent > 0 ? [0, -Infinity] : [-Infinity, 0];
    const above = this.laws.map((law) => law.log_survival([latent])[0]);
    return [logSum(above.map(log1mexp), this.weights), logSum(above, this.weights)];
  }

  /** The normal scores of less than an outcome, and of at most it. */
  span(y) {
    return [false, true].map((past) => normalScore(...this.tails(this.recording.latent(y, past))));
  }

  latentAt(score) {
    if (!Number.isFinite(score)) return score;
    const t = clamp(score, -FARTHEST_SCORE, FARTHEST_SCORE);
    const roughScore = ([below, above]) => Math.sqrt(1 - 2 * above) - Math.sqrt(1 - 2 * below);
    const goal = roughScore([logNormalTail(-t), logNormalTail(t)]) - 1e-11;
    return solve((latent) => roughScore(this.tails(latent)) - goal, this.range, this.recording.discrete);
  }

  quantile(score) {
    return this.recording.outcome(this.latentAt(score));
  }

  /** Whether the model gives a distribution here, as log(time) does not at zero. */
  get isDefined() {
    const width = this.latentAt(5) - this.latentAt(-5);
    return Number.isFinite(width) && width > 1e-9 * (this.range[1] - this.range[0]);
  }

  get mean() {
    if (this.laws[0].mean) return sum(this.laws.map((law, k) => this.weights[k] * law.mean([0])[0]));
    const edges = [-7, -5.5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5.5, 7].map((score) => this.quantile(score));
    const survival = (y) => Math.exp(this.tails(this.recording.latent(y, true))[1]);
    const allowed = 1e-6 * (edges[8] - edges[4]);
    return edges[0] + sum(edges.slice(1).map((edge, k) => area(survival, edges[k], edge, allowed)));
  }
}

/** The two scores. `values` gives the ends of an outcome's span, and `threshold` the outcome at a score. */
const SCORES = {
  rank: (law) => ({ values: (y) => law.span(y), threshold: (t) => law.quantile(t) }),
  residual: ({ mean, recording }) => ({ values: (y) => [y - mean, y - mean], threshold: (t) => recording.tidy(mean + t) }),
};

/** The z-score of a score's value: a monotone cubic, extended by lines. Its twin is `CentileTable`. */
function zScoreOf({ at, scores, slopes }, t) {
  if (!(t > at[0] && t < at.at(-1))) return along(t, at, scores);
  const k = countBelow(at, t) - 1;
  const [run, rise] = [at[k + 1] - at[k], scores[k + 1] - scores[k]];
  const u = (t - at[k]) / run;
  return scores[k] + u * rise + u * (1 - u) * ((1 - u) * (run * slopes[k] - rise) - u * (run * slopes[k + 1] - rise));
}

function scoreAt(table, z) {
  return Number.isFinite(z) ? solve((t) => zScoreOf(table, t) - z, [table.at[0], table.at.at(-1)]) : z;
}
