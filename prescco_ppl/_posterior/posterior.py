"""`prescco_ppl.posterior`: a working model's draws, as a tree for ArviZ."""

from typing import Literal

import numpy as np
import xarray as xr
from numpyro.diagnostics import split_gelman_rubin

from .._arguments import check_choice, check_count
from .._errors import ConvergenceError, ModelError, warn
from .._fit.fit import Fit, analysis_of
from .._models.laws import TITLES
from .._progress import bar_wanted, progress_bar
from .sampling import Posterior
from .trees import draws_tree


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


def _warn_of_chains(thetas: np.ndarray, diverging: np.ndarray) -> None:
    if diverging.any():
        warn(f"{diverging.sum()} NUTS transitions diverged, so the draws may be biased. Try firmer priors.")
    if not (worst := split_gelman_rubin(thetas).max()) < 1.05:
        warn(f"The NUTS chains disagree (R-hat {worst:.2f}). Take more draws, or simplify the model.")


def _row_groups(
    target: Posterior, thetas: np.ndarray, rng: np.random.Generator, progress: bool | None
) -> dict[str, xr.Dataset]:
    """The groups that hold a value for each patient. `thetas` is by (chain, draw, parameter)."""
    rows, shape = target.solution.rows, thetas.shape[:2]
    values, replicates = np.empty((2, *shape, len(rows)))
    with progress_bar("Predicting", shape[0] * shape[1], progress) as step:
        for index in np.ndindex(shape):
            step("draws")
            law = target.law.at(thetas[index])
            values[index], replicates[index] = target.likelihood.rows(law)[0], target.replicate(law, rng)
    if not np.isfinite(values).all() or np.isnan(replicates).any():
        raise ConvergenceError(
            f"Some draws of the {TITLES[target.role]} are impossible for these data, so the normal "
            "approximation is poor. Use method='nuts'."
        )
    if target.role == "outcome":
        name, observed, constants = "y", rows.y, {"time": rows.x, "known": ~rows.censored * 1}
    else:
        # ArviZ looks for a censored variable's status under the variable's own name. The replicates are not
        # cut at the horizon, since its survival plot would count all that tie there as one.
        name, observed, constants = "t", rows.x, {"t": target.exact * 1}

    def group(arrays: dict[str, np.ndarray]) -> xr.Dataset:
        size = next(iter(arrays.values())).shape
        dims = ("chain", "draw", "patient")[-len(size) :]
        coords = {dim: np.arange(length) for dim, length in zip(dims, size, strict=True)}
        return xr.Dataset({key: (dims, array) for key, array in arrays.items()}, coords)

    return {
        "log_likelihood": group({name: values}),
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
) -> xr.DataTree:
    """Draw from the posterior of one working model, for criticism and comparison in ArviZ.

    The posterior is under the model's own priors. The outcome's likelihood is that of every patient, with the
    time-to-event model held at its estimate. The draws play no part in ζ; for its spread, see `bootstrap`.

    Parameters
    ----------
    fit
        The result of `prescco_ppl.fit`.
    model
        Which working model.
    method
        "laplace" gives independent draws from a normal approximation, as one chain with no R-hat.
    draws
        How many; under "nuts", in each chain.
    chains
        The number of NUTS chains.
    seed
        Of the draws.
    progress
        Whether to show a progress bar. By default, long work shows one in a terminal or notebook.

    Returns
    -------
    xarray.DataTree
        With the groups posterior, log_likelihood, posterior_predictive, observed_data and constant_data, and
        under "nuts" sample_stats. The response is "y" for the outcome, and otherwise "t".
    """
    check_choice("method", method, ("laplace", "nuts"))
    draws, chains = check_count("draws", draws, 10), check_count("chains", chains, 1)
    target, rng = _target(fit, model), np.random.default_rng(check_count("seed", seed, 0))
    groups = {}
    if method == "nuts":
        thetas, statistics = target.nuts(rng, draws, chains, bar_wanted(progress))
        _warn_of_chains(thetas, statistics["diverging"])
        groups["sample_stats"] = xr.Dataset(
            {key: (("chain", "draw"), array) for key, array in statistics.items()},
            {"chain": np.arange(chains), "draw": np.arange(draws)},
        )
    elif target.mode.flat.size:
        raise ConvergenceError(
            f"The posterior of the {TITLES[model]} is far from normal in some direction. Use method='nuts'."
        )
    else:
        thetas = target.laplace(rng, draws)[None]
    values = target.law.report(thetas.reshape(-1, thetas.shape[-1]))
    return draws_tree(
        [f"{model}.{name}" for name in target.law.names],
        values.reshape(chains, draws, -1) if method == "nuts" else values,
        method,
        groups=groups | _row_groups(target, thetas, rng, progress),
        attrs={"model": model, "seed": seed},
    )
