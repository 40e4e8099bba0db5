"""The one table of choices that cannot be combined. The manual prints it.

A choice is an argument as it is written, such as "folds" or "beta='likelihood'", or else a few words.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

from .._errors import ModelError
from .._estimation.cutoffs.calibration import CALIBRATIONS
from .._models.law import Law
from .._models.model import Model, outcome_has_sites, outcome_is_smooth, recording_of
from .._scores.centres import CENTRES
from .._scores.scoring import SCORES

TIES = "a discrete, rounded or bounded outcome"
SITES = "pooled sites in the outcome model"
SMOOTH = "s(), normal_scores or an optional covariate in the outcome model"
PENALISED_POSTERIOR = "the posterior of a model with pooled sites"
BY_STATUS = "by= the event column"
DROPOUT = "a dropout_hazard other than 1"
_DESIGNS = "cluster", "weights"
_REFITTING = "method='full'", "method='jackknife+'"


class Refusal(NamedTuple):
    """None of `these` can be used with any of `those`."""

    these: Collection[str]
    those: Collection[str]
    reason: str  # with the remedy


REFUSALS = [
    Refusal(
        _REFITTING,
        [TIES, "score='rank'", SITES, SMOOTH, "history", *_DESIGNS, "beta='sparcc'", "beta='likelihood'"],
        "It refits by complete case, with one row more or less. Use method='split' or prescco_ppl.fit, with "
        "score='rank' if the outcome can tie.",
    ),
    Refusal(
        [f"score={name!r}" for name, kind in SCORES.items() if not kind.serves_ties],
        [TIES],
        "It would give bounds that the outcome cannot take. Use score='rank' (--score rank on the command "
        "line), or prescco_ppl.auto.",
    ),
    Refusal(
        ["correction"],
        ["folds", "beta='likelihood'", "beta='complete_case'"],
        "The small-sample correction is for beta='sparcc' without cross-fitting.",
    ),
    Refusal(
        ["correction", "folds"],
        [f"calibration={name!r}" for name, kind in CALIBRATIONS.items() if not kind.uses_equation],
        "It acts on PRESCCO's equation, which that calibration does not use. Use calibration='guarded'.",
    ),
    Refusal(["correction", "folds"], [SITES], "The fit already allows for the error in each site's effect."),
    Refusal(
        ["each_status"], ["calibration='model'"], "It is a guard. Use calibration='guarded' or 'empirical'."
    ),
    Refusal(
        [f"center={name!r}" for name, centre in CENTRES.items() if centre.blind],
        ["each_status", BY_STATUS],
        "A patient with no follow-up has no status.",
    ),
    Refusal(["save"], _REFITTING, "That method predicts from the study's rows, which a file never holds."),
    Refusal(["train"], ["method='prescco'", *_REFITTING], "Only split conformal holds rows back."),
    Refusal(
        ["auto", "calculator", "calibration", "correction", "each_status", "folds"],
        ["method='split'", *_REFITTING],
        "It is part of a PRESCCO fit. Leave it out, or leave the method at its default.",
    ),
    Refusal(
        ["method='nuts'"],
        _DESIGNS,
        "NUTS would take every row for a separate, unweighted patient. Use method='laplace', which allows "
        "for the design, or prescco_ppl.bootstrap.",
    ),
    Refusal([PENALISED_POSTERIOR], _DESIGNS, "Use the standard errors of summary()."),
    Refusal(
        [f"center={name!r}" for name, centre in CENTRES.items() if centre.blind],
        [DROPOUT],
        "What is typical of a patient seen today does not depend on what follows dropout. Use a fit without "
        "dropout_hazard.",
    ),
    Refusal(
        ["correction", "simulate", "method='split'", *_REFITTING],
        ["dropout_hazard"],
        "It takes censoring to say nothing about the event. Use prescco_ppl.fit or prescco_ppl.sensitivity, "
        "without the correction.",
    ),
]


def chosen(**arguments: object) -> set[str]:
    """The choices that these arguments make: each one that is set, by its name and with its value."""
    return {choice for name, value in arguments.items() if value for choice in (name, f"{name}={value!r}")}


def dropout_choices(model: Model) -> set[str]:
    return chosen(dropout_hazard=model.dropout_hazard, **{DROPOUT: model.dropout_hazard not in (None, 1)})


def choices_of(outcome: Model | Law) -> set[str]:
    """The choices in a model, or those that show only in its outcome's law."""
    if isinstance(outcome, Law):
        return chosen(
            **{TIES: outcome.recording.ties, SITES: outcome.penalty.scales, SMOOTH: outcome.penalty.smooth}
        )
    found = {
        TIES: recording_of(outcome).ties,
        SITES: outcome_has_sites(outcome),
        SMOOTH: outcome_is_smooth(outcome),
    }
    return chosen(cluster=outcome.cluster, weights=outcome.weights, **found) | dropout_choices(outcome)


def refuse(choices: Collection[str], spell: Callable[[str], str] = str) -> None:
    """Raise a ModelError if two choices cannot be combined. `spell` writes a choice for the message."""
    for these, those, reason in REFUSALS:
        for this, that in ((a, b) for a in these for b in those if a in choices and b in choices):
            raise ModelError(f"{spell(this)} cannot be used with {spell(that)}. {reason}")
