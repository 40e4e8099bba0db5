"""`prescco_ppl.bootstrap`."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import Literal

import numpy as np
import xarray as xr

from .._arguments import check_centiles, check_choice, check_count, check_probability
from .._arrays import Floats, Mask
from .._errors import ConvergenceError, warn
from .._estimation.errors.ranges import ranges_of
from .._estimation.errors.variance import patient_sums
from .._fit.analysis import Analysis, parameter_values
from .._fit.fit import Fit, analysis_of
from .._posterior.trees import draws_tree
from .._progress import reported
from .._workers import Executors, run_tasks
from .resampling import Draw, Resampler, gather

_MOST_FAILED = 0.1  # the share of the draws that may fail, before the others no longer stand for the study
_MOST_UNSEEN = 1 / 3  # a part of an error that the draws may miss, which makes theirs 6% too small


def _names(analysis: Analysis, centiles: list[float]) -> list[str]:
    grouping = analysis.grouping
    groups = [""] if grouping.by is None else [f"{label}, " for label in grouping.labels]
    offsets = [f"offset[{group}{centile:.15g}]" for group in groups for centile in centiles]
    return [*parameter_values(analysis.solution), *grouping.names("zeta"), *offsets]


def _between_sites(analysis: Analysis, count: int) -> Mask:
    """Which of a draw's values owe much of their error to which sites the study has. No draw changes that."""
    solution, unseen = analysis.solution, np.zeros(count, bool)
    start = 0
    for role, law in solution.laws._asdict().items():
        if law is None:
            continue
        own = slice(start, start + len(law.names))
        if law.penalty.scales:
            errors = analysis.parameters["se"].to_numpy()[own]
            unseen[own] = solution.estimates[role].shared_errors(law) > _MOST_UNSEEN * errors
            unseen[own] |= law.of_scales(law.penalty.scales)
        start = own.stop
    return unseen


def _multiplied(analysis: Analysis, fitted: Draw, shares: Floats, draws: int, seed: int) -> Floats:
    """The estimates plus the patients' influence values, each times a standard normal multiplier."""
    influence = np.hstack([analysis.parameter_influence(), analysis.zeta_influence])
    if shares.size:
        offsets = fitted.values[influence.shape[1] :]
        influence = np.hstack([influence, analysis.centile_influence(shares, offsets)])
    influence = patient_sums(influence, analysis.solution.rows)
    rng = np.random.default_rng(seed)
    return fitted.values + [rng.standard_normal(len(influence)) @ influence for _ in range(draws)]


def _summary(
    names: list[str], fitted: Draw, draws: Draw, failed: int, tail: float, ranges: Floats
) -> xr.Dataset:
    """Compute standard errors and intervals from the draws.

    A value that the data did not pin down counts as infinite, on whichever side widens the interval, and so
    does a failed draw. Every limit is then cut at `ranges`, the ends of each value's range.
    """
    loose, estimate = draws.loose | fitted.loose, fitted.values
    with np.errstate(invalid="ignore", over="ignore"):
        lower, upper = (
            np.quantile(np.r_[np.where(loose, far, draws.values), np.full((failed, len(names)), far)], at, 0)
            for far, at in ((-np.inf, tail), (np.inf, 1 - tail))
        )
        lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
        columns = {
            "estimate": estimate,
            "se": np.where(loose.any(0), np.inf, draws.values.std(0, ddof=1)),
            "percentile_lower": np.clip(lower, *ranges),
            "percentile_upper": np.clip(upper, *ranges),
            "basic_lower": np.clip(2 * estimate - upper, *ranges),
            "basic_upper": np.clip(2 * estimate - lower, *ranges),
            "unsettled": loose.sum(0),
        }
    return xr.Dataset({name: ("parameter", column) for name, column in columns.items()}, {"parameter": names})


def _failure_notices(failures: dict[int, str], draws: int) -> list[str]:
    """Say why some draws failed, or refuse to go on if too many did."""
    if not failures:
        return []
    listed = " ".join(
        f"In {count:,}: {reason}" for reason, count in Counter(failures.values()).most_common(3)
    )
    found = f"{len(failures):,} of {draws:,} bootstrap draws failed. {listed}"
    remedy = "Merge rare categories, simplify the model, or use method='multiplier'."
    if len(failures) > _MOST_FAILED * draws:
        raise ConvergenceError(f"{found} Errors from the other draws could be too small. {remedy}")
    return [f"{found} The intervals allow for any value in those, and so are wider. {remedy}"]


@reported("Bootstrap")
def bootstrap(
    fit: Fit,
    draws: int = 500,
    *,
    seed: int = 0,
    method: Literal["resample", "multiplier"] = "resample",
    centiles: Sequence[float] = (),
    confidence: float = 0.95,
    executor: Executors = None,
    workers: int = 1,
    progress: bool | None = None,
) -> xr.DataTree:
    """Bootstrap the half-length and the parameters of all the working models.

    Parameters
    ----------
    fit
        A result of `prescco_ppl.fit`. Its options apply in every draw; its horizon, and the adjusted level
        of a small-sample correction, are held fixed.
    draws
        How many to attempt.
    seed
        With a draw's number it settles that draw, wherever the draw is run.
    method
        "resample" draws patients, with all their rows, and fits everything again. "multiplier" fits nothing:
        it perturbs the estimates by their influence values, and so reproduces the fit's standard errors.
    centiles
        Centiles, between 0 and 100, whose offsets, as in `Fit.centiles`, are drawn too.
    confidence
        Of the percentile and basic intervals.
    executor
        A `concurrent.futures` executor or a `dask.distributed` client to run on.
    workers
        In place of an executor, the number of processes to start. By default the work stays in this one.
    progress
        Whether to show a progress bar. By default, long work shows one in a terminal or notebook.

    Returns
    -------
    DataTree
        The group "posterior" holds the draws that succeeded, "summary" the standard errors and intervals,
        and "failures" the reason for each draw that failed. The attribute "failed" counts those. With
        pooled sites, the parameters whose error depends on which sites the study has are left out.

    Raises
    ------
    ConvergenceError
        If over a tenth of the draws fail.
    """
    analysis = analysis_of(fit, "bootstrap")
    draws, seed = check_count("draws", draws, 2), check_count("seed", seed, 0)
    confidence, wanted = check_probability("confidence", confidence), check_centiles(centiles)
    check_choice("method", method, ("resample", "multiplier"))
    names, shares = _names(analysis, wanted), np.array(wanted) / 100
    fitted = gather(analysis, shares, by_rivals=True)

    results: dict[int, Draw | str]
    if method == "multiplier":
        values = _multiplied(analysis, fitted, shares, draws, seed)
        results = {number: Draw(row, fitted.loose) for number, row in enumerate(values)}
    else:
        work = Resampler.draw, Resampler.of(analysis, shares, seed), range(draws)
        results = dict(run_tasks(*work, title="Draws", executor=executor, workers=workers))
    kept = {number: draw for number, draw in results.items() if isinstance(draw, Draw)}
    failures = {number: reason for number, reason in results.items() if isinstance(reason, str)}
    notices = _failure_notices(failures, draws)

    shown = ~_between_sites(analysis, len(names))
    names, fitted = list(compress(names, shown)), Draw(fitted.values[shown], fitted.loose[shown])
    stacked = Draw(*(np.array(part)[:, shown] for part in zip(*kept.values(), strict=True)))
    zetas = analysis.grouping.names("zeta")
    ranges = ranges_of(names, analysis.solution.laws, zetas, analysis.options.least_zeta)
    summary = _summary(names, fitted, stacked, len(failures), (1 - confidence) / 2, ranges)
    summary.attrs["confidence"] = confidence
    reasons = xr.Dataset(
        {"reason": ("draw", np.array(list(failures.values()), str))}, {"draw": np.array(list(failures), int)}
    )
    if loose := [f"{name} ({count:,})" for name, count in summary["unsettled"].to_series().items() if count]:
        notices.append(
            f"These parameters were not pinned down, in so many draws: {', '.join(loose)}. Their standard "
            "errors are infinite. If you need those, merge rare categories or simplify the model."
        )
    if not shown.all():
        notices.append(
            "The draws keep the study's own sites, so they leave out the sites' sd and every parameter whose "
            "error comes largely from which sites the study has. Take those from summary()."
        )
    warn(*notices)
    attrs = {"draws": draws, "failed": len(failures), "seed": seed, "notices": "\n".join(notices)}
    kind, groups = "bootstrap" if method == "resample" else method, {"summary": summary, "failures": reasons}
    tree = draws_tree(names, stacked.values[None], kind, groups, attrs)
    tree["posterior"] = tree["posterior"].to_dataset().assign_coords(draw=list(kept))
    return tree
