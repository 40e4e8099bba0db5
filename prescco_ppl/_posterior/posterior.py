"""`prescco_ppl.posterior`: a working model's draws, as a tree for ArviZ."""

from typing import Literal

import numpy as np
import xarray as xr
from numpyro.diagnostics import split_gelman_rubin

from .._arguments import check_choice, check_count
from .._arrays import Floats
from .._errors import ConvergenceError, ModelError
from .._estimation.errors.variance import patient_sums
from .._fit.fit import Fit, analysis_of
from .._models.laws import TITLES
from .._progress import bar_wanted, progress_bar
from .._study.refusals import PENALISED_POSTERIOR, chosen, refuse
from .resampling import resampled
from .sampling import Posterior
from .trees import draws_tree

_ACCEPTANCES = (0.9, 0.99)  # NUTS is run again with the second, and so with shorter steps, if it fails
_MOST_R_HAT = 1.05


def _target(fit: Fit, model: str) -> Posterior:
    if not isinstance(fit, Fit):
        raise ModelError(f"posterior needs the result of fit(), not a {type(fit).__name__}.")
    check_choice("model", model, ("outcome", "time", "censoring"))
    target = Posterior(analysis_of(fit, "posterior").solution, model)
    if target.law is None:
        raise ModelError("No patient is censored before the horizon, so there is no censoring model.")
    if not len(target.law.theta):
        raise ModelError(f"Every parameter of the {TITLES[model]} is fixed, so there is nothing to draw.")
    return target


def _laplace(target: Posterior, rng: np.random.Generator, draws: int, progress: bool | None) -> Floats:
    with progress_bar("Drawing", shown=progress):
        thetas = None if target.mode.flat.size else resampled(target.log_density, target.mode, rng, draws)
    if thetas is None:
        remedy = (
            "method='nuts'" if target.solution.rows.plain else "a simpler model, or prescco_ppl.bootstrap"
        )
        raise ConvergenceError(
            f"The posterior of the {TITLES[target.role]} is far from normal in some direction. Use {remedy}."
        )
    return thetas[None]


def _nuts(
    target: Posterior, rng: np.random.Generator, draws: int, chains: int, progress: bool | None
) -> tuple[Floats, dict[str, np.ndarray]]:
    for acceptance in _ACCEPTANCES:
        thetas, statistics = target.nuts(rng, draws, chains, acceptance, bar_wanted(progress))
        diverged, r_hat = statistics["diverging"].sum(), split_gelman_rubin(thetas).max()
        if not diverged and r_hat < _MOST_R_HAT:
            return thetas, statistics
    if diverged:
        raise ConvergenceError(
            f"{diverged} NUTS transitions of the {TITLES[target.role]} diverged even with short steps, so "
            "the draws may be biased. Use firmer priors or a simpler model."
        )
    raise ConvergenceError(
        f"The NUTS chains of the {TITLES[target.role]} disagree (R-hat {r_hat:.2f}). Take more draws, or "
        "simplify the model."
    )


def _row_groups(
    target: Posterior, thetas: Floats, rng: np.random.Generator, progress: bool | None, name: str
) -> dict[str, xr.Dataset]:
    """Build the ArviZ groups that hold a value for each row or patient.

    `thetas` has the shape (chains, draws, parameters).
    """
    rows, shape = target.solution.rows, thetas.shape[:2]
    values, replicates = np.empty((2, *shape, len(rows)))
    with progress_bar("Predicting", shape[0] * shape[1], progress) as step:
        for index in np.ndindex(shape):
            step("draws")
            law = target.law.at(thetas[index])
            values[index], replicates[index] = target.likelihood.rows(law)[0], target.replicate(law, rng)
    if not np.isfinite(values).all() or np.isnan(replicates).any():
        raise ConvergenceError(
            f"The {TITLES[target.role]} is undefined at some draws. Use firmer priors or a simpler model."
        )
    if target.role == "outcome":
        observed, constants = rows.y, {"time": rows.x, "known": ~rows.censored * 1}
    else:
        # ArviZ looks for a censored variable's status under the variable's own name. The replicates are not
        # cut at the horizon, since its survival plot would count all that tie there as one.
        observed, constants = rows.x, {name: target.exact * 1}

    if (recording := target.law.recording).step and not (recording.step % 1 or recording.origin % 1):
        # ArviZ tells a count from a measurement by its type.
        observed, replicates = observed.astype(int), replicates.clip(-(2.0**62), 2.0**62).astype(int)
    constants |= {"entry": rows.entry} if rows.delayed else {}
    constants |= {"weight": rows.weight} if np.ptp(rows.weight) else {}
    constants |= {} if rows.cluster is None else {"cluster": rows.patient}
    by_patient = patient_sums(values.reshape(-1, len(rows)).T, rows).T.reshape(*shape, -1)

    def group(arrays: dict[str, np.ndarray], unit: str = rows.unit) -> xr.Dataset:
        size = next(iter(arrays.values())).shape
        dims = ("chain", "draw", unit)[-len(size) :]
        coords = {dim: np.arange(length) for dim, length in zip(dims, size, strict=True)}
        return xr.Dataset({key: (dims, array) for key, array in arrays.items()}, coords)

    return {
        "log_likelihood": group({name: by_patient}, "patient"),
        "posterior_predictive": group({name: replicates}),
        "observed_data": group({name: observed.copy()}),
        "constant_data": group({key: array.copy() for key, array in constants.items()}),
    }


def posterior(
    fit: Fit,
    model: Literal["outcome", "time", "censoring"] = "outcome",
    *,
    method: Literal["laplace", "nuts"] = "laplace",
    draws: int = 1000,
    chains: int = 4,
    seed: int = 0,
    progress: bool | None = None,
    named: bool = False,
) -> xr.DataTree:
    """Draw from the posterior of one working model, for criticism and comparison in ArviZ.

    The posterior is under the model's own priors. The outcome's likelihood is that of every patient, with the
    time-to-event model held at its estimate. The draws play no part in ζ; for its spread, see `bootstrap`.

    Under a model's `cluster` or `weights` the log likelihood is each patient's weighted sum, so leave-one-out
    leaves out whole patients. The parameters' draws are then widened to the spread that the design implies.
    The other groups come from the draws before widening, which would overstate the cost of leaving one out.

    Parameters
    ----------
    fit
        The result of `prescco_ppl.fit`.
    model
        Which working model.
    method
        "laplace" proposes draws from a normal approximation with heavier tails, and resamples them by their
        importance weights so that they follow the posterior. They make one chain with no R-hat. "nuts" is
        refused under `cluster` or `weights`.
    draws
        How many; under "nuts", in each chain.
    chains
        The number of NUTS chains.
    seed
        Of the draws.
    progress
        Whether to show a progress bar. By default, long work shows one in a terminal or notebook.
    named
        Call the response by its column's name, which ArviZ then uses in titles.

    Returns
    -------
    xarray.DataTree
        With the groups posterior, log_likelihood, posterior_predictive, observed_data and constant_data, and
        under "nuts" sample_stats. Unless `named`, the response is "y" for the outcome, and otherwise "t".

    Raises
    ------
    ConvergenceError
        If the draws would not follow the posterior: it is too far from normal for "laplace", or under "nuts"
        a transition diverges or R-hat is 1.05 or more, even in a second run with shorter steps.
    """
    check_choice("method", method, ("laplace", "nuts"))
    draws, chains = check_count("draws", draws, 10), check_count("chains", chains, 1)
    target, rng = _target(fit, model), np.random.default_rng(check_count("seed", seed, 0))
    rows = target.solution.rows
    design = chosen(cluster=rows.cluster is not None, weights=np.ptp(rows.weight))
    refuse(design | chosen(method=method, **{PENALISED_POSTERIOR: target.law.penalty.scales}))
    column, letter = (fit.model.outcome, "y") if model == "outcome" else (fit.model.time, "t")
    groups = {}
    if method == "nuts":
        thetas, statistics = _nuts(target, rng, draws, chains, progress)
        groups["sample_stats"] = xr.Dataset(
            {key: (("chain", "draw"), array) for key, array in statistics.items()},
            {"chain": np.arange(chains), "draw": np.arange(draws)},
        )
    else:
        thetas = _laplace(target, rng, draws, progress)
    flat = thetas.reshape(-1, thetas.shape[-1])
    values = target.law.report(flat if rows.plain else target.widened(flat))
    return draws_tree(
        [f"{model}.{name}" for name in target.law.names],
        values.reshape(chains, draws, -1) if method == "nuts" else values,
        method,
        groups=groups
        | _row_groups(target, thetas, rng, progress, column.replace("/", ".") if named else letter),
        attrs={"model": model, "seed": seed}
        | ({} if rows.plain else {"widened": "for clusters and weights"}),
    )
