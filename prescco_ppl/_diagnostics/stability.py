"""Whether ζ rests on enough follow-up, on more than a few rows, and on settled numerics."""

from functools import partial

import numpy as np
from scipy.special import chdtri

from .._arrays import Floats
from .._data.observations import Observations
from .._estimation.errors.variance import patient_sums
from .._files.messages import name_rows
from .._fit.analysis import Analysis
from .._study.notices import estimate_notices, solution_notices
from .._study.study import AUTO_HORIZON
from . import plots
from .findings import Check
from .movement import summary_influence
from .remedies import Adviser
from .score_tests import patients_among

NAMES = ("follow-up", "influential rows", "convergence")
_AT_RISK = 5  # patients, below which follow-up is thin
_UNSEEN = 0.1  # the share of times that may lie where follow-up is thin
_UNSEEN_IF_BOUNDED = 0.25  # the same, where a bounded time model limits how far they reach
_HOPELESS = 0.01  # a chance of staying uncensored
_SUSPECTS = 3
_WIDTH_ROWS = 2000  # over which the mean width is followed


def _latest(times: Floats, rows: Observations) -> Floats:
    """Each patient's greatest time, in rising order."""
    latest = np.full(rows.patients, -np.inf)
    np.maximum.at(latest, rows.patient, times)
    return np.sort(latest)


def follow_up_check(analysis: Analysis) -> Check:
    rows, laws, time = analysis.solution.rows, analysis.solution.laws, analysis.study.setting.schema.time
    w, horizon = _latest(analysis.study.table.w, rows), rows.horizon
    entered = -_latest(-rows.entry, rows)[::-1]
    plot = partial(plots.at_risk, time, w, entered, horizon, _AT_RISK)
    if laws.censoring is None:
        return Check(NAMES[0], "ok", "No patient is censored, so nothing is extrapolated.", plot)

    def stranded(horizon: float) -> float:
        """The share of patients who outlast a horizon with next to no chance of being followed so far."""
        assert laws.censoring is not None
        hopeless = laws.censoring.log_survival(horizon, rows.z, rows.entry) < np.log(_HOPELESS)
        outlasts = np.exp(laws.time.log_survival(horizon, rows.z, rows.entry))
        return float(np.average(hopeless * outlasts, weights=rows.weight))

    thin = w[-min(_AT_RISK, len(w))]
    if horizon is None or thin < horizon:
        share = np.average(np.exp(laws.time.log_survival(thin, rows.z, rows.entry)), weights=rows.weight)
        state = (
            f"Fewer than {_AT_RISK} patients are followed beyond {time} = {thin:.4g}, where the time "
            f"model puts {share:.0%} of the times."
        )
        advice = "Set a horizon that more patients reach."
    else:
        state = f"{np.sum(w >= horizon):,} patients are followed to the horizon, {time} = {horizon:.4g}."
        share = stranded(horizon)
        advice = (
            f"But {share:.0%} of patients are expected to outlast it with covariates that leave under a "
            f"{_HOPELESS:.0%} chance of being followed so far. Set an earlier horizon."
        )
    if share > _UNSEEN:
        message = f"{state} {advice} As it is, ζ leans on the outcome model where it was hardly observed."
        bounded = np.isfinite(laws.time.bounds(rows.profiles.z)[1]).all()
        mild = bounded and share <= _UNSEEN_IF_BOUNDED
        earlier = (float(f"{t:.3g}") for t in np.quantile(w, np.linspace(AUTO_HORIZON, 0.3, 7)))
        sound = (t for t in earlier if t <= min(thin, horizon or thin) and stranded(t) <= _UNSEEN / 2)
        remedy = {} if (latest := next(sound, None)) is None else {"horizon": latest}
        return Check(NAMES[0], "note" if mild else "warning", message, plot, None, remedy)
    return Check(NAMES[0], "ok", state, plot)


def _effects(analysis: Analysis) -> tuple[str, Floats]:
    """Return the name of the quantity whose stability is checked, and each row's influence on it.

    It is ζ, except under the rank score, where ζ hardly moves and the mean width or bound is used.
    """
    side = analysis.options.side
    if not analysis.options.scoring.kind.equal_tails:
        return "ζ", analysis.zeta_influence
    rows = analysis.solution.rows.thinned(_WIDTH_ROWS)

    def mean(lower: Floats, upper: Floats) -> Floats:
        values = upper - lower if side == "both" else lower if side == "lower" else upper
        return np.average(values[:, None], 0, rows.weight)

    return "the mean width" if side == "both" else "the mean bound", summary_influence(analysis, rows, mean)


def influence_check(analysis: Analysis, named: bool) -> Check:
    """Check whether any one patient moves the intervals too much.

    Influences are compared with a standard error that omits the largest few, which would otherwise mask
    themselves.
    """
    rows, (measure, each) = analysis.solution.rows, _effects(analysis)
    effects, unit = patient_sums(each, rows), "row" if rows.cluster is None else "patient"
    errors = np.sqrt(np.sort(effects**2, axis=0)[:-_SUSPECTS].sum(0))
    if not errors.all():
        return Check(NAMES[1], "skipped", f"Too few {unit}s have any effect on {measure} to compare them.")
    scaled = effects / errors
    own = np.arange(len(effects)), np.abs(scaled).argmax(1)
    values = scaled[own]
    # In a small group even a normal sample's most extreme row moves ζ by more than a standard error.
    size = min(patients_among(rows, group.members(rows)) for group in analysis.grouping.groups)
    limit = max(1.0, float(chdtri(1, 1e-4 / size) - 1) / np.sqrt(2 * size))
    # So does a patient who has more than their share of the rows, or of the weight.
    weights = patient_sums(np.ones(len(rows)), rows)
    values = values / np.maximum(weights / np.sqrt(np.mean(weights**2)), 1.0)
    largest = np.argsort(-np.abs(values))[:_SUSPECTS]
    index = analysis.study.table.index[np.unique(rows.patient, return_index=True)[1]]
    suspects = largest[np.abs(values[largest]) > limit]
    marked = {k: str(index[k]) if named else "" for k in [largest[0], *suspects]}
    plot = partial(plots.influence, values, marked, limit, measure, unit)
    k = largest[0]
    effect = f"{abs(effects[own][k]):.2g}, or {abs(scaled[own][k]):.2f} standard errors"
    if not len(suspects):
        allowed = ", for its weight," if np.ptp(weights) else ""
        message = f"No {unit}{allowed} moves {measure} by more than about {effect}."
        return Check(NAMES[1], "ok", message, plot)
    message = (
        f"One {unit} alone moves {measure} by about {effect}. Check for a recording error. If the values are "
        "real, keep them, under an outcome model with heavier tails. "
        f"See {name_rows(index[suspects], np.ones(len(suspects), bool))}."
    )
    remedy = Adviser(analysis, "outcome").outcome(departure="heavy")
    return Check(NAMES[1], "warning", message, plot, None, remedy)


def convergence_check(analysis: Analysis) -> Check:
    solution = analysis.solution
    caveats = [n for role, fitted in solution.estimates.items() for n in estimate_notices(role, fitted)]
    if faults := solution_notices(solution):
        return Check(NAMES[2], "warning", " ".join(faults + caveats))
    distances = [fitted.optimum.distance for fitted in solution.estimates.values()]
    distance = max(*distances, solution.root.distance if solution.root else 0.0)
    message = f"Every equation is solved to within {distance:.1g} standard errors."
    if check := solution.grid_check:
        message += f" A coarser grid moves ζ by {check.error:.1g}, where {check.tolerance:.1g} is negligible."
        if not check.accurate:
            caveats.append("A shorter horizon usually makes the grid more accurate.")
            if analysis.options.calibration == "model":  # no guard makes up for it
                return Check(NAMES[2], "warning", " ".join([message, *caveats]))
    return Check(NAMES[2], "note" if caveats else "ok", " ".join([message, *caveats]))
