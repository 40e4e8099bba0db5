"""Speed, scaling and memory. Each case runs in a fresh process, with no cache of compiled code."""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import jax.monitoring
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

import prescco_ppl as pp
from benchmarks.common import print_table
from models.huntington import model as huntington_model
from prescco_ppl._estimation import thinning
from prescco_ppl._estimation.grids.projection import profile_batch
from prescco_ppl._numerics.batches import sweep
from tests.dense import Dense

ROOT = Path(__file__).parent.parent
HUNTINGTON, PAPER = ROOT / "tests/data/huntington_like_2107.csv", ROOT / "tests/data/paper_1000.csv"
WINDOW = pp.families.truncated_normal(low=-1, high=1)
PAPER_MODEL = pp.Model("y", "w", "delta", time_model=WINDOW, censoring_model=WINDOW)
SCORES = ("residual", "rank")
PBC_MODEL = pp.Model("albumin", "years", "died", covariates=["age", "sex"], horizon=10)


def timed(work, repeats=1):
    """The median wall and CPU seconds, those of child processes included."""

    def clocks():
        return np.array([time.perf_counter(), time.process_time() + sum(os.times()[2:4])])

    def once():
        start = clocks()
        work()
        return clocks() - start

    return np.median([once() for _ in range(repeats)], axis=0)


def peak_gigabytes(who=resource.RUSAGE_SELF):
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def row(name, seconds, who=resource.RUSAGE_SELF):
    return [name, f"{seconds[0]:.3g} s", f"{seconds[1]:.3g} s", f"{peak_gigabytes(who):.2f} GB"]


def figure(name, value):
    return [name, value, "", ""]


def ratio(name, seconds, base):
    return [name, *(f"{a:.3g} s / {b:.3g} s = {a / b:.2f}" for a, b in zip(seconds, base, strict=True)), ""]


def compiled(work, repeats=3):
    work()
    return timed(work, repeats)


def in_turn(works, rounds=5):
    """Each work's median time once it is compiled. They take turns, since a shared machine's speed drifts."""
    return np.median([[timed(work) for work in works] for _ in range(1 + rounds)][1:], axis=0)


def in_new_process(*arguments, **settings):
    line = [sys.executable, *arguments]
    return timed(lambda: subprocess.run(line, check=True, capture_output=True, env=os.environ | settings))


def bare_log_prob(program, theta, constants, z, x, y):
    """The outcome's log density over one batch of grids, and nothing else."""

    def profile(z, x, y):
        return jnp.sum(program.distribution(theta, constants, x, z).log_prob(y[:, None]), 0)

    return (jax.vmap(profile)(z, x, y),)


def huntington():
    data = pd.read_csv(HUNTINGTON)
    fit = pp.fit(huntington_model, data)
    yield row("Huntington-like study, compiled", timed(lambda: pp.fit(huntington_model, data), 5))
    _ = fit.zeta_se
    yield row("the same with standard errors", timed(lambda: pp.fit(huntington_model, data).zeta_se, 3))
    state = fit._rule.analysis.solution.state
    law, x = state.laws.outcome, state.projection.times.x
    placed, z = law.placed(state.rows.profiles.z, x)
    grids = [z, x, state.projection.outcomes.y]
    score = timed(lambda: state.with_outcome(law.theta).score(False), 21)
    floor = timed(
        lambda: sweep(bare_log_prob, placed.program, placed.arguments, grids, profile_batch(state.rows)), 21
    )
    yield ratio("its score pass, over the bare `log_prob` sweep", score, floor)


def paper():
    data = pd.read_csv(PAPER)
    estimates = pp.fit(PAPER_MODEL, data).summary()["estimate"]
    ours = timed(lambda: pp.fit(PAPER_MODEL, data), 41)
    yield row("The paper's design, 1,000 rows, compiled", ours)
    laws = [
        stats.truncnorm((-1 - m) / s, (1 - m) / s, m, s) for m, s in estimates.to_numpy()[3:7].reshape(2, 2)
    ]
    dense = timed(lambda: Dense(*data.to_numpy().T, *laws, -1, 0.99).solve(), 3)
    yield ratio("the tests' dense solve, over that fit", dense, ours)


def command(name, *arguments):
    seconds = in_new_process("-m", "prescco_ppl", "fit", *arguments, "--json", "--no-cache")
    yield row(f"{name}, from the command line, with standard errors", seconds, resource.RUSAGE_CHILDREN)


def huntington_command():
    yield from command("Huntington-like study", HUNTINGTON, "--model", ROOT / "models/huntington.py")


def paper_command():
    window = "truncated_normal(low=-1, high=1)"
    columns = "--outcome", "y", "--time", "w", "--event", "delta"
    yield from command(
        "The paper's design", PAPER, *columns, "--time-model", window, "--censoring-model", window
    )


def bootstrap():
    fit = pp.fit(PBC_MODEL, pp.datasets.pbc())
    yield row("500 bootstrap draws of PBC", timed(lambda: pp.bootstrap(fit, 500)))


def simulated(n, continuous, covariates=5):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(n, covariates)) if continuous else rng.integers([2, 2, 4], size=(n, 3))
    x, c = np.exp(2 + 0.2 * z[:, 0]) * rng.weibull(1.5, n), np.exp(1.8 - 0.1 * z[:, 1]) * rng.weibull(2, n)
    data = pd.DataFrame(z).add_prefix("z")
    model = pp.Model("y", "w", "delta", covariates=list(data), horizon=8)
    y = 0.3 * np.minimum(x, 8) + 0.5 * z.sum(1) + rng.normal(size=n)
    return model, data.assign(y=y, w=np.minimum(x, c), delta=x <= c)


def scaling(name, n, continuous):
    small, large = simulated(n // 10, continuous), simulated(n, continuous)
    pp.fit(*small)
    tenth, fits = timed(lambda: pp.fit(*small), 3), []
    whole = timed(lambda: fits.append(pp.fit(*large)))
    yield row(f"{n:,} rows, {name}", whole)
    yield ratio("that, over a tenth of the rows", whole, tenth)
    if not continuous:
        yield row("predicting them, with centiles", timed(lambda: fits[0].predict(large[1])))
    yield row("their standard errors", timed(lambda: fits[0].zeta_se))


def continuous():
    yield from scaling("5 continuous covariates", 100_000, True)


def discrete():
    yield from scaling("3 discrete covariates", 1_000_000, False)


def errors():
    for n, covariates in ((20_000, 5), (2000, 25)):
        _ = pp.fit(*simulated(500, True, covariates)).zeta_se
        study, fits = simulated(n, True, covariates), []
        fitting = timed(lambda study=study, fits=fits: fits.append(pp.fit(*study)))
        name = f"standard errors over the fit: {n:,} rows, {covariates} continuous covariates"
        yield ratio(name, timed(lambda fits=fits: fits[0].zeta_se), fitting)


def sampled():
    model, data = simulated(30_000, True, 3)
    rng = np.random.default_rng(1)
    weight, early = rng.lognormal(size=len(data)), 3 * rng.weibull(2, len(data))
    data = data.assign(rare=np.where(data.index % 700, "a", "b"), weight=weight)
    steep = data.assign(y=data.y + 0.5 * data.w * data.delta + 4 * ~data.delta)  # no model fits this one
    heavy = data.assign(w=np.minimum(data.w, early), delta=data.delta & (data.w < early))
    wrong, gaps = pp.families.exponential("1"), []
    for rows, changes, options in [
        (data, {}, {"beta": "likelihood"}),
        (data, {"time_model": wrong}, {}),
        (data, {"censoring_model": wrong}, {"score": "rank"}),
        (data, {"covariates": [*model.covariates, "rare"], "weights": "weight"}, {"by": "rare"}),
        (steep, {}, {}),
        (heavy, {"horizon": 5}, {}),
    ]:
        found = pp.fit(replace(model, **changes), rows, **options).summary()
        with mock.patch.object(thinning, "SAMPLE", len(data)):
            exact = pp.fit(replace(model, **changes), rows, **options).summary()
        gaps.append(((found - exact)[["estimate", "se"]].abs().div(exact["se"], axis=0)).max())
    estimates, errors = np.max(gaps, 0)
    yield figure("largest change in an estimate from a large study's shortcuts", f"{estimates:.3f} errors")
    yield figure("largest change in a standard error", f"{errors:.2%}")


def wide():
    study = simulated(2000, True, 98)
    yield row(
        "2,000 rows with 98 covariates, with errors and compiling", timed(lambda: pp.fit(*study).zeta_se)
    )


def clusters():
    model, data = simulated(100_000, True)
    study = replace(model, cluster="patient"), data.assign(patient=data.index // 10)
    yield row(
        "100,000 rows in 10,000 clusters, with errors and compiling", timed(lambda: pp.fit(*study).zeta_se)
    )


def demo():
    with tempfile.TemporaryDirectory() as folder:
        runs = [in_new_process("-m", "prescco_ppl", "demo", PRESCCO_CACHE_DIR=folder) for _ in range(4)]
    imports = [in_new_process("-c", "import jax, numpyro, pandas, scipy, formulaic") for _ in range(3)]
    yield ratio(
        "a repeated `prescco demo`, over its libraries' import", np.median(runs[1:], 0), np.median(imports, 0)
    )
    uncached = [in_new_process("-m", "prescco_ppl", "demo", "--no-cache") for _ in range(3)]
    yield ratio("the same with `--no-cache`", np.median(uncached, 0), np.median(imports, 0))


def families():
    data = pp.datasets.pbc()
    names = [
        "normal",
        "student_t",
        "skew_normal",
        "lognormal",
        "gamma",
        "sinh_arcsinh",
        "box_cox",
        "box_cox_t",
    ]
    kinds = [*(getattr(pp.families, name)() for name in names), pp.families.scaled_beta(low=1, high=5)]
    models = [replace(PBC_MODEL, outcome_model=family) for family in kinds]
    normal, *others = in_turn([lambda model=model: pp.fit(model, data).predict(data) for model in models])
    for family, seconds in zip(kinds[1:], others, strict=True):
        yield ratio(f"PBC fit and predict: {family.name} over normal", seconds, normal)


def rank():
    study = simulated(2000, True, 2)
    residual, ranks = in_turn([lambda s=s: pp.fit(*study, score=s) for s in SCORES])
    yield ratio("a rank fit over a residual fit, 2,000 rows", ranks, residual)
    new, fit = simulated(1_000_000, True, 2)[1], pp.fit(*study)
    fits = [fit.at(score=score) for score in SCORES]
    for fit in fits:
        fit.predict(new[:10])
    residual, ranks = (timed(lambda fit=fit: fit.predict(new)) for fit in fits)
    yield [
        *ratio("predicting 1,000,000 rows: rank over residual", ranks, residual)[:3],
        f"{peak_gigabytes():.2f} GB",
    ]


def auto():
    script = (
        "import prescco_ppl as pp; from benchmarks.speed import simulated; pp.{}(*simulated(2000, True, 2))"
    )
    default, chosen = (in_new_process("-c", script.format(name)) for name in ("fit", "auto"))
    yield ratio("`pp.auto` over a default fit, 2,000 rows, in a new process", chosen, default)
    study = simulated(2000, True, 2)
    yield ratio("the same, compiled", compiled(lambda: pp.auto(*study)), compiled(lambda: pp.fit(*study)))


def options():
    def study(n):
        model, data = simulated(n, False)
        data = data.assign(
            y=data["y"].round(),
            patient=data.index // 4,
            weight=1 + data.index % 3,
            entry=(data["w"] > 1) * 1.0,
        )
        return replace(model, outcome_step=1, cluster="patient", weights="weight", entry="entry"), data

    def work(model, data):
        return pp.fit(model, data, score="rank", calibration="guarded").zeta_se

    small, large = study(10_000), study(100_000)
    tenth = compiled(lambda: work(*small), 1)
    yield ratio(
        "100,000 rows over 10,000, with every new option and errors", timed(lambda: work(*large)), tenth
    )


def repeated():
    data, events, peaks = pp.datasets.pbc(), [], []
    for seed in range(220):
        if seed == 20:
            peaks.append(peak_gigabytes())
            jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
        pp.fit(PBC_MODEL, data.sample(frac=0.8 + seed % 10 / 50, random_state=seed))
    compilations = sum("backend_compile" in event for event in events)
    result = f"{compilations} compilations, {1e3 * (peak_gigabytes() - peaks[0]):+.0f} MB"
    yield figure("200 further fits of PBC subsets", result)


CASES = (
    huntington,
    huntington_command,
    paper,
    paper_command,
    bootstrap,
    continuous,
    discrete,
    errors,
    sampled,
    wide,
    clusters,
    demo,
    families,
    rank,
    auto,
    options,
    repeated,
)


def in_fresh_process(module, name):
    environment = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    environment["PRESCCO_CACHE"] = "0"
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "rows.json"
        subprocess.run([sys.executable, "-m", module, name, "--into", result], env=environment, check=True)
        return json.loads(result.read_text())


def run_cases(module, description, functions):
    """Run the cases that the command line names, or all, each in a fresh process of `module`."""
    cases = {case.__name__: case for case in functions}
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"some of: {', '.join(cases)}")
    parser.add_argument("--into", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.into:
        options.into.write_text(json.dumps(list(cases[options.cases[0]]())))
    else:
        rows = (line for name in options.cases or cases for line in in_fresh_process(module, name))
        print_table(["Work", "Wall time", "CPU time", "Peak memory"], rows)


if __name__ == "__main__":
    run_cases("benchmarks.speed", __doc__, CASES)
