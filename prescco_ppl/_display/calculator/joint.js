// One p-value from a battery's z-scores. Its twin is joint.py.

const DRAWS = 2 ** 15;

// So many draws need a quick normal law, so it is read from a table.
const GRID = Array.from({ length: 15 * 256 }, (_, k) => k / 256 - 9);
const SHARES = GRID.map(normalCdf);
const quickScore = (share) => along(share, SHARES, GRID);

/** A z-score turned so that high is worse. A sign of 0 counts both ways. */
const badness = (z, sign) => (sign ? sign * z : -quickScore(Math.min(2 * along(-Math.abs(z), GRID, SHARES), 1 - 1e-3)));

function primes(count) {
  const found = [];
  for (let n = 2; found.length < count; n++) if (found.every((prime) => n % prime)) found.push(n);
  return found;
}

const dot = (a, b) => a.reduce((total, value, k) => total + value * b[k], 0);

/** The rows of the lower factor, each as far as the diagonal. */
function cholesky(matrix) {
  const factor = [];
  matrix.forEach((given, i) => {
    const row = [];
    for (const above of factor) row.push((given[row.length] - dot(row, above)) / above.at(-1));
    factor.push([...row, Math.sqrt(given[i] - dot(row, row))]);
  });
  return factor;
}

/** The function that gives the share of ordinary visits that are at least as bad as some z-scores. */
function rarityUnder(correlation, signs) {
  const [factor, roots] = [cholesky(correlation), primes(signs.length).map(Math.sqrt)];
  const summaries = (z) => {
    const bad = z.map((value, k) => badness(value, signs[k]));
    return [Math.max(...bad), sum(bad)];
  };
  const drawn = Array.from({ length: DRAWS }, (_, j) => {
    const independent = roots.map((root) => quickScore(((j + 1) * root) % 1));
    return summaries(factor.map((row) => dot(row, independent)));
  });
  const means = [0, 1].map((k) => sum(drawn.map((both) => both[k])) / DRAWS);
  const sds = means.map((mean, k) => Math.sqrt(sum(drawn.map((both) => (both[k] - mean) ** 2)) / DRAWS));
  const statistic = (both) => Math.max(...both.map((value, k) => (value - means[k]) / sds[k]));
  const sorted = Float64Array.from(drawn, statistic).sort();
  return (z) => (DRAWS - countBelow(sorted, statistic(summaries(z))) + 0.5) / (DRAWS + 1);
}

const rarities = new Map();

/** The `pValue` of some scores, and the `driver` among them. Each has its `place` in the battery, a `sign` and a `z`. */
function jointly({ correlation, correction }, taken) {
  const own = [taken.map((a) => taken.map((b) => correlation[a.place][b.place])), taken.map(({ sign }) => sign)];
  const key = JSON.stringify(own);
  if (!rarities.has(key)) rarities.set(key, rarityUnder(...own));
  const z = taken.map((score) => clamp(score.z, -FARTHEST, FARTHEST));
  const bad = z.map((value, k) => badness(value, taken[k].sign));
  return { pValue: normalCdf(quickScore(rarities.get(key)(z)) + correction), driver: taken[bad.indexOf(Math.max(...bad))].place };
}
