"""Signs that a patient has several rows in a study that names no cluster."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from ..._arrays import Mask
from ..._files.cells import words_of
from ..._files.messages import name_rows
from ..frames import Frame, series_at
from .doubts import refuse_doubts

_SUFFIX = r"(id|identifier|no|nr|num|number|code|key)"
_PATIENT = re.compile(
    r"(unique |anon |study )?(u?subj|subject|pat|patient|pt|participant|person|individual|record)"
    rf" ?{_SUFFIX}?|(case|study|nhs|hospital) ?(no|number)|(case|study) ?id"
    rf"|id ?{_SUFFIX}?|id ?(pat|patient|subject)|identifier|mrn|[eprsu]id|seqn"
)
_ANY_ID = re.compile(r".* id|id .*")
_PLACE = re.compile(r"site|cent(er|re)|hospital|clinic|practice|country|region|trial|cohort")
_GROUP = re.compile(rf"{_PLACE.pattern}|doctor|physician|provider|surgeon|group|arm|visit|batch|drug|diag")
_FEWEST_PATIENTS = 10
_MOST_VISITS = 5  # on average; more make an identifier of unknown meaning likelier to name sites
_ABOVE_CHANCE = 10
_EFFECT = "The rows would be taken for separate patients, and the standard errors would be too small."


def refuse_repeats(
    frame: Frame, kept: Mask, index: pd.Index, parts: list[np.ndarray], outcome: str, accept: Collection[str]
) -> None:
    """Refuse a study in which an identifier column or identical rows suggest that patients repeat.

    `kept` marks the frame's rows in use. `parts` holds their values in roughly independent blocks, from which
    the chance of identical rows is worked out.
    """
    for name, labels in _identifiers(frame, kept):
        repeated = labels.duplicated(keep=False).to_numpy() & labels.notna().to_numpy()
        doubt = (
            f"Column {name!r} looks like a patient's identifier, but has only {labels.nunique():,} different "
            f"values in {labels.count():,} rows; see {name_rows(index, repeated)}. {_EFFECT} If a patient "
            f"has several rows, set cluster={name!r} (--cluster on the command line)."
        )
        refuse_doubts(name, [doubt], accept)
        return
    if (copies := _copies(parts)).any():
        doubt = (
            f"Column {outcome!r} and every other that the model uses repeat an earlier row in "
            f"{name_rows(index, copies)}. {_EFFECT} Remove the copies, or name the column that identifies "
            "the patient with cluster= (--cluster on the command line)."
        )
        refuse_doubts(outcome, [doubt], accept)


def identifier_names(frame: Frame) -> list[str]:
    """The columns that are named like a patient's identifier. A vague name counts only if none is plain."""
    names = {str(header): words_of(str(header)) for header in frame.columns}
    return [name for name, words in names.items() if _PATIENT.fullmatch(words)] or [
        name for name, words in names.items() if _ANY_ID.fullmatch(words) and not _GROUP.search(words)
    ]


def _identifiers(frame: Frame, kept: Mask) -> Iterator[tuple[str, pd.Series]]:
    """The columns that are named like a patient's identifier and repeat."""
    names, likely = [words_of(str(header)) for header in frame.columns], identifier_names(frame)

    def labels(j: int) -> pd.Series:
        series = series_at(frame, j)[kept].reset_index(drop=True)
        return series if series.dtype.kind in "iuf" else series.astype("string").str.strip().replace("", None)

    places = [j for j, name in enumerate(names) if _PLACE.search(name) and not _PATIENT.fullmatch(name)]
    for j in (j for j, header in enumerate(frame.columns) if str(header) in likely):
        column = labels(j)
        distinct, rows, sure = column.nunique(), column.count(), _PATIENT.fullmatch(names[j])
        if not _FEWEST_PATIENTS <= distinct < rows or (not sure and rows > _MOST_VISITS * distinct):
            continue
        # Patients may be numbered afresh at each site.
        if all(pd.concat([column, labels(k)], axis=1, keys=[0, 1]).duplicated().any() for k in places):
            yield str(frame.columns[j]), column


def _copies(parts: list[np.ndarray]) -> Mask:
    """The rows that repeat an earlier one, unless coarse values could do that by chance."""
    blocks = [pd.util.hash_pandas_object(pd.DataFrame(part), index=False) for part in parts if part.size]
    copies = pd.concat(blocks, axis=1, ignore_index=True).duplicated().to_numpy()
    chance = np.prod([(block.value_counts(normalize=True) ** 2).sum() for block in blocks])
    expected = chance * len(copies) ** 2 / 2
    return copies if copies.sum() > _ABOVE_CHANCE * expected + 2 else np.zeros_like(copies)
