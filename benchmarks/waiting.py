"""What a user waits for, in a fresh process: first with an empty cache, and then repeated.

    micromamba create -y -p renv -c conda-forge r-base r-gamlss r-mgcv r-nlme
    RSCRIPT=renv/bin/Rscript python -m benchmarks.waiting --cohorts FOLDER

`visit_tasks.py` says what FOLDER holds. The script fits half of a cohort by `pp.auto` with history, gives
today's two answers for the other half, and saves the fit. The command is `prescco fit --auto` with a report,
a calculator and a saved fit. Every figure is processor time, and the ratios are to the time that importing
the libraries takes. The R peers are `mixed.R`, which gives both answers, and `gamlss.R`, which gives the
population's. Both include R's start-up.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from .common import print_table
from .jobs import IMPORTS
from .speed import ROOT, timed
from .visit_tasks import COHORTS, split, visits_of

SCRIPT = """
import json, sys, time, jax.monitoring, pandas as pd, prescco_ppl as pp
compiled = []
jax.monitoring.register_event_duration_secs_listener(lambda e, *_, **__: compiled.append("backend" in e))
table, found = pd.read_csv(sys.argv[1]), []
columns = {"covariates": table.columns.intersection(["age", "g"]), "cluster": "id", "visit": "since"}
for outcome in sys.argv[2:]:
    start, before = time.process_time(), sum(compiled)
    rows = table.dropna(subset=outcome)
    fit = pp.auto(pp.Model(outcome, "w", "delta", **columns), rows[rows["id"] % 2 == 0], history=True)
    for answer in (fit.today, fit.today.population):
        answer.predict(rows[rows["id"] % 2 == 1])
    fit.save("fit.json")
    found.append([outcome, time.process_time() - start, sum(compiled) - before])
print(json.dumps(found))
"""
COMMAND = (
    "--outcome MMSE --time w --event delta --covariates age g --cluster id --visit since --missing drop "
    "--auto --report report.html --calculator calculator.html --save fit.json"
)


def run(line, folder):
    """The processor seconds of a process whose cache is in the folder, and what it printed."""
    settings = {
        name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "PRESCCO_"))
    }
    settings |= {"PRESCCO_CACHE_DIR": str(Path(folder) / "cache"), "MPLBACKEND": "Agg"}
    done = []
    options = {"cwd": folder, "env": settings, "check": True, "capture_output": True, "text": True}
    return timed(lambda: done.append(subprocess.run(line, **options)))[1], done[0].stdout


def measure(name, arguments, further=()):
    """A line of the table. `further` outcomes are added to the script's third run."""
    with tempfile.TemporaryDirectory() as folder:
        works = [["-c", IMPORTS], arguments, ["-c", IMPORTS], arguments, ["-c", IMPORTS]]
        seconds = [run([sys.executable, *work], folder)[0] for work in works]
        more = json.loads(run([sys.executable, *arguments, *further], folder)[1])[1:] if further else []
    imports = np.median(seconds[::2])
    cold, repeated = (f"{taken:.1f} s ({taken / imports:.1f})" for taken in seconds[1::2])
    added = "; ".join(f"{outcome} {taken / imports:.1f}, {count} compiled" for outcome, taken, count in more)
    return [name, f"{imports:.1f} s", cold, repeated, added]


def peers(study, outcome, cohorts):
    with tempfile.TemporaryDirectory() as folder:
        train, new = (part.drop(columns="id") for part in split(visits_of(f"{study}:{outcome}", cohorts)))
        train.to_csv(Path(folder) / "train.csv", index=False)
        new.drop(columns="y").to_csv(Path(folder) / "new.csv", index=False)
        lines = ["mixed.R", cohorts / f"{study}.csv", outcome], ["gamlss.R", "train.csv", "new.csv"]
        r = os.path.abspath(os.environ["RSCRIPT"])
        return [
            f"{run([r, ROOT / 'benchmarks' / script, *given], folder)[0]:.1f} s" for script, *given in lines
        ]


def lines(cohorts):
    for study, (first, *further) in COHORTS.items():
        line = measure(
            f"the script, {study}:{first}", ["-c", SCRIPT, cohorts / f"{study}.csv", first], further
        )
        yield [*line, *(peers(study, first, cohorts) if "RSCRIPT" in os.environ else ["", ""])]
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1]
    yield [*measure("the README's example", ["-c", example]), "", ""]
    command = ["-m", "prescco_ppl", "fit", cohorts / "paquid.csv", *COMMAND.split()]
    yield [*measure("the command, paquid:MMSE", command), "", ""]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cohorts", type=Path, metavar="FOLDER", required=True)
    header = ["Work", "Imports", "Empty cache", "Repeated", "Each further outcome", "mgcv and nlme", "gamlss"]
    print_table(header, lines(parser.parse_args().cohorts.resolve()))
