"""Fitting the three working models and β, on a grid that checks its own accuracy."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats
from .._data.observations import Observations
from .._errors import ConvergenceError, ModelError
from .._models.law import Law
from .._models.laws import TITLES, Laws
from .._models.tails import Tail
from .._numerics.optimise import Optimum
from .._progress import Progress, silent
from .._scores.scoring import Scoring
from .accuracy import GridCheck, check_grid
from .errors.slopes import score_jacobian
from .grids.times import Resolution
from .likelihood.penalised import estimate_penalised
from .likelihood.rows import (
    Estimate,
    Likelihood,
    complete_case_likelihood,
    estimate,
    observed_likelihood,
    time_likelihood,
)
from .likelihood.smoothing import estimate_smooth
from .sparcc import Root, outer_jacobian, solve_sparcc
from .state import State

REFINEMENTS = 2


def _fit(likelihood: Likelihood, law: Law, role: str, warm: bool) -> Estimate:
    """Maximise one working model's likelihood, allowing for its penalty if it has one.

    A hand-written model may have several maxima, which are searched unless `warm` says that `law` is near the
    fit.
    """
    method = estimate_smooth if law.penalty.smooth else estimate_penalised if law.penalty else estimate
    return method(likelihood, law, f"the {TITLES[role]}", not (law.program.is_family or warm))


def fit_time(law: Law, rows: Observations, role: str, prior: bool, warm: bool = False) -> Estimate:
    """A time model's censored maximum likelihood, or MAP, fit. `warm` says that `law` is already near it."""
    return _fit(time_likelihood(rows, role, prior), law, role, warm)


def fit_complete_case(law: Law, rows: Observations, prior: bool, warm: bool = False) -> Estimate:
    return _fit(complete_case_likelihood(rows, prior), law, "outcome", warm)


def fit_observed(rows: Observations, complete: Estimate, time: Estimate) -> Estimate:
    """The outcome's fit to all the rows, from its fit to their complete cases, which remembers it."""
    if time not in complete.fuller:
        tail = Tail.of(time.law, rows.censored_rows, Resolution().tail)
        likelihood = observed_likelihood(rows, tail, complete.likelihood.prior)
        complete.fuller[time] = _fit(likelihood, complete.restart, "outcome", True)
    return complete.fuller[time]


@dataclass(frozen=True, eq=False)
class Solution:
    """The fitted laws, with all that the half-length and its errors are computed from.

    `estimates` holds the likelihood fits by role; that of "outcome" is the complete-case fit, unless
    the censored rows had to help.
    """

    state: State
    estimates: dict[str, Estimate]
    beta: str
    prior: bool
    resolution: Resolution
    root: Root | None = None  # under SPARCC
    observed: Estimate | None = None  # under the observed-data likelihood
    grid_check: GridCheck | None = None
    gave_way: str = ""  # what was wrong with SPARCC's estimate, if the likelihood stands in for it
    kept: dict[str, Any] = field(default_factory=dict, init=False)  # results that every score shares

    @property
    def rows(self) -> Observations:
        return self.state.rows

    @property
    def laws(self) -> Laws:
        return self.state.laws

    @property
    def start(self) -> Optimum:
        """The maximum of the outcome's likelihood fit, along whose directions changes in β are measured.

        It is the complete-case fit, unless the censored rows had to help.
        """
        return self.estimates["outcome"].optimum

    @cached_property
    def jacobian(self) -> Floats:
        return score_jacobian(self.state, self.start, self.prior)

    def with_centre(self, centre: Estimate | None) -> "Solution":
        """The same fit, with the centre under another time law; None is the time-to-event model."""
        if centre is self.estimates.get("centre"):
            return self
        estimates = {role: fitted for role, fitted in self.estimates.items() if role != "centre"}
        if centre is not None:
            estimates["centre"] = centre
        state = self.state.moved(self.laws._replace(centre=centre.law if centre else None))
        return replace(self, state=state, estimates=estimates)

    def refit(self, weight: Floats) -> "Solution":
        """Every model fitted again with the rows reweighed, from this fit and on grids of the same size."""
        rows = self.rows.reweigh(weight)
        fits = {"outcome": fit_complete_case(self.estimates["outcome"].restart, rows, self.prior, warm=True)}
        for role, fitted in self.estimates.items():
            if role != "outcome" and (role != "censoring" or rows.censored.any()):
                fits[role] = fit_time(fitted.restart, rows, role, self.prior, warm=True)
        fits = _with_censored_rows(rows, fits, self.beta)
        # The allowance for the error in the effects stays that of the study's own size.
        law = fits["outcome"].law.penalised(stretch=self.laws.outcome.penalty.stretch)
        fits["outcome"] = replace(fits["outcome"], law=law)
        solution = _solve_beta(rows, fits, self.beta, self.prior, self.resolution)
        return replace(solution, gave_way=self.gave_way)


def _with_censored_rows(rows: Observations, fits: dict[str, Estimate], beta: str) -> dict[str, Estimate]:
    """Fit the outcome again with the censored rows too, where the complete cases alone say too little.

    That is so for the scale of a penalty, and along a direction in which their likelihood is flat.
    """
    complete = fits["outcome"]
    penalised, flats = bool(complete.law.penalty), complete.optimum.flat.shape[1]
    if not (penalised or flats) or beta == "complete_case" or "censoring" not in fits:
        return fits
    try:
        fuller = fit_observed(rows, complete, fits["time"])
    except (ConvergenceError, ModelError):
        if penalised:
            raise
        return fits
    return fits | {"outcome": fuller} if penalised or fuller.optimum.flat.shape[1] < flats else fits


def _sparcc_root(state: State, start: Optimum, prior: bool, progress: Progress, patient: bool) -> Root:
    """An exact root from either of two starts, or else a point where the score steps across zero."""
    if state.laws.outcome.penalty:  # its start has used the censored rows already
        return solve_sparcc(state, start, prior, progress, patient)
    first: Root | ConvergenceError
    try:
        first = solve_sparcc(state, start, prior, progress, patient)
        if not first.at_step:
            return first
    except ConvergenceError as failure:
        first = failure
    # Complete cases that span little of the time can be far off; the censored rows then help.
    try:
        return solve_sparcc(_maximise_observed(state, prior)[0], start, prior, progress)
    except (ConvergenceError, ModelError):
        if isinstance(first, Root):
            return first
        raise first from None


def _solve_beta(
    rows: Observations,
    fits: dict[str, Estimate],
    beta: str,
    prior: bool,
    resolution: Resolution,
    progress: Progress = silent,
    patient: bool = True,
) -> Solution:
    optional = (fits[role].law if role in fits else None for role in ("censoring", "centre"))
    laws = Laws(fits["outcome"].law, fits["time"].law, *optional)
    state, start = State.build(rows, laws, resolution), fits["outcome"].optimum
    if beta == "sparcc":
        root = _sparcc_root(state, start, prior, progress, patient)
        if root.at_step:  # so derivatives must span many steps, whatever the likelihood's maximum looked like
            fits = fits | {"outcome": replace(fits["outcome"], optimum=replace(start, rough=True))}
        return Solution(root.state, fits, beta, prior, resolution, root)
    if beta == "likelihood" and state.projection is not None:
        if laws.outcome.penalty:
            return Solution(state, fits, beta, prior, resolution, None, fits["outcome"])
        state, fitted = _maximise_observed(state, prior)
        return Solution(state, fits, beta, prior, resolution, None, fitted)
    return Solution(state, fits, beta, prior, resolution)


def _maximise_observed(state: State, prior: bool) -> tuple[State, Estimate]:
    assert state.projection is not None
    likelihood = observed_likelihood(state.rows, state.projection.times.tail, prior)
    fitted = estimate(likelihood, state.laws.outcome, "the outcome model")
    return state.with_outcome(fitted.law.theta).regridded(), fitted


def solve(
    rows: Observations,
    fits: dict[str, Estimate],
    beta: str,
    prior: bool,
    scoring: Scoring,
    progress: Progress = silent,
    patient: bool = True,
) -> Solution:
    """Estimate β from each role's likelihood fit, refining the grids while their error is too large."""
    if beta == "sparcc" and rows.dropout_hazard is not None:  # SPARCC needs independent censoring
        beta = "likelihood"
    resolution, fits = Resolution(), _with_censored_rows(rows, fits, beta)
    for refinement in range(REFINEMENTS + 1):
        progress("refining the grid" if refinement else "laying the grid")
        solution = _solve_beta(rows, fits, beta, prior, resolution, progress, patient)
        if solution.state.projection is None:
            return solution
        progress("checking the grid")
        directions = solution.start.directions
        if solution.laws.outcome.penalty:  # its directions have unit curvature, with the penalty's
            jacobian: Floats = -np.eye(directions.shape[1])
        else:
            jacobian = solution.root.jacobian if solution.root else outer_jacobian(solution.state, directions)
        check = check_grid(solution.state, directions, jacobian, scoring)
        if check.accurate:
            break
        resolution = resolution.finer()
    return replace(solution, grid_check=check)
