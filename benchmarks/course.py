"""What the course's limits hold, and what dropout_hazard recovers: python -m benchmarks.course

pp.auto gets a fifth as many studies, half with a straight course and half with a curved one.
"""

import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import prescco_ppl as pp
from benchmarks.common import arguments, print_table, run

MODEL = pp.Model("y", "years", "event", covariates=["arm"], horizon=8)
TIMES, SLOPE, PATIENTS = np.array([2.0, 4.0, 6.0]), 1.5, 500
WRONG = {
    "the time-to-event model": replace(MODEL, time_model="exponential"),
    "the censoring model": replace(MODEL, censoring_model="exponential"),
}


def truth(x, arm, curved=False):
    x = np.minimum(x, MODEL.horizon)
    return 20 + arm + (12 * (1 - np.exp(-x / 2.5)) if curved else SLOPE * x)


def draw(n, seed, dropout_hazard=1.0, curved=False):
    """Both times are Weibull, and about half of the patients are censored before the horizon."""
    rng = np.random.default_rng(seed)
    arm = rng.integers(2, size=n)
    scale, end = 5.5 + arm, 6 * rng.weibull(1.7, n)
    # The event comes when the cumulative hazard reaches a draw, and that grows faster after censoring.
    needed, spent = rng.standard_exponential(n), (end / scale) ** 2
    x = scale * np.sqrt(np.where(needed <= spent, needed, spent + (needed - spent) / dropout_hazard))
    y = truth(x, arm, curved) + 2 * rng.normal(size=n)
    return pd.DataFrame({"y": y, "years": np.minimum(x, end), "event": x <= end, "arm": arm})


def one_study(shared, seed):
    fit, model, curved = shared
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        # The course does not depend on the calibration, and this one solves no equation.
        result = fit(model, draw(PATIENTS, seed, curved=curved), calibration="empirical", progress=False)
    return result.course(TIMES, at={"arm": 1}).to_numpy().T - truth(TIMES, 1, curved)


def limits(label, shared, studies, workers):
    error, lower, upper = run(one_study, shared, studies, workers).transpose(1, 0, 2)
    held = ((lower <= 0) & (upper >= 0)).mean(0)
    return label, studies, *(", ".join(f"{v:z.3f}" for v in row) for row in (held, error.mean(0)))


def slopes():
    data = draw(20_000, 0, dropout_hazard=3)
    model = replace(MODEL, outcome_model=pp.families.normal("years + arm"))
    cases = [("the default", None, "sparcc"), ('beta="likelihood"', None, "likelihood")]
    for label, ratio, beta in cases + [(f"dropout_hazard={k}", k, "sparcc") for k in (1, 3)]:
        with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
            fit = pp.fit(
                replace(model, dropout_hazard=ratio), data, beta=beta, score="rank", calibration="model"
            )
        slope, se = fit.summary().loc["outcome.coef[years]", ["estimate", "se"]]
        new = draw(20_000, 1, dropout_hazard=3).query("not event and years < 8")
        covered = fit.coverage(new, extrapolate=True).rate
        yield label, f"{slope:.5f} ± {se:.3f}", f"{slope / SLOPE - 1:+.1%}", f"{covered:.3f}"


def main():
    given, start = arguments(__doc__, 500), time.process_time()
    cases = [(f"{name} wrong", (pp.fit, model, False), given.studies) for name, model in WRONG.items()]
    cases += [
        (f"pp.auto, a {shape} course", (pp.auto, MODEL, shape == "curved"), max(given.studies // 10, 1))
        for shape in ("straight", "curved")
    ]
    header = "Fit", "Studies", "Limits hold, at 2, 4 and 6 years", "Mean error"
    print_table(header, (limits(*case, given.workers) for case in cases))
    print_table(("Fit", f"Slope (truly {SLOPE})", "Error", "Coverage of new censored patients"), slopes())
    print(f"\n{time.process_time() - start:.0f} s of processor time in this process")


if __name__ == "__main__":
    main()
