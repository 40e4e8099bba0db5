"""Eight outcomes that were measured at repeated visits, each with a study and new patients.

They are four of the PBC trial's, and four of SurvSet's `csl`, `heartvalve` and `FRTCS`. Patients with an even
id are the study. Every table has the columns id, y, time, event, since, age and sex.
"""

from pathlib import Path

import pandas as pd

import prescco_ppl as pp

LISTED = Path(__file__).parent / "data" / "visit_tasks.csv"


def visits_of(task):
    study, outcome = task.split(":")
    if study == "pbcseq":
        rows = pp.datasets.pbcseq()
        rows = rows.assign(y=rows[outcome], time=rows["years"], event=rows["died"])
    else:
        from SurvSet.data import SurvLoader

        rows = SurvLoader().load_dataset(ds_name=study)["df"]
        patients = rows.groupby("pid")
        start = patients["time"].transform("min")
        rows = rows.assign(
            id=rows["pid"].astype(int),
            y=rows[f"num_{outcome}"],
            since=rows["time"] - start,
            time=patients["time2"].transform("max") - rows["time"],
            event=patients["event"].transform("max"),
            age=patients["num_age"].transform("first"),
            sex=rows["fac_sex"].astype(str),
        )
    rows = rows[["id", "y", "time", "event", "since", "age", "sex"]].dropna()
    return rows.sort_values(["id", "since"], kind="stable").reset_index(drop=True)


def split(rows):
    return rows[rows["id"] % 2 == 0], rows[rows["id"] % 2 == 1]


def listed():
    """The scores of CQR given the earlier values, and of release 395f7b5, by task and by what is known."""
    return pd.read_csv(LISTED, index_col=["task", "known"])
