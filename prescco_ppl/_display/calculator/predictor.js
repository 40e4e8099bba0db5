// One fit's answers for one outcome. Its twins are `CutoffRule` and `Recall`.
//
// A row has a `status` and a Map of `values` by column. A category's value is its text, and a blank is null.

const NEAR_ZERO = 1e-9;
const [EVENT, CENSORED, BEYOND_HORIZON] = [0, 1, 2];

class Predictor {
  constructor(numbers) {
    Object.assign(this, numbers);
    this.horizon ??= Infinity;
    [this.outcomeLaw, this.timeLaw] = numbers.laws.map((k) => LAWS[k]);
    this.recording = new Recording(numbers.recording, numbers.warp);
    // What is typical of such patients is this fit's answer at a first visit, unless its models read the history.
    this.population = !numbers.process ? this : numbers.population && new Predictor(numbers.population);
  }

  covariates({ values }) {
    return this.columns.map(({ name, levels, fill, marks }) => {
      if (marks !== null) return Number(values.get(marks) === null);
      return values.get(name) === null ? fill : levels ? levels.indexOf(values.get(name)) : values.get(name);
    });
  }

  lawAt(times, z) {
    return new Predictive(this.outcomeLaw, times, z, this.recording, this.ranges[0]);
  }

  /** A row's status and predictive law, or null if its time is one that the model rules out. */
  followUp({ status, values }, z) {
    const { horizon, names, centre, zeroTime } = this;
    const blind = centre === "today";
    const entry = blind && names.entry ? Math.min(values.get(names.entry), horizon * (1 - 1e-5 * Math.sign(horizon))) : -Infinity;
    let x = blind ? entry : Math.min(values.get(names.time), horizon);
    const known = x === horizon ? BEYOND_HORIZON : status === "event" ? EVENT : CENSORED;
    if (x === 0 && !blind && zeroTime) x = zeroTime * (this.lawAt([{ x, weight: 1 }], z).isDefined ? NEAR_ZERO : 1);
    const time = this.timeLaw([entry, ...z]);
    const [first, last] = time.bounds([0]);
    const possible = (blind || x >= first) && (x < last || (x === last && known === EVENT));
    if (!possible || Number.isNaN(time.log_survival([blind ? this.ranges[1][1] : x])[0])) return null;
    const averaged = known === CENSORED && centre !== "observed";
    const times = averaged ? tailOf(time, x, horizon, this.quadrature, this.ranges[1], this.dropoutHazard) : [{ x, weight: 1 }];
    return { status: known, law: this.lawAt(times, z) };
  }

  /** An outcome as a bound: on a short decimal that it misses by rounding error, and within the limits. */
  bound(y) {
    if (!Number.isFinite(y)) return y;
    const width = this.ranges[0][1] - this.ranges[0][0] || 1;
    const near = Number(y.toFixed(clamp(4 - Math.floor(Math.log10(width)), 0, 100)));
    return clamp(Math.abs(near - y) <= 2e-10 * width ? near : y, ...this.limits);
  }

  /**
   * What is expected of all such patients, or null if the models do not serve them. It has the bounds `lower` and
   * `upper`, the ends of an outcome's `span` of z-scores, and the outcome `at` a z-score.
   */
  expected(row, derived = []) {
    const z = [...this.covariates(row), ...derived];
    const { status, law } = this.followUp(row, z) ?? {};
    const group = this.groups.findIndex(
      ({ censored, column, value }) => (censored === null || censored === (status === CENSORED)) && (column === null || z[column] === value),
    );
    if (!law || group < 0) return null;
    const [score, table, [start, stretch]] = [SCORES[this.score](law), this.tables[group], this.shifts?.[status] ?? [0, 1]];
    const outcomeAt = (t) => this.bound(score.threshold(start + stretch * t));
    const [lower, upper] = this.cutoffs[group].map(outcomeAt);
    if (Number.isNaN(lower) || Number.isNaN(upper) || !law.isDefined) return null;
    const span = (y) => score.values(y).map((t) => zScoreOf(table, (t - start) / stretch));
    return { status, group, lower, upper, span, at: (zScore) => outcomeAt(scoreAt(table, zScore)) };
  }

  /** The same, for those whose earlier visits gave this forecast. */
  recalled(expected, forecast) {
    if (!forecast.count) return expected;
    const { surprises, cutoffs, shifts } = this.history;
    const [table, [start, stretch]] = [surprises[expected.group], shifts[expected.status]];
    const [mean, sd] = [forecast.mean + start * forecast.sd, stretch * forecast.sd];
    const [lower, upper] = cutoffs[expected.group].map((t) => expected.at(mean + sd * t));
    const span = (y) => expected.span(y).map((z) => zScoreOf(table, (z - mean) / sd));
    return { lower, upper, span, at: (zScore) => expected.at(mean + sd * scoreAt(table, zScore)) };
  }

  /** An outcome's z-score, which is its mid-rank's if it can tie. It is infinite if the model rules the outcome out. */
  zScore(expected, y) {
    if (!expected || Number.isNaN(y)) return NaN;
    const span = expected.span(y);
    if (!this.recording.ties) return span[1];
    return normalScore(...[-1, 1].map((sign) => logSum(span.map((z) => logNormalTail(sign * z)), [0.5, 0.5])));
  }

  /** Whether a lone row was censored so soon that it is really a patient seen today. */
  isUnfollowed({ status, values }) {
    const [[low, high], time, entry] = [this.ranges[1], values.get(this.names.time), values.get(this.names.entry)];
    const start = entry < time ? entry : low >= 0 ? 0 : -Infinity;
    return status === "censored" && time < this.horizon && time - start <= Math.max(0.01 * (high - low), this.zeroTime ?? 0);
  }

  /**
   * Judge each of a patient's rows by the earlier ones, and return the visits in order of time. Each has its `row`, `time`
   * and `outcome`, what was `expected` given `count` earlier visits, and its `zScore`. One that later visits do not use
   * says why in `unused`. With earlier visits, `sinceFirst` has their `first`, and what was expected given that alone.
   */
  predict(rows) {
    const { names, recording } = this;
    const visits = rows.map((row) => ({ row, time: row.values.get(names.visit), outcome: recording.tidy(row.values.get(names.outcome)), count: 0 }));
    visits.sort((a, b) => a.time - b.time);
    visits.forEach((visit, k) => {
      const before = visits.slice(0, k);
      if (before.some(({ time, outcome }) => time === visit.time && outcome === visit.outcome)) visit.unused = "copy";
      if (this.process) this.placeByProcess(visit, before);
      else visit.expected = this.expected(visit.row);
      if (!Number.isFinite(this.zScore(visit.expected, visit.outcome)) && !this.process) visit.unused = "unlike";
      else if (!visit.unused && this.history) visit.span = visit.expected.span(visit.outcome);
    });
    const served = visits.filter((visit) => visit.expected);
    (this.history ? filtered(this.history, served) : []).forEach((forecast, k) => {
      const [visit, { count, first, wild }] = [served[k], forecast];
      const paired = count && filtered(this.history, [first, visit])[1];
      if (paired?.count) visit.sinceFirst = { first, expected: this.recalled(visit.expected, paired) };
      Object.assign(visit, { count, expected: this.recalled(visit.expected, forecast) }, wild && { unused: "wild" });
    });
    for (const visit of visits) visit.zScore = this.zScore(visit.expected, visit.outcome);
    return visits;
  }

  placeByProcess(visit, before) {
    const typed = ({ time, row }) => ({ time, outcome: row.values.get(this.names.outcome) });
    const earlier = before.filter(({ time, outcome, unused }) => time < visit.time && !unused && !Number.isNaN(outcome)).map(typed);
    visit.count = earlier.length;
    visit.late = !visit.count && visit.time > this.latestFirst;
    visit.expected = visit.late ? null : this.expected(visit.row, foretold(this.process, this.covariates(visit.row), visit.time, earlier));
  }
}
