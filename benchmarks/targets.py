"""Groups, one-sided bounds and centiles at n = 100,000, and the small-sample correction at n = 100."""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import prescco_ppl as pp
from benchmarks.common import arguments, print_table, run
from tests.designs import ROBUST_CASES, draw_truncated, fixed_law, fixed_model, paper_study

COVARIATES = ["a", "b", "c"]


def large_rows():
    data, new = paper_study(100_000, seed=1), paper_study(100_000, seed=2)
    for name, case in ROBUST_CASES.items():
        fit = pp.fit(fixed_model(*case), data, center=fixed_law(0), calibration="model")
        distance = stats.kstest(fit.predict(new, extrapolate=True)["centile"] / 100, "uniform").statistic
        values = *fit.at(by="delta").zeta, fit.at(side="lower").zeta, distance
        yield name, *(f"{value:.3f}" for value in values)


def small_study(n, rng):
    x, c = draw_truncated(rng, 0.0, n), draw_truncated(rng, -1.0, n)
    data = pd.DataFrame(
        {"a": rng.integers(2, size=n), "b": rng.integers(2, size=n), "c": rng.integers(4, size=n)}
    )
    mean = 3 * x + data["a"] - 0.5 * data["b"] + 0.3 * data["c"]
    return data.assign(w=np.minimum(x, c), delta=x <= c, y=mean + rng.normal(size=n)), mean


def small(case, seed):
    """Coverage without and with the correction; NaN if the fit fails."""
    rng = np.random.default_rng(seed)
    (data, _), (new, mean) = small_study(100, rng), small_study(1000, rng)
    model = fixed_model(*case, covariates=COVARIATES, outcome_model=pp.families.normal("w + a + b + c"))
    try:
        with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
            fit = pp.fit(model, data, seed=seed, calibration="model")
            corrected = fit.at(correction=True)
    except (pp.ConvergenceError, pp.DataError):
        return np.nan, np.nan
    gap = (fit.predict(new.drop(columns="y"), extrapolate=True)["center"] - mean).to_numpy()
    return tuple(np.mean(special.ndtr(gap + f.zeta) - special.ndtr(gap - f.zeta)) for f in (fit, corrected))


def small_rows(options):
    for name, case in ROBUST_CASES.items():
        results = run(small, case, options.studies, options.workers)
        kept = results[~np.isnan(results[:, 0])]
        cells = (f"{column.mean():.4f} ({stats.sem(column):.4f})" for column in kept.T)
        before, after = 0.9 - kept.mean(0)
        yield name, *cells, f"{abs(after) / before:.0%}", len(results) - len(kept)


def delivered(case, seed):
    """Whether the 95% interval for one study's coverage holds it."""
    fit = pp.fit(fixed_model(*case), paper_study(1000, seed), calibration="model")
    new = paper_study(20_000, 10**6 + seed, sigma=0.0)
    gap = (fit.predict(new.drop(columns="y"), extrapolate=True)["center"] - new["y"]).to_numpy()
    low, high = fit.coverage_interval()
    return low < np.mean(special.ndtr(gap + fit.zeta) - special.ndtr(gap - fit.zeta)) < high


if __name__ == "__main__":
    options = arguments(__doc__, studies=2000)
    print_table(["working models", "ζ, censored", "ζ, others", "ζ, lower bound", "centiles"], large_rows())
    print_table(["working models", "plain", "corrected", "shortfall left", "failed"], small_rows(options))
    count = options.studies // 10
    rows = (
        [name, f"{run(delivered, case, count, options.workers).mean():.3f}"]
        for name, case in ROBUST_CASES.items()
    )
    print_table(["working models", f"studies, of {count}, whose interval holds their coverage"], rows)
