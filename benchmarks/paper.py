"""The simulation study of Han, Ma, Marder and Garcia: python -m benchmarks.paper --workers 2

It writes benchmarks/results/paper_*.csv, docs/figures/paper_*.png and the tables of docs/paper.md. It resumes
from benchmarks/.checkpoints/; delete the paper_* files there after changing the package's code.
"""

import argparse
import json
import os
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

import prescco_ppl as pp
from models.paper_simulation import paper_design
from prescco_ppl._files.atomic import write_atomically

from .paper_figures import boxplots
from .paper_pages import ROOT, markdown, publish

GAMMAS = (2, 1, 0, -1, -2)
COMPARISONS = {"fixed": "σ and the time laws known", "estimated": "σ and the time laws estimated"}


@contextmanager
def timed(path):
    """Adds wall and CPU seconds to those in a file, so that the totals span interruptions."""
    wall, cpu = json.loads(path.read_text()) if path.exists() else (0.0, 0.0)
    wall, cpu = wall - time.monotonic(), cpu - sum(os.times()[:4])
    try:
        yield
    finally:
        write_atomically(path, json.dumps([wall + time.monotonic(), cpu + sum(os.times()[:4])]))


def run(comparison, arguments):
    """The summary and the studies of every design, and the wall and CPU seconds."""
    folder = arguments.output / "benchmarks" / ".checkpoints"
    folder.mkdir(parents=True, exist_ok=True)
    tables, studies, clock = [], [], folder / f"paper_{comparison}_seconds.json"
    for seed, gamma in enumerate(GAMMAS):
        design = paper_design(gamma, estimated=comparison == "estimated")
        with timed(clock):
            result = pp.simulate(
                design,
                studies=arguments.studies,
                seed=seed,
                workers=arguments.workers,
                checkpoint=folder / f"paper_{comparison}_{gamma}.jsonl",
            )
        print(f"{comparison}, γ = {gamma}: done, {len(result.failures)} failures", flush=True)
        tables.append(result.table.assign(gamma=gamma))
        studies.append(result.studies.assign(gamma=gamma, censored=1 - design.draw(100_000)["delta"].mean()))
    paper = pd.read_csv(ROOT / "tests" / "data" / "paper_tables.csv").rename(columns={"residual": "center"})
    table = paper.merge(
        pd.concat(tables).drop(columns="group"), on=["gamma", "center", "method"], validate="1:1"
    )
    return table, pd.concat(studies), json.loads(clock.read_text())


def summary(table, comparison):
    """The range of each result over the table's rows."""
    prescco = table[table["method"].str.startswith("prescco")]
    bias, coverage = prescco["half_length"] / prescco["exact_zeta"] - 1, table["coverage"]
    ranges = {
        "PRESCCO's mean half-length, against the exact one": f"{bias.min():+.2%} to {bias.max():+.2%}",
        "Mean coverage of every method": f"{coverage.min():.3f} to {coverage.max():.3f}",
    }
    if comparison == "fixed":
        ratio = table["half_length_sd"] / table["paper_sd"]
        ranges["Standard deviation of the half-length, over the paper's"] = (
            f"{ratio.min():.2f} to {ratio.max():.2f}"
        )
    ranges["Fits that failed"] = (
        f"{table['failed'].sum():,} of {(table['studies'] + table['failed']).sum():,}"
    )
    return markdown([{"Over all designs and centres": name, "Result": text} for name, text in ranges.items()])


def gains(table, comparison):
    """The least standard deviation of a conformal method, over PRESCCO's."""
    rows = {gamma: {"γ": gamma} for gamma in GAMMAS}
    for (gamma, centre), part in table.groupby(["gamma", "center"], sort=False):
        sd = part.set_index("method")[["half_length_sd", "paper_sd"]]
        ours, paper = sd.loc[["split", "full", "jackknife+"]].min() / sd.loc["prescco"]
        rows[gamma][centre] = f"{ours:.2f}" + (f" ({paper:.1f})" if comparison == "fixed" else "")
    return markdown(list(rows.values()))


def report(comparison, table, studies, seconds, arguments):
    root = arguments.output
    for folder in ("benchmarks/results", "docs/figures"):
        (root / folder).mkdir(parents=True, exist_ok=True)
    table.to_csv(root / f"benchmarks/results/paper_{comparison}.csv", index=False, float_format="%.6g")
    exact = table.groupby(["gamma", "center"])["exact_zeta"].first()
    title, figures = f"{arguments.studies:,} studies a panel, {COMPARISONS[comparison]}", []
    for column, label, targets in (
        ("half_length", "half-length", exact),
        ("coverage", "coverage", 0 * exact + 0.9),
    ):
        name = f"figures/paper_{comparison}_{column}.png"
        boxplots(studies, column, label, targets, title).savefig(root / "docs" / name, dpi=100)
        figures.append(f"![Boxplots of the {label}, with {COMPARISONS[comparison]}]({name})")
    print(f"{comparison}: {seconds[0] / 60:.1f} minutes, and {seconds[1] / 60:.1f} CPU minutes")
    blocks = {
        "summary": summary(table, comparison),
        "gains": gains(table, comparison),
        "figures": "\n\n".join(figures),
    }
    publish({f"{comparison} {name}": block for name, block in blocks.items()}, root)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--studies", type=int, default=1000, help="for each of the five designs")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--comparison", choices=list(COMPARISONS), help="run only this one")
    parser.add_argument("--output", type=Path, default=ROOT, help="write under this folder, for a trial")
    arguments = parser.parse_args()
    for comparison in [arguments.comparison] if arguments.comparison else COMPARISONS:
        report(comparison, *run(comparison, arguments), arguments)


if __name__ == "__main__":
    main()
