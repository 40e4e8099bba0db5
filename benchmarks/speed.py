"""Speed, scaling and memory. Each case runs in a fresh process, with no cache of compiled code."""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax.monitoring
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

import prescco_ppl as pp
from benchmarks.common import print_table
from models.huntington import model as huntington_model
from prescco_ppl._estimation.projection import profile_batch
from prescco_ppl._numerics.batches import sweep
from tests.dense import Dense

ROOT = Path(__file__).parent.parent
HUNTINGTON, PAPER = ROOT / "tests/data/huntington_like_2107.csv", ROOT / "tests/data/paper_1000.csv"
WINDOW = pp.families.truncated_normal(low=-1, high=1)
PAPER_MODEL = pp.Model("y", "w", "delta", time_model=WINDOW, censoring_model=WINDOW)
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


def row(name, seconds, target, who=resource.RUSAGE_SELF):
    return [name, f"{seconds[0]:.3g} s", f"{seconds[1]:.3g} s", f"{peak_gigabytes(who):.2f} GB", target]


def figure(name, value, target=""):
    return [name, value, "", "", target]


def bare_log_prob(program, theta, constants, z, x, y):
    """The outcome's log density over one batch of grids, and nothing else."""

    def profile(z, x, y):
        return jnp.sum(program.distribution(theta, constants, x, z).log_prob(y[:, None]), 0)

    return (jax.vmap(profile)(z, x, y),)


def huntington():
    data = pd.read_csv(HUNTINGTON)
    fit = pp.fit(huntington_model, data)
    yield row("Huntington-like study, compiled", timed(lambda: pp.fit(huntington_model, data), 5), "1.75 s")
    _ = fit.zeta_se
    yield row(
        "the same with standard errors", timed(lambda: pp.fit(huntington_model, data).zeta_se, 3), "5 s"
    )
    state = fit._rule.analysis.solution.state
    law, grids = (
        state.laws.outcome,
        [state.rows.profiles, state.projection.times.x, state.projection.outcomes.y],
    )
    score = timed(lambda: state.with_outcome(law.theta).score(False), 21)
    floor = timed(
        lambda: sweep(bare_log_prob, law.program, law.arguments, grids, profile_batch(law.program)), 21
    )
    ratio = f"{score[0] * 1e3:.0f} ms / {floor[0] * 1e3:.1f} ms = {score[0] / floor[0]:.1f}"
    yield figure("its score pass, over the bare `log_prob` sweep", ratio, "5")


def paper():
    data = pd.read_csv(PAPER)
    estimates = pp.fit(PAPER_MODEL, data).summary()["estimate"]
    ours = timed(lambda: pp.fit(PAPER_MODEL, data), 41)
    yield row("The paper's design, 1,000 rows, compiled", ours, "0.05 s")
    laws = [
        stats.truncnorm((-1 - m) / s, (1 - m) / s, m, s) for m, s in estimates.to_numpy()[3:7].reshape(2, 2)
    ]
    dense = timed(lambda: Dense(*data.to_numpy().T, *laws, -1, 0.99).solve(), 3)
    yield figure(
        "the tests' dense solve, over that fit",
        f"{dense[0]:.2f} s / {ours[0]:.3f} s = {dense[0] / ours[0]:.0f}",
    )


def command(name, target, *arguments):
    line = [sys.executable, "-m", "prescco_ppl", "fit", *arguments, "--json"]
    seconds = timed(lambda: subprocess.run(line, check=True, capture_output=True))
    yield row(
        f"{name}, from the command line, with standard errors", seconds, target, resource.RUSAGE_CHILDREN
    )


def huntington_command():
    yield from command("Huntington-like study", "20 s", HUNTINGTON, "--model", ROOT / "models/huntington.py")


def paper_command():
    window = "truncated_normal(low=-1, high=1)"
    columns = "--outcome", "y", "--time", "w", "--event", "delta"
    yield from command(
        "The paper's design", "10 s", PAPER, *columns, "--time-model", window, "--censoring-model", window
    )


def bootstrap():
    fit = pp.fit(PBC_MODEL, pp.datasets.pbc())
    yield row("500 bootstrap draws of PBC", timed(lambda: pp.bootstrap(fit, 500)), "90 s")


def simulated(n, continuous):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(n, 5)) if continuous else rng.integers([2, 2, 4], size=(n, 3))
    x, c = np.exp(2 + 0.2 * z[:, 0]) * rng.weibull(1.5, n), np.exp(1.8 - 0.1 * z[:, 1]) * rng.weibull(2, n)
    data = pd.DataFrame(z).add_prefix("z")
    model = pp.Model("y", "w", "delta", covariates=list(data), horizon=8)
    y = 0.3 * np.minimum(x, 8) + 0.5 * z.sum(1) + rng.normal(size=n)
    return model, data.assign(y=y, w=np.minimum(x, c), delta=x <= c)


def scaling(name, n, continuous, target):
    small, large = simulated(n // 10, continuous), simulated(n, continuous)
    pp.fit(*small)
    tenth, fits = timed(lambda: pp.fit(*small), 3), []
    whole = timed(lambda: fits.append(pp.fit(*large)))
    yield row(f"{n:,} rows, {name}", whole, target)
    yield figure("that, over a tenth of the rows", f"{whole[0] / tenth[0]:.1f}", "12")
    if not continuous:
        yield row("predicting them, with centiles", timed(lambda: fits[0].predict(large[1])), "10 s")
    yield row("their standard errors", timed(lambda: fits[0].zeta_se), "")


def continuous():
    yield from scaling("5 continuous covariates", 100_000, True, "120 s, 2 GB")


def discrete():
    yield from scaling("3 discrete covariates", 1_000_000, False, "120 s, 4 GB")


def repeated():
    data, events, peaks = pp.datasets.pbc(), [], []
    for seed in range(220):
        if seed == 20:
            peaks.append(peak_gigabytes())
            jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
        pp.fit(PBC_MODEL, data.sample(frac=0.8 + seed % 10 / 50, random_state=seed))
    compilations = sum("backend_compile" in event for event in events)
    result = f"{compilations} compilations, {1e3 * (peak_gigabytes() - peaks[0]):+.0f} MB"
    yield figure("200 further fits of PBC subsets", result, "none")


CASES = {
    case.__name__: case
    for case in (
        huntington,
        huntington_command,
        paper,
        paper_command,
        bootstrap,
        continuous,
        discrete,
        repeated,
    )
}


def in_fresh_process(name):
    environment = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "rows.json"
        subprocess.run(
            [sys.executable, "-m", "benchmarks.speed", name, "--into", result], env=environment, check=True
        )
        return json.loads(result.read_text())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of: {', '.join(CASES)}")
    parser.add_argument("--into", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.into:
        options.into.write_text(json.dumps(list(CASES[options.cases[0]]())))
    else:
        rows = (line for name in options.cases or CASES for line in in_fresh_process(name))
        print_table(["Work", "Wall time", "CPU time", "Peak memory", "Target"], rows)
