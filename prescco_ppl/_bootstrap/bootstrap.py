"""`prescco_ppl.bootstrap`."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr

from .._arguments import check_centiles, check_choice, check_count, check_probability
from .._arrays import Floats
from .._errors import ConvergenceError, warn
from .._estimation.errors.variance import patient_sums
from .._fit.analysis import Analysis, parameter_values
from .._fit.fit import Fit, analysis_of
from .._posterior.trees import draws_tree
from .._progress import reported
from .._study.sites import bootstrap_notices
from .._workers import Executors, run_tasks
from .resampling import Draw, Resampler, gather

_BLOCK = 1 << 22  # multipliers held at a time


def _names(analysis: Analysis, centiles: list[float]) -> list[str]:
    grouping = analysis.grouping
    groups = [""] if grouping.by is None else [f"{label}, " for label in grouping.labels]
    offsets = [f"offset[{group}{centile:.15g}]" for group in groups for centile in centiles]
    return [*parameter_values(analysis.solution), *grouping.names("zeta"), *offsets]


def _multiplied(analysis: Analysis, fitted: Draw, shares: Floats, draws: int, seed: int) -> Floats:
    """The estimates plus the patients' influence values, each times a standard normal multiplier."""
    influence = np.hstack([analysis.parameter_influence(), analysis.zeta_influence])
    if shares.size:
        offsets = fitted.values[influence.shape[1] :]
        influence = np.hstack([influence, analysis.centile_influence(shares, offsets)])
    influence = patient_sums(influence, analysis.solution.rows)
    rng, step = np.random.default_rng(seed), max(1, _BLOCK // len(influence))
    sizes = (min(step, draws - start) for start in range(0, draws, step))
    return fitted.values + np.vstack(
        [rng.standard_normal((size, len(influence))) @ influence for size in sizes]
    )


def summarise(names: list[str], fitted: Draw, draws: Draw, confidence: float) -> xr.Dataset:
    """Compute standard errors and intervals from the draws.

    A value that the data did not pin down counts as infinite, on whichever side widens the interval.
    """
    loose, tail, estimate = draws.loose | fitted.loose, (1 - confidence) / 2, fitted.values
    with np.errstate(invalid="ignore", over="ignore"):
        lower, upper = (
            np.quantile(np.where(loose, far, draws.values), share, axis=0)
            for far, share in ((-np.inf, tail), (np.inf, 1 - tail))
        )
        lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
        columns = {
            "estimate": estimate,
            "se": np.where(loose.any(0), np.inf, draws.values.std(0, ddof=1)),
            "percentile_lower": lower,
            "percentile_upper": upper,
            "basic_lower": 2 * estimate - upper,
            "basic_upper": 2 * estimate - lower,
            "unsettled": loose.sum(0),
        }
    variables = {name: ("parameter", column) for name, column in columns.items()}
    return xr.Dataset(variables, {"parameter": names}, {"confidence": confidence})


def _failure_notice(failures: dict[int, str], draws: int) -> str:
    reasons = Counter(failures.values()).most_common(3)
    listed = " ".join(f"In {count:,}: {reason}" for reason, count in reasons)
    return f"{len(failures):,} of {draws:,} bootstrap draws failed. {listed}"


def _notices(summary: xr.Dataset, failures: dict[int, str], draws: int) -> list[str]:
    notices = []
    if failures:
        notices.append(
            f"{_failure_notice(failures, draws)} Errors and intervals come from the other draws, and may "
            "be too narrow. The group 'failures' has every reason."
        )
    if loose := [f"{name} ({count:,})" for name, count in summary["unsettled"].to_series().items() if count]:
        notices.append(
            f"These parameters were not pinned down, in so many draws: {', '.join(loose)}. Their standard "
            "errors are infinite. The draws are kept, since the fitted laws and ζ are settled."
        )
    return notices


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
        and "failures" the reason for each draw that failed. The attribute "failed" counts those.

    Raises
    ------
    ConvergenceError
        If fewer than two draws succeed.
    """
    analysis = analysis_of(fit, "bootstrap")
    draws, seed = check_count("draws", draws, 2), check_count("seed", seed, 0)
    confidence, wanted = check_probability("confidence", confidence), check_centiles(centiles)
    check_choice("method", method, ("resample", "multiplier"))
    names, shares = _names(analysis, wanted), np.array(wanted) / 100
    fitted = gather(analysis, shares)

    results: dict[int, Draw | str]
    if method == "multiplier":
        values = _multiplied(analysis, fitted, shares, draws, seed)
        results = {number: Draw(row, fitted.loose) for number, row in enumerate(values)}
    else:
        resampler = Resampler.of(analysis, shares, seed)
        results = dict(
            run_tasks(
                Resampler.draw,
                resampler,
                range(draws),
                title="Bootstrap",
                executor=executor,
                workers=workers,
                progress=progress,
            )
        )
    kept = {number: draw for number in range(draws) if isinstance(draw := results[number], Draw)}
    failures = {number: reason for number in range(draws) if isinstance(reason := results[number], str)}
    if len(kept) < 2:
        raise ConvergenceError(_failure_notice(failures, draws))

    stacked = Draw(*map(np.array, zip(*kept.values(), strict=True)))
    summary = summarise(names, fitted, stacked, confidence)
    reasons = xr.Dataset(
        {"reason": ("draw", np.array(list(failures.values()), str))}, {"draw": np.array(list(failures), int)}
    )
    notices = _notices(summary, failures, draws) + bootstrap_notices(analysis.solution.laws)
    for notice in notices:
        warn(notice)
    tree = draws_tree(
        names,
        stacked.values,
        "bootstrap" if method == "resample" else "multiplier",
        groups={"summary": summary, "failures": reasons},
        attrs={"draws": draws, "failed": len(failures), "seed": seed, "notices": "\n".join(notices)},
    )
    tree["posterior"] = tree["posterior"].to_dataset().assign_coords(draw=list(kept))
    return tree
