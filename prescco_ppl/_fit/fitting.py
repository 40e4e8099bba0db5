"""`prescco_ppl.fit`."""

from collections.abc import Sequence
from typing import Literal

from .._data.frames import Data
from .._errors import warn
from .._models.model import Model, WorkingModel
from .._progress import reported
from .._study.learning import read_study
from .._study.options import Options
from .._study.study import Study
from .fit import Fit
from .solving import rule_of_study


def fit_study(
    study: Study, options: Options, notices: Sequence[str] = (), progress: bool | None = False
) -> Fit:
    """Fit a study whose rows have been read, without a warning of its notices."""
    return Fit(rule_of_study(study, options, notices, progress))


@reported("Fitting")
def fit(
    model: Model,
    data: Data,
    *,
    level: float = 0.9,
    center: WorkingModel = "conditional",
    estimation: Literal["mle", "map"] = "mle",
    beta: Literal["sparcc", "likelihood", "complete_case"] = "sparcc",
    side: Literal["both", "lower", "upper"] = "both",
    by: str | None = None,
    missing: Literal["raise", "drop"] = "raise",
    correction: bool = False,
    folds: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    score: Literal["residual", "rank"] = "residual",
    calibration: Literal["model", "guarded", "empirical"] = "guarded",
    each_status: bool = False,
    history: bool = False,
) -> Fit:
    """Fit the working models and calibrate a prediction interval, by default centre ± ζ.

    The bounds are cut at the outcome's limits: those that the model states, or else those that its values
    show, such as zero for an outcome that is never negative.

    Parameters
    ----------
    model
        The columns, working models and horizon.
    data
        A pandas or polars frame, or a file's path.
    level
        The share of patients whose outcome the interval is to hold.
    center
        "conditional" is the mean outcome given what was observed. "observed" takes a censored time as the
        time of the event. "today" uses neither the time nor the status, as `Fit.today` does. A time model
        gives the conditional mean under that model.
    estimation
        "map" adds the models' priors to their likelihoods.
    beta
        The estimator of the outcome's parameters: doubly robust SPARCC, the observed-data likelihood (which
        needs the time-to-event model to be right), or the complete cases. If SPARCC has no root, the
        likelihood stands in for it, with a notice, unless `correction` is set.
    side
        "lower" gives [center − ζ, ∞), and "upper" gives (−∞, center + ζ].
    by
        The event column or a discrete covariate, for a half-length in each group.
    missing
        "drop" leaves out rows with missing values, and says how many.
    correction
        Remove the order-1/n shortfall in mean coverage.
    folds
        Cross-fit ζ in this many folds.
    seed
        Of the folds and the correction; nothing else is random.
    progress
        Whether to show a progress bar. By default, long work shows one in a terminal or notebook.
    score
        "residual" gives everyone the interval centre ± ζ. "rank" gives each patient the quantiles of their
        own distribution, with equal tails, and serves skewed, bounded and discrete outcomes.
    calibration
        "model" is the paper's estimator. It takes the cut-offs from PRESCCO's equation, which needs the
        outcome model to be right. "empirical" takes them from the study's own scores. "guarded" keeps the
        first while the study's rows agree with it, and so holds the level under a wrong model too.
    each_status
        Also guard the patients with the event, the censored and those followed to the horizon apart, where
        each are enough. ζ stays that of all patients.
    history
        Judge each visit given the same patient's earlier outcomes. The model needs a `cluster` and a `visit`.
        A row with no earlier visit gets the population's interval, and later ones get narrower intervals.

    Raises
    ------
    DataError, ModelError
        If the data or a model cannot be used.
    ConvergenceError
        If an equation cannot be solved.
    """
    options = Options(
        level,
        center,
        estimation,
        beta,
        side,
        by,
        correction,
        folds,
        seed,
        score,
        calibration,
        each_status,
        history,
    )
    schema, table, notices = read_study(model, data, missing, options.centre_model, history=history)
    result = fit_study(Study.of(model, schema, table), options, notices, progress)
    warn(*result.notices)
    return result
