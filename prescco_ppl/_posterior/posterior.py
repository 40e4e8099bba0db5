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
from .._progress import progress_bar, reported
from .._study.refusals import PENALISED_POSTERIOR, chosen, refuse
from .sampling import Posterior, resampled
from .trees import draws_tree, group_of

_ACCEPTANCES = (0.9, 0.99)  # NUTS is run again with the second, and so with shorter steps, if it fails
_MOST_R_HAT = 1.05


def _laplace(target: Posterior, rng: np.random.Generator, draws: int) -> Floats:
    thetas = None if target.mode.flat.size else resampled(target.log_densities, target.mode, rng, draws)
    if thetas is None:
        remedy = "method='nuts'" if target.solution.rows.plain else "a simpler model, or pp.bootstrap"
        raise ConvergenceError(
            f"The posterior of the {TITLES[target.role]} is far from normal in some direction. Use {remedy}."
        )
    return thetas[None]


def _nuts(target: Posterior, rng: np.random.Generator, draws: int, chains: int) -> dict[str, np.ndarray]:
    for acceptance in _ACCEPTANCES:
        with progress_bar("Chains", chains) as step:
            runs = []
            for _ in range(chains):
                runs.append(target.chain(rng, draws, acceptance))
                step("")
        found = {name: np.stack([run[name] for run in runs]) for name in runs[0]}
        diverged, r_hat = found["diverging"].sum(), split_gelman_rubin(found["theta"]).max()
        if not diverged and r_hat < _MOST_R_HAT:
            return found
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
    target: Posterior, thetas: Floats, rng: np.random.Generator, name: str
) -> dict[str, xr.Dataset]:
    """The ArviZ groups that hold a value for each row or patient, given (chains, draws, parameters)."""
    rows, shape = target.solution.rows, thetas.shape[:2]
    values, replicates = target.log_likelihoods(np.concatenate(thetas)), np.empty((*shape, len(rows)))
    with progress_bar("Predicting", shape[0] * shape[1]) as step:
        for index in np.ndindex(shape):
            step("draws")
            replicates[index] = target.replicate(target.law.at(thetas[index]), rng)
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
    by_patient = patient_sums(values, rows).T.reshape(*shape, -1)
    return {
        "log_likelihood": group_of({name: by_patient}, "chain", "draw", "patient"),
        "posterior_predictive": group_of({name: replicates}, "chain", "draw", rows.unit),
        "observed_data": group_of({name: observed.copy()}, rows.unit),
        "constant_data": group_of({key: array.copy() for key, array in constants.items()}, rows.unit),
    }


@reported("Drawing")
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
    check_choice("model", model, ("outcome", "time", "censoring"))
    check_choice("method", method, ("laplace", "nuts"))
    draws, chains = check_count("draws", draws, 10), check_count("chains", chains, 1)
    rng = np.random.default_rng(check_count("seed", seed, 0))
    target = Posterior(analysis_of(fit, "posterior").solution, model)
    rows, law = target.solution.rows, target.law
    if law is None:
        raise ModelError("No patient is censored before the horizon, so there is no censoring model.")
    if not len(law.theta):
        raise ModelError(f"Every parameter of the {TITLES[model]} is fixed, so there is nothing to draw.")
    design = chosen(cluster=rows.cluster is not None, weights=np.ptp(rows.weight))
    refuse(design | chosen(method=method, **{PENALISED_POSTERIOR: law.penalty.scales}))

    found = _nuts(target, rng, draws, chains) if method == "nuts" else {"theta": _laplace(target, rng, draws)}
    thetas = found.pop("theta")
    column, letter = (fit.model.outcome, "y") if model == "outcome" else (fit.model.time, "t")
    groups = _row_groups(target, thetas, rng, column.replace("/", ".") if named else letter)
    if found:
        groups["sample_stats"] = group_of(found, "chain", "draw")
    values = law.report(np.concatenate(thetas) if rows.plain else target.widened(thetas[0]))
    names = [f"{model}.{name}" for name in law.names]
    attrs = {"model": model, "seed": seed} | ({} if rows.plain else {"widened": "for clusters and weights"})
    return draws_tree(names, values.reshape(*thetas.shape[:2], -1), method, groups, attrs)
