"""Outcomes that were measured at repeated visits, each with a study and new patients.

Eight are always at hand: four of the PBC trial's, and four of SurvSet's `csl`, `heartvalve` and `FRTCS`. Nine
more come from three cohorts that the project may not ship, and need a folder that holds them:

    paquid.csv          the PAQUID dementia cohort, from the R package lcmm 2.2.1
    epileptic_qol.csv   the SANAD epilepsy trial, from the R package joineRML 0.4.7
    renal.csv           kidney transplants, from the same package

Each file has a row for each visit before the event, with the columns id, since (years from entry), w (years
of follow-up from the visit), delta, a 0/1 covariate g, the age at entry if it is known, and the outcomes.

Patients with an even id are the study. Every table here has the columns id, y, time, event and since, and
then its covariates.
"""

from pathlib import Path

import pandas as pd

import prescco_ppl as pp

LISTED = Path(__file__).parent / "data" / "visit_tasks.csv"
COHORTS = {
    "paquid": ["IST", "MMSE", "BVRT", "CESD"],
    "epileptic_qol": ["anxiety", "depress", "aep"],
    "renal": ["gfr", "haematocrit"],
}


def names(folder=None):
    more = [f"{study}:{outcome}" for study, outcomes in COHORTS.items() for outcome in outcomes]
    return [*listed().index.unique("task"), *(more if folder else [])]


def visits_of(task, folder=None):
    study, outcome = task.split(":")
    if study in COHORTS:
        rows = pd.read_csv(Path(folder) / f"{study}.csv")
        rows = rows.assign(y=rows[outcome], time=rows["w"], event=rows["delta"])
    elif study == "pbcseq":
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
    rows = rows.filter(["id", "y", "time", "event", "since", "age", "sex", "g"]).dropna()
    return rows.sort_values(["id", "since"], kind="stable").reset_index(drop=True)


def model_of(rows):
    return pp.Model("y", "time", "event", covariates=list(rows.columns[4:]), cluster="id", visit="since")


def split(rows):
    return rows[rows["id"] % 2 == 0], rows[rows["id"] % 2 == 1]


def listed():
    """The scores of CQR given the earlier values, and of release 395f7b5, by task and by what is known."""
    return pd.read_csv(LISTED, index_col=["task", "known"])
