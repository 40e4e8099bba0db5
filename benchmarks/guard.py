"""What the guard costs when the models are right, and whether its intervals for ζ cover when they are not."""

import warnings

import numpy as np
from scipy import stats

import prescco_ppl as pp
from benchmarks.common import arguments, print_table, run
from tests.designs import fixed_model, paper_study, truncated

NOISES = {"normal": stats.norm(), "Student-t, 5 df": stats.t(5), "Student-t, 3 df": stats.t(3)}
SCORES = ("residual", "rank")

# New patients spread evenly over the true law of the two times.
_SHARES = stats.qmc.Sobol(2, seed=0).random_base2(10)
X, C = truncated(0).ppf(_SHARES[:, 0]), truncated(-1).ppf(_SHARES[:, 1])
NEW = paper_study(len(X), 0).drop(columns="y").assign(w=np.minimum(X, C), delta=(X <= C).astype(int))


def fitted(noise, n, seed):
    data = paper_study(n, seed, outcome=lambda rng, x: 3 * x + noise.rvs(len(x), random_state=rng))
    return pp.fit(fixed_model(), data, calibration="model")


def delivered(fit, noise):
    bounds = fit.predict(NEW)
    return np.mean(noise.cdf(bounds["upper"] - 3 * X) - noise.cdf(bounds["lower"] - 3 * X))


def study(noise, seed):
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        first = fitted(noise, 1000, seed)
        pairs = [(first.at(score=score), first.at(score=score, calibration="guarded")) for score in SCORES]
        return [[delivered(a, noise), delivered(b, noise), b.zeta, b.zeta_se] for a, b in pairs]


def rows(options):
    for name, noise in NOISES.items():
        found = run(study, noise, options.studies, options.workers)
        with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
            large = fitted(noise, 400_000, 10**6)
            truths = [large.at(score=score, calibration="guarded").zeta for score in SCORES]
        for score, true, (model, guarded, zeta, se) in zip(
            SCORES, truths, found.transpose(1, 2, 0), strict=True
        ):
            coverages = (f"{values.mean():.4f} ({values.std():.4f})" for values in (model, guarded))
            yield name, score, *coverages, f"{np.mean(np.abs(zeta - true) < 1.96 * se):.3f}"


if __name__ == "__main__":
    header = [
        "true noise",
        "score",
        "model: mean (sd)",
        "guarded: mean (sd)",
        "95% interval for the guarded ζ",
    ]
    print_table(header, rows(arguments(__doc__, studies=300)))
