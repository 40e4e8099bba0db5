"""What the benchmarks share."""

import argparse
import warnings

import numpy as np

import prescco_ppl as pp
from prescco_ppl._workers import run_tasks


def run_parts(description, parts, default):
    """Run the parts that the command line names. Each takes the folder of the cohorts."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=default)
    parser.add_argument("--cohorts", metavar="FOLDER")
    options = parser.parse_args()
    warnings.simplefilter("ignore", pp.PresccoWarning)
    for part in options.parts:
        parts[part](options.cohorts)


def arguments(description, studies):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--studies", type=int, default=studies)
    parser.add_argument("--workers", type=int, default=1)
    return parser.parse_args()


def run(function, shared, count, workers):
    """`function(shared, seed)` for each seed, as an array in order of seed."""
    results = dict(run_tasks(function, shared, range(count), workers=workers, title=function.__name__))
    return np.array([results[seed] for seed in range(count)])


def print_table(header, rows):
    """A Markdown table, a row at a time as each is computed."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
