"""Example data."""

from importlib import resources

import numpy as np
import pandas as pd

__all__ = ["pbc", "pbcseq", "simulated_registry"]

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


def simulated_registry(*, second_clinic: bool = False) -> pd.DataFrame:
    """Simulate a registry of people who carry the gene for Huntington's disease.

    No row is a real person's, and the numbers only resemble the disease's. Never use them as norms.

    Parameters
    ----------
    second_clinic
        Give 40 people from another clinic, in place of the registry's 250. Its raters score 6 points lower
        on `sdmt`, 8 lower on `stroop` and about 3 higher on `motor`.

    Returns
    -------
    pandas.DataFrame
        One row for each visit, the same at every call. Nobody is diagnosed at their first visit.

        ==========  ==========================================================
        id          the person
        visit_date  text, such as "2016-03-01"
        age         whole years, at the visit
        cag         the length of the gene's CAG repeat
        diagnosed   "yes" or "no": whether the diagnosis had been made by then
        motor       a score of motor signs, from 0; high is worse
        sdmt        the symbol digit modalities test; low is worse
        stroop      the Stroop word reading test; low is worse
        ==========  ==========================================================
    """
    n, prefix, seed, shift = (40, "C", 2, 1) if second_clinic else (250, "R", 1, 0)
    random = np.random.RandomState(seed)  # unlike a Generator's, its stream is the same in every NumPy
    cag = random.randint(40, 48, n)
    age = random.normal(42 - 2 * (cag - 43), 7).clip(18)
    onset = np.exp(2.2 - 0.035 * (age - 42) - 0.15 * (cag - 43)) * random.weibull(1.6, n)  # years from entry
    entry, stay = random.uniform(0, 4, n), random.uniform(1, 9, n)
    times = np.column_stack([np.zeros(n), random.uniform(0.7, 1.8, (n, 12)).cumsum(1)])
    who, visit = np.nonzero(times <= stay[:, None])
    since = times[who, visit]
    nearness = np.exp(-(onset[who] - since).clip(0) / 3)  # 1 at the diagnosis, and 0 long before it
    # Each score has a lasting part, some of which the three share, and noise at each visit.
    lasting = 0.6 * random.normal(size=n) + 0.65 * random.normal(size=(3, n))
    motor, sdmt, stroop = lasting[:, who] + 0.45 * random.normal(size=(3, len(who)))
    dates = pd.Timestamp("2012-01-01") + pd.to_timedelta(((entry[who] + since) * _YEAR).round(), "D")
    ages = (age[who] + since).astype(int)
    scores = {
        "motor": np.exp(1.5 + 1.4 * nearness - 0.45 * motor) - 3 + 3 * shift,
        "sdmt": 54 - 18 * nearness - 0.25 * (ages - 42) + 8 * sdmt - 6 * shift,
        "stroop": 100 - 24 * nearness - 0.2 * (ages - 42) + 13 * stroop - 8 * shift,
    }
    people = {"id": [f"{prefix}{k + 1:03}" for k in who], "visit_date": dates.strftime("%Y-%m-%d")}
    known = {"age": ages, "cag": cag[who], "diagnosed": np.where(since >= onset[who], "yes", "no")}
    return pd.DataFrame(people | known | {name: y.round().clip(0).astype(int) for name, y in scores.items()})
