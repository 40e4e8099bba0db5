"""Bootstrap against sandwich standard errors at n = 1,000.

python -m benchmarks.bootstrap [--draws 500] [--visits pbcseq.csv]

With --visits, it measures on the data set pbcseq of the R package survival instead.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import prescco_ppl as pp

MODEL = pp.Model(outcome="y", time="w", event="event", covariates=["arm"], horizon=2)


def simulate(rng, n, df=None):
    """Exponential event times, Weibull censoring and a binary covariate; with `df`, Student-t errors."""
    arm = rng.integers(2, size=n)
    x, c = rng.exponential(np.exp(0.4 * arm)), 1.5 * rng.weibull(1.5, n)
    error = rng.normal(size=n) if df is None else rng.standard_t(df, n)
    y = 1 + 1.5 * np.minimum(x, MODEL.horizon) + 0.5 * arm + error
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "event": x <= c, "arm": arm})


def visits(path):
    """Each visit is a row, with time counted from that visit."""
    data = pd.read_csv(path).query("futime > day")
    data = data.assign(
        years=(data["futime"] - data["day"]) / 365.25, since=data["day"] / 365.25, died=data["status"] == 2
    )
    model = pp.Model("albumin", "years", "died", covariates=["age", "since"], horizon=6, cluster="id")
    yield "PBC visits", model, data, {}


def settings(n):
    paper = pd.read_csv(Path(__file__).parents[1] / "tests" / "data" / "paper_1000.csv")
    law = pp.families.truncated_normal(low=-1, high=1)
    yield "paper's design", pp.Model("y", "w", "delta", time_model=law, censoring_model=law), paper, {}
    data = simulate(np.random.default_rng(1), n)
    for options in (
        {},
        {"side": "lower"},
        {"by": "event"},
        {"side": "upper", "by": "arm"},
        {"center": "observed", "beta": "likelihood"},
    ):
        yield "normal errors", MODEL, data, options
    yield "t₅ errors, fitted as normal", MODEL, simulate(np.random.default_rng(2), n, df=5), {}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--visits", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pp.PresccoWarning)
    print("| Study | Options | ζ | Outcome parameters | Time parameters | Failed |")
    print("|---|---|---|---|---|---|")
    for name, model, data, options in visits(arguments.visits) if arguments.visits else settings(1000):
        fit = pp.fit(model, data, calibration="model", **options)
        tree = pp.bootstrap(fit, arguments.draws, workers=arguments.workers)
        ratio = tree["summary"]["se"].to_series() / fit.summary()["se"]
        zetas = ", ".join(f"{value:.2f}" for value in ratio.filter(regex="^zeta"))
        parts = ratio.filter(regex="^outcome"), ratio.filter(regex="^(time|censoring)")
        ranges = " | ".join(f"{part.min():.2f}–{part.max():.2f}" for part in parts)
        given = ", ".join(f'`{key}="{value}"`' for key, value in options.items())
        print(f"| {name} | {given} | {zetas} | {ranges} | {tree.attrs['failed']} |", flush=True)


if __name__ == "__main__":
    main()
