"""Signs that a patient has several rows but no cluster, or that several patients have one identifier."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..._arrays import Floats, Mask
from ..._files.cells import key, words_of
from ..._files.labels import says_unknown
from ..._files.messages import name_rows
from ..columns import finite_or_nan
from ..schema import Schema, Table
from .doubts import Doubts
from .patients import Patients

_SUFFIX = r"(id|identifier|no|nr|num|number|code|key)"
_PATIENT = re.compile(
    r"(unique |anon |study )?(u?subj|subject|pat|patient|pt|participant|person|individual|record)"
    rf" ?{_SUFFIX}?|(case|study|nhs|hospital) ?(no|number)|(case|study) ?id"
    rf"|id ?{_SUFFIX}?|id ?(pat|patient|subject)|identifier|mrn|[eprsu]id|seqn"
)
_PLACE = re.compile(r"site|cent(er|re)|hospital|clinic|practice|country|region|trial|cohort")
_GROUP = re.compile(rf"{_PLACE.pattern}|doctor|physician|provider|surgeon|group|arm|visit|batch|drug|diag")
_OWN_PLACE = re.compile(
    rf"(study |trial )?(site|cent(er|re)|hospital|clinic|country|cohort|study|trial) ?({_SUFFIX}|name)?"
    r"|redcap data access group"
)
_FIXED = re.compile(r"sex|gender|(fe)?male|[dy]ob|(date|year) of birth|birth ?(date|year)|brthdtc?")
_AGE = re.compile(r"age( (at )?(entry|baseline|visit|years))?|(entry|baseline) age")
_FEWEST_PATIENTS = 10
_MOST_VISITS = 5  # on average; more make an identifier of unknown meaning likelier to name sites
_ABOVE_CHANCE = 10
_EFFECT = "The rows would be taken for separate patients, and the standard errors would be too small."


def identifier_names(frame: pd.DataFrame) -> list[str]:
    """The columns that are named like a patient's identifier. A vague name counts only if none is plain."""
    names = {str(header): words_of(str(header)) for header in frame.columns}
    return [name for name, words in names.items() if _PATIENT.fullmatch(words)] or [
        name for name, words in names.items() if "id" in words.split() and not _GROUP.search(words)
    ]


def _labels(series: pd.Series) -> pd.Series:
    return series if series.dtype.kind in "iuf" else series.astype("string").str.strip().replace("", None)


def doubt_repeats(frame: pd.DataFrame, doubts: Doubts) -> bool:
    """Doubt a table with no cluster in which an identifier repeats, and tell whether one does."""
    columns, likely = [(str(header), series) for header, series in frame.items()], identifier_names(frame)
    places = [series for name, series in columns if _PLACE.search(words_of(name)) and name not in likely]
    for name, labels in ((name, _labels(series)) for name, series in columns if name in likely):
        distinct, rows, sure = labels.nunique(), labels.count(), _PATIENT.fullmatch(words_of(name))
        if not _FEWEST_PATIENTS <= distinct < rows or (not sure and rows > _MOST_VISITS * distinct):
            continue
        # Patients may be numbered afresh at each site.
        if all(pd.DataFrame({0: labels.array, 1: _labels(p).array}).duplicated().any() for p in places):
            where = name_rows(frame.index, (labels.duplicated(keep=False) & labels.notna()).to_numpy())
            doubt = (
                f"Column {name!r} looks like a patient's identifier, but has only {distinct:,} different "
                f"values in {rows:,} rows; see {where}. {_EFFECT} If a patient has several rows, set "
                f"cluster={name!r} (--cluster on the command line)."
            )
            doubts.add(name, [doubt])
            return True
    return False


def refuse_repeats(frame: pd.DataFrame, accept: Sequence[str]) -> None:
    with Doubts(accept, accept) as doubts:
        doubt_repeats(frame, doubts)


def copy_doubts(schema: Schema, table: Table) -> Iterator[str]:
    """A doubt about rows that repeat an earlier one, unless coarse values could do that by chance."""
    parts = map(
        pd.DataFrame, [table.y, np.column_stack([table.w, table.event]), table.z]
    )  # nearly independent
    blocks = [pd.util.hash_pandas_object(part, index=False) for part in parts if part.size]
    copies = pd.concat(blocks, axis=1, ignore_index=True).duplicated().to_numpy()
    chance = np.prod([(block.value_counts(normalize=True) ** 2).sum() for block in blocks])
    if copies.sum() > _ABOVE_CHANCE * chance * len(copies) ** 2 / 2 + 2:
        yield (
            f"Column {schema.outcome!r} and every other that the model uses repeat an earlier row in "
            f"{name_rows(table.index, copies)}. {_EFFECT} Remove the copies, or name the column that "
            "identifies the patient with cluster= (--cluster on the command line)."
        )


def _codes(series: pd.Series) -> Floats:
    """A number for each distinct value despite its spelling, and NaN where it is blank or unknown."""
    positions, values = pd.factorize(series.astype("string"))
    codes = pd.factorize(np.array([None if says_unknown(v) else key(v) for v in values], object))[0]
    return np.append(np.where(codes < 0, np.nan, codes), np.nan)[positions]


def _at_two_places(rows: Patients, place: Floats) -> Mask:
    """The patients who are at two places in one period, if they are many of some place's. Others moved."""
    visits = pd.DataFrame({"patient": rows.number, "place": place, "time": rows.time})
    stays = visits.groupby(["patient", "place"])["time"].agg(["min", "max"]).reset_index()
    stays = stays.sort_values(["patient", "min"])
    overlaps = stays["min"] <= stays.groupby("patient")["max"].shift()
    shared = stays["patient"].isin(stays["patient"][overlaps])
    found = np.isin(np.arange(len(rows.sizes)), stays["patient"][shared])
    return found & (shared.groupby(stays["place"]).mean().max() >= 1 / 3)


def shared_id_doubts(frame: pd.DataFrame, name: str, rows: Patients) -> Iterator[str]:
    """A doubt if the other columns show that the identifier `name` stands for several patients."""
    clashes = {}
    for header, series in frame.items():
        words = words_of(header := str(header))
        is_flag = words in ("hospital", "clinic") and series.dropna().isin([0, 1]).all()  # of being in one
        if _FIXED.fullmatch(words):
            clashes[f"column {header!r} changes"] = rows.spread(_codes(series)) > 0
        elif _AGE.fullmatch(words) and series.dtype.kind in "iuf":
            clashes[f"column {header!r} falls"] = rows.any_pair(rows.steps(finite_or_nan(series)) < -1)
        elif _OWN_PLACE.fullmatch(words) and not is_flag:
            clashes[f"column {header!r} goes back and forth"] = _at_two_places(rows, _codes(series))
    if faults := [fault for fault, patients in clashes.items() if patients.any()]:
        shared = np.any(list(clashes.values()), axis=0)
        yield (
            f"Column {name!r} seems to give several patients one identifier. Between the visits of "
            f"{shared.sum():,} of them, in {rows.named(shared)}, {' and '.join(faults)}. Give each patient "
            "an identifier of their own, such as the site and the number joined together, or correct those "
            "values."
        )
