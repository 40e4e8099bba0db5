"""Does the checkout give a release's results on the PBC data, and is it as fast?

Each design is fitted with each score, by the release and by the checkout, in a fresh process with one thread
and no cache of compiled code. The release's side is kept in benchmarks/.checkpoints. Its times then come from
another moment than the checkout's, so pass --fresh to judge speed on a machine whose load varies.

The exit status is 1 if a result differs by more than 1e-6. Times are reported and not judged. Bounds are
compared after cutting them at zero, since releases before 0.3 gave negative ones for bilirubin. Against
36de116 the cut-offs do differ, by up to 5e-5, because a normal score's centiles now come from five points.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
import zipfile
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import prescco_ppl as pp

ROOT = Path(__file__).resolve().parent.parent
TOLERANCE = 1e-6
QUANTITIES = ("zeta", "cutoffs", "parameters", "errors", "bounds")
DESIGNS = ("plain", "weights", "clusters", "entry", "sites", "recorded", "guard", "conformal")
SCORES = {
    "residual, conditional centre": {},
    "residual, observed centre": {"center": "observed"},
    "residual, lognormal centre": {"center": "lognormal"},
    "rank": {"score": "rank"},
}


def fits_of(design):
    """The rows of a design, and a function that makes each of its fits."""
    data = pp.datasets.pbc()
    data = data.assign(
        weight=1 + data["id"] % 3,
        family=data["id"] // 2,
        joined=data["years"] * (data["id"] % 4) / 8,
        site=data["id"] // 53,
        rounded=data["albumin"].round(1).clip(2.5, 4.0),
    )
    changes = {
        "weights": {"weights": "weight"},
        "clusters": {"cluster": "family"},
        "entry": {"entry": "joined"},
        "sites": {"outcome_model": pp.families.normal("years + age + (1 | site)")},
        "recorded": {"outcome": "rounded", "outcome_step": 0.1, "outcome_limits": (2.5, 4.0)},
        "guard": {"outcome": "bili"},  # the normal model is wrong for it, so the guard acts
    }
    model = pp.Model("albumin", "years", "died", covariates=["age", "sex"], horizon=10)
    model = replace(model, **changes.get(design, {}))
    if design == "conformal":
        methods = {f"split, {name}": options for name, options in SCORES.items()}
        methods |= {method: {"method": method} for method in ("full", "jackknife+")}
        return data, {name: partial(pp.conformal, model, data, **given) for name, given in methods.items()}
    fit = partial(pp.fit, model, data, calibration="guarded" if design == "guard" else "model")
    scores = ["rank"] if design == "recorded" else SCORES  # the residual score refuses outcomes that tie
    return data, {name: partial(fit, **SCORES[name]) for name in scores}


def results_of(make, data):
    """What a user can read from a fit. The cut-offs are the centiles of the score."""
    result = make()
    found = {"bounds": result.predict(data[::10])[["center", "lower", "upper"]].clip(lower=0)}
    if isinstance(result, pp.Fit):
        summary = result.summary()
        found |= {"zeta": result.zeta, "cutoffs": result.centiles((5, 50, 95))}
        found |= {"parameters": summary["estimate"], "errors": summary["se"]}
    elif result.method == "split":
        found |= {"zeta": result.zeta, "errors": result.zeta_se}
    return {name: np.ravel(values).astype(float).tolist() for name, values in found.items()}


def measure(design, repeats):
    """Each fit's results and processor seconds. A design's first fit compiles most of what the others use."""
    warnings.simplefilter("ignore", pp.PresccoWarning)
    data, fits = fits_of(design)
    found = {}
    for name, make in fits.items():
        seconds = []
        for _ in range(1 + repeats):
            start = time.process_time()
            results = results_of(make, data)
            seconds.append(time.process_time() - start)
        found[name] = results | {"first": seconds[0], "compiled": min(seconds[1:])}
    return found


def measured_in(tree, design, repeats):
    """`measure`, in a new process that imports the package from this tree."""
    settings = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    settings |= {"PYTHONPATH": str(tree), "PRESCCO_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", __file__, "--measure", design, "--repeats", str(repeats)]
    found = json.loads(subprocess.run(command, env=settings, stdout=subprocess.PIPE, check=True).stdout)
    if not Path(found["package"]).resolve().is_relative_to(tree.resolve()):
        raise SystemExit(f"The package was imported from {found['package']}, and not from {tree}.")
    return found["fits"]


def git(*words):
    return subprocess.run(["git", *words], cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True).stdout


@contextmanager
def tree_of(commit):
    """A temporary folder that holds the package as it was at this commit."""
    with tempfile.TemporaryDirectory() as folder:
        git("archive", "--output", archive := f"{folder}/release.zip", commit, "prescco_ppl")
        with zipfile.ZipFile(archive) as files:
            files.extractall(folder)
        yield Path(folder)


def released(commit, design, repeats, fresh):
    """The release's side, which stands until this script or a library changes."""
    libraries = [version(name) for name in ("jax", "numpyro", "numpy", "scipy", "pandas", "formulaic")]
    stamp = hashlib.sha256(repr((commit, repeats, libraries, Path(__file__).read_bytes())).encode())
    path = ROOT / "benchmarks" / ".checkpoints" / f"release-{design}-{stamp.hexdigest()[:12]}.json"
    if fresh or not path.exists():
        with tree_of(commit) as tree:
            found = measured_in(tree, design, repeats)
        path.parent.mkdir(exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(found), encoding="utf-8")
        path.with_suffix(".part").replace(path)
    return json.loads(path.read_text(encoding="utf-8"))


def largest_difference(before, after):
    """It is infinite if the two differ in length, or in where they are missing or infinite."""
    if len(before) != len(after):
        return np.inf
    before, after = np.array(before), np.array(after)
    differ = (before != after) & ~(np.isnan(before) & np.isnan(after))
    gaps = np.abs(before[differ] - after[differ])
    return np.where(np.isnan(gaps), np.inf, gaps).max(initial=0.0)


def compared(design, before, after):
    for name, old in before.items():
        new, row = after[name], {"design": design, "fit": name}
        row |= {part: largest_difference(old[part], new.get(part, [])) for part in QUANTITIES if part in old}
        for stage in ("first", "compiled"):
            row |= {f"{stage}_release": old[stage], f"{stage}_checkout": new[stage]}
        yield row


def line(name, rows):
    """The largest differences, and the checkout's time over the release's."""
    gaps = [f"{rows[part].max():.1e}" if rows[part].notna().any() else "" for part in QUANTITIES]
    ratios = [rows[f"{s}_checkout"].sum() / rows[f"{s}_release"].sum() for s in ("first", "compiled")]
    return [name, *gaps, *(f"{ratio:.2f}" for ratio in ratios)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision", nargs="?", default="36de116")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, help="only these, and write no file")
    parser.add_argument("--repeats", type=int, choices=range(1, 21), default=2, metavar="N")
    parser.add_argument("--fresh", action="store_true", help="measure the release again")
    parser.add_argument("--measure", choices=DESIGNS, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        print(json.dumps({"package": pp.__file__, "fits": measure(given.measure, given.repeats)}))
        return

    # A measuring process has only the package on its path.
    from benchmarks.common import print_table

    commit, tables = git("rev-parse", "--verify", f"{given.revision}^{{commit}}").strip(), []

    def lines():
        for design in given.designs or DESIGNS:
            before = released(commit, design, given.repeats, given.fresh)
            rows = compared(design, before, measured_in(ROOT, design, given.repeats))
            tables.append(pd.DataFrame(rows))
            yield line(design, tables[-1].reindex(columns=tables[-1].columns.union(QUANTITIES)))
        yield line("all", pd.concat(tables).reindex(columns=tables[0].columns.union(QUANTITIES)))

    print_table(["design", *QUANTITIES, "time, first", "time, compiled"], lines())
    table = pd.concat(tables).assign(release=commit[:7])
    if not given.designs:
        table.to_csv(ROOT / "benchmarks" / "results" / "release.csv", index=False, float_format="%.3g")
    if table.filter(QUANTITIES).max(axis=None) > TOLERANCE:
        raise SystemExit(f"The checkout differs from the release by more than {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
