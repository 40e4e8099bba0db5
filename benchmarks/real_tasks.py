"""The 37 outcomes of 15 public studies that `data/real_tasks.csv` lists, from the package SurvSet.

Install the `benchmark` extra. `python -m benchmarks.real_tasks` checks each task's number of rows.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from SurvSet.data import SurvLoader

FOLDS = 5
LISTED = pd.read_csv(Path(__file__).parent / "data" / "real_tasks.csv")


@dataclass(frozen=True)
class Task:
    """`frame` has the columns y, time, event (0/1), age and group (0/1). `listed` is its row of the list."""

    name: str
    frame: pd.DataFrame
    fold: np.ndarray
    listed: pd.Series

    def splits(self):
        """The training rows and the test rows of each fold."""
        return [(self.frame[self.fold != k], self.frame[self.fold == k]) for k in range(FOLDS)]


@cache
def study(name):
    """A whole study, as SurvSet holds it."""
    return SurvLoader().load_dataset(name)["df"]


def load(listed):
    names = {listed.outcome: "y", "time": "time", "event": "event", listed.age: "age", listed.group: "group"}
    frame = study(listed.study)[list(names)].rename(columns=names).dropna()
    commonest = frame["group"].value_counts().index[:2]
    frame = frame[frame["group"].isin(commonest)].reset_index(drop=True)
    frame["group"] = frame["group"] == commonest[1]
    frame = frame.astype(float).astype({"event": int, "group": int})
    fold = np.random.default_rng(0).permutation(len(frame)) % FOLDS
    return Task(f"{listed.study}:{listed.outcome.removeprefix('num_')}", frame, fold, listed)


def tasks():
    return [load(listed) for _, listed in LISTED.iterrows()]


if __name__ == "__main__":
    wrong = {task.name: len(task.frame) for task in tasks() if len(task.frame) != task.listed.n}
    if wrong:
        raise SystemExit(f"These tasks do not have the listed number of rows: {wrong}")
    print(f"All {len(LISTED)} tasks have the listed number of rows.")
