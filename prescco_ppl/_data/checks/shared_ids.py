"""Signs that one identifier stands for several patients, as when each site numbers its own from 1."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._arrays import Floats, Integers, Mask
from ..._files.cells import key, words_of
from ..._files.labels import says_unknown
from ..._files.messages import name_rows
from ..columns import finite_or_nan
from ..frames import Frame, series_at
from ..tables import Schema, Table
from .patients import Patients

_FIXED = re.compile(r"sex|gender|(fe)?male|[dy]ob|(date|year) of birth|birth ?(date|year)|brthdtc?")
_AGE = re.compile(r"age( (at )?(entry|baseline|visit|years))?|(entry|baseline) age")
_PLACE = re.compile(
    r"(study |trial )?(site|cent(er|re)|hospital|clinic|country|cohort|study|trial)"
    r" ?(id|no|nr|num|number|code|name)?|redcap data access group"
)


def _codes(series: pd.Series) -> Floats:
    """A number for each distinct value despite its spelling, and NaN where it is blank or unknown."""
    positions, values = pd.factorize(series.astype("string"))
    codes = pd.factorize(np.array([None if says_unknown(v) else key(v) for v in values], object))[0]
    return np.append(np.where(codes < 0, np.nan, codes), np.nan)[positions]


def _at_two_places(rows: Patients, place: Floats, time: Floats) -> Mask:
    """The patients who are at two places in one period, if they are many of some place's. Others moved."""
    visits = pd.DataFrame({"patient": rows.number, "place": place, "time": time})
    stays = visits.groupby(["patient", "place"])["time"].agg(["min", "max"]).reset_index()
    stays = stays.sort_values(["patient", "min"])
    overlaps = stays["min"] <= stays.groupby("patient")["max"].shift()
    shared = stays["patient"].isin(stays["patient"][overlaps])
    found = np.isin(np.arange(len(rows.sizes)), stays["patient"][shared])
    return found if shared.groupby(stays["place"]).mean().max() >= 1 / 3 else np.zeros_like(found)


def shared_id_doubts(
    frame: Frame, kept: Mask, index: pd.Index, name: str, patient: Integers, time: Floats
) -> Iterator[str]:
    """A doubt about the identifier `name`, from the other columns. The arrays are of the `kept` rows."""
    rows, clashes = Patients(patient, time), {}
    for j, header in enumerate(map(str, frame.columns)):
        words = words_of(header)
        if _FIXED.fullmatch(words):
            clash, fault = rows.spread(_codes(series_at(frame, j)[kept])) > 0, "changes"
        elif _AGE.fullmatch(words) and (series := series_at(frame, j)).dtype.kind in "iuf":
            clash, fault = rows.any_pair(rows.steps(finite_or_nan(series[kept])) < -1), "falls"
        elif _PLACE.fullmatch(words):
            series = series_at(frame, j)[kept]
            if words in ("hospital", "clinic") and series.dropna().isin([0, 1]).all():
                continue  # it says whether the patient was in one
            clash, fault = _at_two_places(rows, _codes(series), time), "goes back and forth"
        else:
            continue
        if clash.any():
            clashes[f"column {header!r} {fault}"] = clash
    if clashes:
        shared = np.any(list(clashes.values()), axis=0)
        yield (
            f"Column {name!r} seems to give several patients one identifier. Between the visits of "
            f"{shared.sum():,} of them, in {name_rows(index, shared[rows.number])}, {' and '.join(clashes)}. "
            "Give each patient an identifier of their own, such as the site and the number joined together, "
            "or correct those values."
        )


def changing_covariates(schema: Schema, table: Table) -> dict[str, Mask]:
    """For each covariate, the rows of the patients in whom it changes. A blank is no change."""
    if table.cluster is None or not len(table.w):
        return {}
    rows = Patients(table.cluster, np.zeros(len(table.w)))
    return {
        covariate.name: (rows.spread(values) > 1e-6 * np.abs(rows.most(values)))[rows.number]
        for covariate, values in zip(schema.inputs, schema.given(table.z).T, strict=True)
    }
