"""The 37 outcomes of 15 public studies that `data/real_tasks.csv` lists, from the package SurvSet.

SurvSet (Erik Drysdale, GPL-3) gathers the studies from R packages and other public sources. None of its data
is kept here: install the `benchmark` extra. Each outcome makes two tasks, with the same rows and folds.

- A narrow task has two covariates, the listed `age` and `group`.
- A wide task adds the study's other columns with their own gaps, up to 12 covariates in all. Numeric columns
  come first and then categorical ones, each in the study's order. A column is passed over if it gives away
  the follow-up or the outcome.

`python -m benchmarks.real_tasks` checks each task's number of rows, and prints the wide tasks' covariates.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from SurvSet.data import SurvLoader

FOLDS = 5
SETS = ("narrow", "wide")
LISTED = pd.read_csv(Path(__file__).parent / "data" / "real_tasks.csv")
MOST_COVARIATES = 12
FEWEST_IN_A_LEVEL = 10

# These are known only during follow-up, or are dates of entry, which fix the time of censoring.
TELLS_THE_FOLLOW_UP = {
    "flchain": {"chapter", "sample_yr"},
    "mgus": {"dxyr", "pctime", "pcdx"},
    "prostate": {"sdate"},
    "vlbw": {"birth", "pvh", "ivh", "ipe", "vent", "pneumo", "pda", "cld"},
    "whas500": {"year", "week", "los"},
}

# These are computed from the outcome or defined by it, or the outcome is computed from them.
TELLS_THE_OUTCOME = {
    "actg:cd4": {"strat2"},
    "colon:nodes": {"node4"},
    "flchain:kappa": {"flc_grp"},
    "prostate:ap": {"stage", "sg"},
    "smarto:bmi": {"weight"},
    "smarto:hdl": {"ldl"},
    "smarto:trig": {"ldl"},
}


@dataclass(frozen=True)
class Task:
    """`frame` has the columns y, time, event (0/1), age and group (0/1), and then any other covariates.

    `listed` is the task's row of the list, and `kind` is the name of its set.
    """

    name: str
    frame: pd.DataFrame
    fold: np.ndarray
    listed: pd.Series
    kind: str = "narrow"

    @property
    def covariates(self):
        return list(self.frame.columns.drop(["y", "time", "event"]))

    @property
    def optional(self):
        """The covariates that have gaps."""
        return [name for name in self.covariates if self.frame[name].isna().any()]

    def splits(self):
        """The training rows and the test rows of each fold."""
        return [(self.frame[self.fold != k], self.frame[self.fold == k]) for k in range(FOLDS)]


@cache
def study(name):
    """A whole study, as SurvSet holds it."""
    return SurvLoader().load_dataset(name)["df"]


def plain(column):
    """A column's name without the prefix by which SurvSet marks its type."""
    return column.partition("_")[2]


def categories(column):
    """A categorical column as text with gaps. Rare levels join the commonest, so no fold meets a new one."""
    text = column.astype(str).astype(object).where(column.notna() & (column.astype(str) != "missing"))
    counts = text.value_counts().sort_index()
    return text.mask(text.isin(counts.index[counts < FEWEST_IN_A_LEVEL]), counts.idxmax())


def other_covariates(name, listed, rows):
    """The columns that a wide task adds, for the given rows of its study."""
    whole = study(listed.study).loc[rows].drop(columns=[listed.outcome, listed.age, listed.group])
    barred = TELLS_THE_FOLLOW_UP.get(listed.study, set()) | TELLS_THE_OUTCOME.get(name, set())
    numeric = whole.filter(regex="^num_").astype(float)
    found = numeric.join(whole.filter(regex="^fac_").apply(categories)).rename(columns=plain)
    found = found.loc[:, ~found.columns.isin(barred) & (found.nunique() > 1).to_numpy()]
    return found.iloc[:, : MOST_COVARIATES - 2]


def load(listed, kind="narrow"):
    name = f"{listed.study}:{plain(listed.outcome)}"
    names = {listed.outcome: "y", "time": "time", "event": "event", listed.age: "age", listed.group: "group"}
    frame = study(listed.study)[list(names)].rename(columns=names).dropna()
    commonest = frame["group"].value_counts().index[:2]
    frame = frame[frame["group"].isin(commonest)]
    frame = frame.assign(group=frame["group"] == commonest[1])
    frame = frame.astype(float).astype({"event": int, "group": int})
    if kind == "wide":
        frame = frame.join(other_covariates(name, listed, frame.index))
    fold = np.random.default_rng(0).permutation(len(frame)) % FOLDS
    return Task(name, frame.reset_index(drop=True), fold, listed, kind)


def tasks(kind="narrow"):
    return [load(listed, kind) for _, listed in LISTED.iterrows()]


if __name__ == "__main__":
    for task in tasks("wide"):
        print(f"{task.name}: {', '.join(name + '?' * (name in task.optional) for name in task.covariates)}")
    wrong = {task.name: len(task.frame) for task in tasks() if len(task.frame) != task.listed.n}
    if wrong:
        raise SystemExit(f"These tasks do not have the listed number of rows: {wrong}")
    print(f"\nA question mark means gaps. All {len(LISTED)} tasks have the listed number of rows.")
