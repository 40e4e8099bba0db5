"""Example data."""

from importlib import resources

import pandas as pd

__all__ = ["pbc", "pbcseq"]

_YEAR = 365.25


def _read(name: str) -> pd.DataFrame:
    with (resources.files("prescco_ppl") / "_data" / "examples" / name).open("rb") as stream:
        return pd.read_csv(stream)


def pbc() -> pd.DataFrame:
    """Load the Mayo Clinic study of primary biliary cholangitis.

    Returns
    -------
    pandas.DataFrame
        One row for each of 418 patients. Measurements were taken at entry, and `protime`,
        `platelet` and `stage` have gaps.

        ========  =================================================
        id        case number
        time      days from entry to death, transplant or censoring
        status    0 censored, 1 transplant, 2 died
        age       years
        sex       "f" or "m"
        albumin   serum albumin, g/dl
        bili      serum bilirubin, mg/dl
        protime   prothrombin time, seconds
        platelet  platelet count
        stage     histologic stage, 1 to 4
        years     `time` / 365.25
        died      1 if `status` is 2, else 0
        ========  =================================================

    Notes
    -----
    The data come from the R package survival 3.5-3 (LGPL, version 2 or later), which credits
    Therneau and Grambsch, *Modeling Survival Data* (2000).
    """
    data = _read("pbc.csv")
    return data.assign(years=data["time"] / _YEAR, died=(data["status"] == 2).astype("int64"))


def pbcseq() -> pd.DataFrame:
    """Load every visit of 312 of the patients in `pbc`.

    Returns
    -------
    pandas.DataFrame
        One row for each of 1,945 visits. Measurements were taken at the visit, and `platelet` has gaps.
        Follow-up is longer than in `pbc`.

        ========  =================================================
        id        case number
        futime    days from entry to death, transplant or censoring
        status    0 censored, 1 transplant, 2 died
        age       years, at entry
        sex       "f" or "m"
        day       days from entry to the visit
        albumin   serum albumin, g/dl
        bili      serum bilirubin, mg/dl
        protime   prothrombin time, seconds
        platelet  platelet count
        stage     histologic stage, 1 to 4
        years     years from the visit to the end of follow-up
        since     years from entry to the visit
        died      1 if `status` is 2, else 0
        ========  =================================================

    Notes
    -----
    Give a model `cluster="id"` and `visit="since"`. The source and licence are those of `pbc`.
    """
    data = _read("pbcseq.csv")
    return data.assign(
        years=(data["futime"] - data["day"]) / _YEAR,
        since=data["day"] / _YEAR,
        died=(data["status"] == 2).astype("int64"),
    )
