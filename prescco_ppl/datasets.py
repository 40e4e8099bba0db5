"""Example data."""

from importlib import resources

import pandas as pd

__all__ = ["pbc"]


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
    with (resources.files("prescco_ppl") / "_data" / "examples" / "pbc.csv").open("rb") as stream:
        data = pd.read_csv(stream)
    return data.assign(years=data["time"] / 365.25, died=(data["status"] == 2).astype("int64"))
