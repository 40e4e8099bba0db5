"""`pp.auto` beside its peers, by five-fold cross-validation on 37 real outcomes at level 0.9.

    pip install ".[benchmark]"
    python -m benchmarks.real_data --workers 2 --save
    python -m benchmarks.real_data --sets narrow --tasks mgus Pbc3:bili --each

The peers are the outcome's own centiles, MAPIE's conformalised quantile regression (CQR), linear and boosted,
and an additive model of the outcome's normal scores. `real_tasks.py` describes the narrow and the wide set.
`--ours auto default` adds `pp.fit` with its defaults, on the narrow set alone. Its formula multiplies every
covariate by the time, which some of the wide tables cannot support.

A score is the mean interval score, so lower is better. It is divided by the task's reference. On the narrow
set that is the best of the centiles and the two CQRs, as listed in `data/real_tasks.csv`. On the wide set it
is the better CQR of this run. Ratios are averaged geometrically.

A task is calibrated if its coverage is within 0.015, or two binomial errors, of the level. A status (event,
censored, or past the horizon) is judged if it has 200 patients, and is allowed 0.03 or two binomial errors.

Every row is scored, as the peers' are, so the package extrapolates. The share of a task's rows to which it
would otherwise give no verdict is reported too.

Bounds are kept in `.checkpoints/`. A peer's are computed again only if the task or `peers.py` changes, and
the package's only if the task or the package's code changes.
"""

import argparse
import hashlib
import logging
import multiprocessing
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from .peers import PEERS
from .real_tasks import SETS, tasks

LEVEL = 0.9
HERE = Path(__file__).parent
RESULTS = HERE / "results" / "real_data.csv"
CHECKPOINTS = HERE / ".checkpoints" / "real_data"
OURS = {"auto": "auto", "default": "fit"}  # Each method's function in the package.
STATUSES = ("event", "censored", "past")
FEWEST_IN_A_STATUS = 200
THREAD_SETTINGS = ("PRESCCO_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def predict(method, task, train, new):
    """The bounds of every new row, and whether it goes without a verdict by default."""
    if method in PEERS:
        return PEERS[method](train, new.drop(columns="y"), LEVEL), False
    import prescco_ppl as pp  # The peers run without the package, and without waiting for JAX.

    gaps = {"optional": task.optional} if task.optional else {}
    model = pp.Model(outcome="y", time="time", event="event", covariates=task.covariates, **gaps)
    fit = getattr(pp, OURS[method])(model, train, level=LEVEL, progress=False)
    bounds = fit.predict(new.drop(columns="y"), extrapolate=True)[["lower", "upper"]].to_numpy()
    return bounds, (fit.predict(new)["reason"] != "").to_numpy()


def digest(pieces):
    return hashlib.sha256(b"".join(pieces)).hexdigest()


def code_of(method):
    """A digest of the code that a method's bounds depend on."""
    package = Path(find_spec("prescco_ppl").origin).parent
    files = [HERE / "peers.py"] if method in PEERS else sorted(package.rglob("*.py"))
    return digest(file.read_bytes() for file in files)


def data_of(task):
    return digest([task.frame.to_csv().encode(), task.fold.tobytes()])


def checkpoint(method, task):
    owner = "peers" if method in PEERS else "ours"
    return CHECKPOINTS / owner / f"{task.kind}_{task.name.replace(':', '_')}_{method}.npz"


def is_kept(method, task, code):
    """Whether the task's bounds are kept, from the given code. None stands for any code."""
    if not checkpoint(method, task).exists():
        return False
    with np.load(checkpoint(method, task)) as kept:
        return kept["data"] == data_of(task) and code in (None, kept["code"])


def cross_validate(method, task, code):
    """Keep each row's held-out bounds in a checkpoint, and return a line that says how it went."""
    label, moments = f"{method} on {task.kind} {task.name}", [time.perf_counter()]
    bounds, withheld = np.empty((len(task.frame), 2)), np.empty(len(task.frame), bool)
    logging.disable(logging.INFO)  # MAPIE logs every crossing of its quantiles.
    try:
        with warnings.catch_warnings(action="ignore"):
            for fold, (train, test) in enumerate(task.splits()):
                bounds[task.fold == fold], withheld[task.fold == fold] = predict(method, task, train, test)
                moments.append(time.perf_counter())
    except Exception as error:  # One failure should not cost the other tasks their run.
        return f"{label} FAILED with {type(error).__name__}: {error}"
    seconds, path = moments[-1] - moments[0], checkpoint(method, task)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial.npz")
    np.savez(partial, bounds=bounds, withheld=withheld, seconds=seconds, data=data_of(task), code=code)
    partial.replace(path)
    return f"{label} took {seconds:.1f} s, and its slowest fold {np.diff(moments).max():.1f} s."


def run(jobs, workers):
    """Cross-validate each job, and yield its line as it finishes."""
    if workers == 1:
        yield from (cross_validate(*job) for job in jobs)
        return
    os.environ.update(dict.fromkeys(THREAD_SETTINGS, "1"))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for done in as_completed([pool.submit(cross_validate, *job) for job in jobs]):
            yield done.result()


def statuses(task):
    """Each row's status. The horizon is the default one: the 90th centile of its training rows' follow-up."""
    horizons = np.array([train["time"].quantile(0.9) for train, _ in task.splits()])
    past = task.frame["time"] >= horizons[task.fold]
    return np.select([past, task.frame["event"] == 1], ["past", "event"], "censored")


def coverage_gap(strict, loose):
    """How far coverage is above the level, or below it if negative.

    A value on a bound may count either way, so coverage is a range. The gap is zero if that holds the level.
    """
    return np.clip(LEVEL, strict.mean(), loose.mean()) - LEVEL


def is_within(gap, count, tolerance):
    """Whether a gap in coverage is within the tolerance, or within two binomial errors."""
    return bool(abs(gap) <= max(tolerance, 2 * np.sqrt(LEVEL * (1 - LEVEL) / count)))


def impossible(y, lower, upper):
    """Which intervals are undefined, reversed, negative for an outcome that never is, or absurdly far out."""
    reach = np.ptp(y)
    floor = 0 if y.min() >= 0 else y.min() - reach
    return ~((floor <= lower) & (lower <= upper) & (upper <= y.max() + reach))


def judged(task, bounds):
    y, (lower, upper) = task.frame["y"].to_numpy(), bounds.T
    dust = 1e-9 * np.ptp(y)
    strict, loose = ((lower + margin < y) & (y < upper - margin) for margin in (dust, -dust))
    missed = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    figures = {
        "score": np.mean(upper - lower + 2 / (1 - LEVEL) * missed),
        "coverage": loose.mean(),
        "strict_coverage": strict.mean(),
        "calibrated": is_within(coverage_gap(strict, loose), len(y), 0.015),
        "impossible": impossible(y, lower, upper).mean(),
        "statuses": 0,
        "statuses_covered": 0,
    }
    status = statuses(task)
    for name in STATUSES:
        rows, figures[name] = status == name, np.nan
        if rows.sum() >= FEWEST_IN_A_STATUS:
            gap = coverage_gap(strict[rows], loose[rows])
            figures[name] = LEVEL + gap
            figures["statuses"] += 1
            figures["statuses_covered"] += is_within(gap, rows.sum(), 0.03)
    return figures


def figures_of(task, methods, saved_peers):
    """A row for each method, with its score over the task's reference and over the additive model's."""
    rows = {}
    if saved_peers:
        saved = (
            pd.read_csv(RESULTS, index_col=["set", "task", "method"]).sort_index().loc[task.kind, task.name]
        )
        rows = saved.loc[list(PEERS), "score":].assign(no_verdict=0.0).to_dict("index")
    for method in methods:
        with np.load(checkpoint(method, task)) as kept:
            rows[method] = judged(task, kept["bounds"])
            rows[method] |= {"no_verdict": kept["withheld"].mean(), "seconds": float(kept["seconds"])}
    scores = pd.Series({method: row["score"] for method, row in rows.items()}).reindex(list(PEERS))
    narrow = task.kind == "narrow"
    rivals = task.listed[["marginal", "linear", "boosted"]] if narrow else scores[["linear", "boosted"]]
    for method, row in rows.items():
        ratios = {"ratio": row["score"] / rivals.min(), "over_additive": row["score"] / scores["additive"]}
        yield {"set": task.kind, "task": task.name, "n": len(task.frame), "method": method} | ratios | row


def summary(own):
    """One method's figures over the tasks of a set."""
    worst = own.loc[own["ratio"].fillna(np.inf).idxmax()]
    lowest = ("none" if np.isnan(value) else f"{value:.3f}" for value in own[list(STATUSES)].min())
    return {
        "over reference": f"{np.exp(np.log(own['ratio']).mean(skipna=False)):.3f}",
        "over additive": f"{np.exp(np.log(own['over_additive']).mean(skipna=False)):.3f}",
        "worst task": f"{worst['ratio']:.3f} ({worst['task']})",
        "tasks above 1.05": (own["ratio"] > 1.05).sum(),
        "tasks calibrated": f"{own['calibrated'].sum()} of {len(own)}",
        "tasks with an impossible bound": (own["impossible"] > 0).sum(),
        "most rows with no verdict": f"{own['no_verdict'].max():.2%}",
        "statuses covered": f"{own['statuses_covered'].sum()} of {own['statuses'].sum()}",
        "lowest coverage: event, censored, past": ", ".join(lowest),
        "seconds": f"{own['seconds'].sum():.0f}",
    }


def report(results, each):
    for kind, rows in results.groupby("set", sort=False):
        lines = {method: summary(own) for method, own in rows.groupby("method", sort=False)}
        header = ["method", *next(iter(lines.values()))]
        print(f"\nThe {kind} set\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
        for method, line in lines.items():
            print(f"| {method} | {' | '.join(map(str, line.values()))} |")
        if each:
            shown = rows.drop(columns=["set", "strict_coverage", "statuses"])
            print(f"\n{shown.to_string(index=False, float_format='{:.3f}'.format, na_rep='')}")


def arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--sets", nargs="+", choices=SETS, default=SETS)
    add("--tasks", nargs="+", metavar="NAME", help="studies such as mgus, or tasks such as mgus:alb")
    add("--ours", nargs="*", choices=list(OURS), default=["auto"], help="give none for the peers alone")
    add("--workers", type=int, default=1, help="the number of processes")
    add("--reuse", action="store_true", help="use the package's kept bounds even if its code has changed")
    add("--saved-peers", action="store_true", help=f"take the peers' figures from results/{RESULTS.name}")
    add("--each", action="store_true", help="print each task's figures too")
    add("--save", action="store_true", help=f"write each task's figures to results/{RESULTS.name}")
    options = parser.parse_args()
    if options.workers < 1:
        parser.error("--workers must be at least 1.")
    if options.save and (options.tasks or set(options.sets) != set(SETS) or "auto" not in options.ours):
        parser.error("--save replaces the kept results, so it needs auto on every task of both sets.")
    return options


def chosen_tasks(sets, names):
    found = [task for kind in sets for task in tasks(kind)]
    if names is None:
        return found
    known = [(task, {task.name, task.listed.study}) for task in found]
    if unknown := set(names).difference(*(own for _, own in known)):
        listed = ", ".join(dict.fromkeys(task.name for task in found))
        raise SystemExit(f"No task or study is called {', '.join(sorted(unknown))}. The tasks are {listed}.")
    return [task for task, own in known if own.intersection(names)]


def main():
    options = arguments()
    chosen, methods = (
        chosen_tasks(options.sets, options.tasks),
        [*options.ours, *([] if options.saved_peers else PEERS)],
    )
    codes = {method: code_of(method) for method in methods}

    def is_done(method, task):
        return is_kept(method, task, None if options.reuse and method in OURS else codes[method])

    def methods_of(task):
        return [name for name in methods if name != "default" or task.kind == "narrow"]

    jobs = [(m, task, codes[m]) for task in chosen for m in methods_of(task) if not is_done(m, task)]
    for count, line in enumerate(run(jobs, options.workers), 1):
        print(f"[{count}/{len(jobs)}] {line}", file=sys.stderr, flush=True)
    done = [(task, [name for name in methods_of(task) if is_done(name, task)]) for task in chosen]
    results = pd.DataFrame(
        [row for task, names in done for row in figures_of(task, names, options.saved_peers)]
    )
    if len(results):
        report(results, options.each)
    if failed := sum(len(methods_of(task)) - len(names) for task, names in done):
        raise SystemExit(f"\n{failed} of the runs failed. The tables leave them out, and nothing is saved.")
    if options.save:
        results.to_csv(RESULTS, index=False, float_format="%.5g")


if __name__ == "__main__":
    main()
