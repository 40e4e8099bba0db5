"""The caveats that come with a fit, in words."""

import numpy as np

from .._estimation.likelihood import Estimate
from .._estimation.solution import Solution
from .study import Study
from .supports import TITLES


def unsettled(fitted: Estimate) -> np.ndarray:
    """Which of a law's reported parameters move along a direction in which its likelihood is flat."""
    law, optimum = fitted.law, fitted.optimum
    if not optimum.flat.size:
        return np.zeros(len(law.names), bool)
    steps = np.vstack(
        [np.zeros(len(law.theta)), 0.25 * optimum.flat.T, -0.25 * optimum.flat.T, 0.25 * optimum.directions.T]
    )
    values = law.report(law.theta + steps)
    flat, regular = np.split(np.abs(values[1:] - values[0]), [2 * optimum.flat.shape[1]])
    return ~(flat.max(0) <= 3 * np.linalg.norm(regular, axis=0))


def estimate_notices(role: str, fitted: Estimate) -> list[str]:
    notices = []
    if fitted.optimum.flat.size:
        names = [name for name, loose in zip(fitted.law.names, unsettled(fitted), strict=True) if loose]
        notices.append(
            f"In the {TITLES[role]}, the data do not pin down {', '.join(names) or 'every parameter'}: the "
            "likelihood is flat there, or highest at the edge of the range. The fitted law is its limit, "
            "and those parameters are held where they stopped. A simpler model or estimation='map' avoids "
            "this."
        )
    if fitted.optimum.rough:
        notices.append(
            f"The likelihood of the {TITLES[role]} is not smooth. Its fit is within "
            f"{fitted.optimum.distance:.1g} standard errors of the maximum, and its errors are approximate."
        )
    return notices


def study_notices(study: Study, estimates: dict[str, Estimate]) -> list[str]:
    """The caveats of the rows and of the likelihood fits."""
    setting, rows, notices = study.setting, study.rows, []
    if setting.zero_time is not None and (zeros := int((study.table.w == 0).sum())):
        notices.append(
            f"{setting.schema.time!r} is zero in {zeros:,} of the rows. A time of zero counts as "
            f"{setting.zero_time:.4g}, half the smallest positive time."
        )
    longest, time = study.table.w.max(), estimates["time"].law
    if rows.censored.any() and (setting.horizon is None or setting.horizon > longest):
        z = rows.z[:: max(1, len(rows) // 1000)]
        beyond = float(np.mean(np.exp(time.log_survival(longest, z))))
        if beyond > (0.25 if np.isfinite(time.bounds(z)[1]).all() else 0.01):
            notices.append(
                f"The fit extrapolates: the time-to-event model puts {beyond:.0%} of events after the "
                f"longest follow-up, {longest:.4g}, where the outcome model was never observed. Set a "
                "horizon within follow-up, or horizon='auto' with an unbounded time model."
            )
    return notices + [
        notice for role, fitted in estimates.items() for notice in estimate_notices(role, fitted)
    ]


def solution_notices(solution: Solution) -> list[str]:
    check = solution.grid_check
    if check is None or check.accurate:
        return []
    return [
        f"The half-length still moves by {check.error:.2g} between the two finest grids, where "
        f"{check.tolerance:.2g} would be negligible. The outcome may be almost determined by the time, or "
        "the fit may lean on times beyond follow-up; a shorter horizon helps with both."
    ]
