"""Whether ζ rests on enough follow-up, on more than a few rows, and on settled numerics."""

import numpy as np
from scipy.special import chdtri

from .._fit.analysis import Analysis
from .._study.notices import estimate_notices, solution_notices
from .._study.study import AUTO_HORIZON
from .findings import AtRisk, Finding, Influence

NAMES = ("follow-up", "influential rows", "convergence")
_AT_RISK = 5  # patients, below which follow-up is thin
_UNSEEN = 0.1  # the share of times that may lie where follow-up is thin
_UNSEEN_IF_BOUNDED = 0.25  # the same, where a bounded time model limits how far they reach
_HOPELESS = 0.01  # a chance of staying uncensored
_SUSPECTS = 3


def follow_up_finding(analysis: Analysis) -> Finding:
    rows, laws, time = analysis.solution.rows, analysis.solution.laws, analysis.study.setting.schema.time
    w, horizon = np.sort(analysis.study.table.w), rows.horizon
    evidence = AtRisk(time, w, horizon, _AT_RISK)
    if laws.censoring is None:
        return Finding(NAMES[0], "ok", "No patient is censored, so nothing is extrapolated.", None, evidence)
    thin = w[-min(_AT_RISK, len(w))]
    if horizon is None or thin < horizon:
        share = np.exp(laws.time.log_survival(thin, rows.z)).mean()
        state = (
            f"Fewer than {_AT_RISK} patients are followed beyond {time} = {thin:.4g}, where the time "
            f"model puts {share:.0%} of the times."
        )
        advice = f"Set a horizon of {min(thin, np.quantile(w, AUTO_HORIZON)):.4g} or less."
    else:
        state = f"{np.sum(w >= horizon):,} patients are followed to the horizon, {time} = {horizon:.4g}."
        hopeless = laws.censoring.log_survival(horizon, rows.z) < np.log(_HOPELESS)
        share = np.mean(hopeless * np.exp(laws.time.log_survival(horizon, rows.z)))
        advice = (
            f"But {share:.0%} of patients are expected to outlast it with covariates that leave under a "
            f"{_HOPELESS:.0%} chance of being followed so far. Set an earlier horizon."
        )
    if share > _UNSEEN:
        message = f"{state} {advice} As it is, ζ leans on the outcome model where it was hardly observed."
        bounded = np.isfinite(laws.time.bounds(rows.profiles)[1]).all()
        mild = bounded and share <= _UNSEEN_IF_BOUNDED
        return Finding(NAMES[0], "note" if mild else "warning", message, None, evidence)
    return Finding(NAMES[0], "ok", state, None, evidence)


def influence_finding(analysis: Analysis) -> Finding:
    """Effects are measured against a standard error without the largest few, which would mask them."""
    effects, index = analysis.zeta_influence, analysis.study.table.index
    scaled = effects / np.sqrt(np.sort(effects**2, axis=0)[:-_SUSPECTS].sum(0))
    own = np.arange(len(effects)), np.abs(scaled).argmax(1)
    values = scaled[own]
    # In a small group even a normal sample's most extreme row moves ζ by more than a standard error.
    size = min(int(group.members(analysis.solution.rows).sum()) for group in analysis.grouping.groups)
    limit = max(1.0, float(chdtri(1, 1e-4 / size) - 1) / np.sqrt(2 * size))
    largest = np.argsort(-np.abs(values))[:_SUSPECTS]
    evidence = Influence([str(label) for label in index[largest]], largest, values, limit)
    k = largest[0]
    effect = f"{abs(effects[own][k]):.2g}, or {abs(values[k]):.2f} standard errors"
    if abs(values[k]) <= limit:
        return Finding(
            NAMES[1], "ok", f"No row moves ζ by more than about {effect} (row {index[k]}).", None, evidence
        )
    others = [str(index[j]) for j in largest[1:] if abs(values[j]) > limit]
    message = (
        f"Row {index[k]} alone moves ζ by about {effect}"
        + (f"; next come {' and '.join(others)}" if others else "")
        + ". Check for a recording error. If the values are real, keep them and use a heavy-tailed "
        "outcome model such as student_t."
    )
    return Finding(NAMES[1], "warning", message, None, evidence)


def convergence_finding(analysis: Analysis) -> Finding:
    solution = analysis.solution
    caveats = [n for role, fitted in solution.estimates.items() for n in estimate_notices(role, fitted)]
    if faults := solution_notices(solution):
        return Finding(NAMES[2], "warning", " ".join(faults + caveats))
    distances = [fitted.optimum.distance for fitted in solution.estimates.values()]
    distance = max(*distances, solution.root.distance if solution.root else 0.0)
    message = f"Every equation is solved to within {distance:.1g} standard errors."
    if check := solution.grid_check:
        message += f" A coarser grid moves ζ by {check.error:.1g}, where {check.tolerance:.1g} is negligible."
    return Finding(NAMES[2], "note" if caveats else "ok", " ".join([message, *caveats]))
