"""The jobs that users run, each as a ratio within one run. Name a case to run it alone.

    micromamba create -y -p renv -c conda-forge r-base r-gamlss
    RSCRIPT=renv/bin/Rscript python -m benchmarks.jobs

`clinic.py` describes the simulated registry. Each case has a fresh process and no cache of compiled code.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from subprocess import PIPE

import numpy as np

import prescco_ppl as pp
from benchmarks.clinic import KINDS, MODEL, registry
from benchmarks.release import tree_of
from benchmarks.speed import (
    HUNTINGTON,
    ROOT,
    figure,
    in_new_process,
    in_turn,
    peak_gigabytes,
    ratio,
    run_cases,
    simulated,
    timed,
)
from prescco_ppl._numerics.batches import _compiled

IMPORTS = "import jax, numpyro, pandas, scipy, formulaic, matplotlib.figure"
VISITS = replace(MODEL, visit="since")
FLAGS = (
    "fit visits.csv --outcome score --time years --event diagnosed --covariates age education sex "
    "--cluster id --auto --report report.html --calculator calculator.html --save fit.json"
)


def watched(folder):
    """The seconds that the clinic's command takes, and the longest that it writes nothing."""
    settings = os.environ | {
        "PRESCCO_PROGRESS": "1",
        "PRESCCO_CACHE": "1",
        "PRESCCO_CACHE_DIR": str(folder / "cache"),
    }
    line, moments = [sys.executable, "-m", "prescco_ppl", *FLAGS.split()], []

    def run():
        moments.append(time.perf_counter())
        pipes = {"stdout": subprocess.DEVNULL, "stderr": PIPE}
        with subprocess.Popen(line, cwd=folder, env=settings, **pipes) as process:
            while process.stderr.read1():
                moments.append(time.perf_counter())
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, line)

    return timed(run), np.diff([*moments, time.perf_counter()]).max()


def command():
    for kind in KINDS:
        imports, runs = [], []
        with tempfile.TemporaryDirectory() as folder:
            registry(2000, kind=kind).to_csv(Path(folder) / "visits.csv", index=False)
            for _ in range(4):  # in turn, since a shared machine's speed drifts
                imports += [in_new_process("-c", IMPORTS) for _ in range(2)]
                runs.append(watched(Path(folder)))
        (cold, *warm), silences = zip(*runs, strict=True)
        yield ratio(f"the clinic's command, {kind} outcome, over the imports", cold, np.median(imports, 0))
        yield ratio("the same, repeated", np.median(warm, 0), np.median(imports, 0))
        yield figure("its longest silence", f"{max(silences):.1f} s")


def beside_gamlss(task, folder):
    """The processor seconds of a compiled `pp.auto` and `predict`, and gamlss's with and without start-up.

    One turn each is enough for the totals. Where it leaves the winner in doubt, three more decide.
    """
    train, test = task.splits()[0]
    new, model = test.drop(columns="y"), pp.Model("y", "time", "event", covariates=task.covariates)
    files = [Path(folder) / name for name in ("train.csv", "new.csv")]
    for frame, file in zip((train, new), files, strict=True):
        frame.to_csv(file, index=False)
    line = [os.environ.get("RSCRIPT", "Rscript"), Path(__file__).with_name("gamlss.R"), *files]

    def turn():
        before, printed = _compiled.cache_info().misses, []
        ours = timed(lambda: pp.auto(model, train).predict(new))[1]
        if _compiled.cache_info().misses > before:
            return turn()
        whole = timed(lambda: printed.append(subprocess.check_output(line)))[1]
        return ours, whole, float(printed[0].split()[-1])

    first = turn()
    return first if first[0] < 0.7 * first[2] else np.median([turn() for _ in range(3)], 0)


def gamlss():
    from benchmarks.real_tasks import tasks

    with tempfile.TemporaryDirectory() as folder:
        seconds = {task.name: beside_gamlss(task, folder) for task in tasks()}
    ours, *peers = np.transpose(list(seconds.values()))
    for theirs, how in zip(peers, ("with", "without"), strict=True):
        shares = ours / theirs
        total = f"{ours.sum():.0f} s / {theirs.sum():.0f} s = {ours.sum() / theirs.sum():.2f}"
        yield figure(f"processor time of `pp.auto` and `predict` over gamlss's, {how} R's start-up", total)
        yield figure("tasks on which it is the slower", f"{(shares > 1).sum()} of {len(shares)}")
        yield figure("its worst task", f"{shares.max():.2f} ({list(seconds)[shares.argmax()]})")


def history():
    data = registry(2000)
    for name, fit in {
        "`pp.auto`": partial(pp.auto, VISITS, data),
        "`pp.fit` under the rank score": partial(pp.fit, VISITS, data, score="rank"),
    }.items():
        both, plain = in_turn([lambda fit=fit: fit(history=True).today, fit], 9)
        yield ratio(f"{name} with history and `today`, over one without", both, plain)


def calculator():
    data, fits = registry(2000, further=4), []
    model = replace(MODEL, covariates=["age", "education", *data.filter(like="marker")])
    fitting = timed(lambda: fits.append(pp.auto(model, data)))
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "calculator.html"
        writing = timed(lambda: pp.calculator(fits[0], page))
        yield ratio("a calculator for six continuous covariates, over its `pp.auto`", writing, fitting)
        yield figure("its size", f"{page.stat().st_size / 1e3:.0f} kB")


def scaling():
    def seconds(rows, visits):
        data = registry(rows, visits)
        return timed(lambda: pp.auto(VISITS, data, history=True))

    small = 20_000, 4
    _, *taken = (seconds(*size) for size in (small, small, (200_000, 4), small, (200_000, 40), small))
    base = np.median(taken[::2], 0)
    yield ratio("200,000 rows over 20,000, from ten times the patients", taken[1], base)
    yield ratio("the same, from ten times the visits", taken[3], base)
    yield figure("their peak memory", f"{peak_gigabytes():.2f} GB")


@contextmanager
def waiting(tree, before, work):
    """A process with the package from this tree. Each call of the result has it time `work` once more."""
    clocks = "np.array([time.perf_counter(), time.process_time()])"
    lines = [
        "import sys, time, numpy as np, pandas as pd, prescco_ppl as pp",
        "pp.fit  # loads the libraries",
    ]
    lines += [f"assert pp.__file__.startswith({str(tree)!r})", *before, "print(flush=True)"]
    lines += [f"for _ in sys.stdin: start = {clocks}; {work}; print(*{clocks} - start, flush=True)"]
    settings = os.environ | {"PYTHONPATH": os.pathsep.join([str(tree), str(ROOT)])}
    line, pipes = [sys.executable, "-P", "-c", "\n".join(lines)], {"stdin": PIPE, "stdout": PIPE}
    with subprocess.Popen(line, env=settings, text=True, **pipes) as process:

        def seconds():
            time.sleep(0.2)  # the other process's BLAS threads spin for a while
            print(file=process.stdin, flush=True)
            return np.array(process.stdout.readline().split(), float)

        process.stdout.readline()
        yield seconds


def releases():
    def beside(commit, before, work, processes, turns):
        """The two trees take turns fit by fit, since a shared machine's speed drifts."""
        seconds = []
        with tree_of(commit) as tree:
            for _ in range(processes):
                with waiting(ROOT, before, work) as ours, waiting(tree, before, work) as theirs:
                    seconds += [(ours(), theirs()) for _ in range(turns)]
        return np.median(seconds, 0)

    with tempfile.TemporaryDirectory() as folder:
        model, data = simulated(100_000, True)
        data.assign(patient=data.index // 10).to_pickle(file := f"{folder}/study.pickle")
        given = f"'y', 'w', 'delta', covariates={list(model.covariates)}, horizon=8, cluster='patient'"
        script = [f"data = pd.read_pickle({file!r})"], f"pp.fit(pp.Model({given}), data).zeta_se"
        yield ratio(
            "100,000 clustered rows with errors, over release 395f7b5", *beside("395f7b5", *script, 2, 1)
        )
    work = "pp.fit(model, data)"
    before = ["from models.huntington import model", f"data = pd.read_csv({str(HUNTINGTON)!r})", work]
    yield ratio(
        "a compiled Huntington-like fit, over release f4a710d", *beside("f4a710d", before, work, 3, 15)
    )


def executors():
    from distributed import Client

    data = registry(600)
    serial, processes = pp.auto(MODEL, data), pp.auto(MODEL, data, workers=2)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        dask = pp.auto(MODEL, data, executor=client)
    for name, fit in {"processes": processes, "Dask": dask}.items():
        gap = (fit.quantiles(data) - serial.quantiles(data)).abs().max(axis=None)
        same = "the same" if fit.model == serial.model else "another"
        yield figure(
            f"`pp.auto` on {name}, beside the serial result", f"{same} model; differences to {gap:.1g}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", pp.PresccoWarning)
    run_cases(
        "benchmarks.jobs", __doc__, [command, gamlss, history, calculator, scaling, releases, executors]
    )
