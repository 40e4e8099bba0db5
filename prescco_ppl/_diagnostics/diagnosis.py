"""`prescco_ppl.diagnose` and its result."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.figure import Figure

from .._errors import ModelError
from .._failures import FAILURES
from .._figures import blank_figure
from .._files.messages import shareable
from .._fit.fit import Fit, analysis_of
from .._progress import progress_bar, reported
from .._study.criteria import criteria
from .._text import CODE, Described, Description, printable
from . import centiles, coverage, outcome, stability, times
from .centiles import CentileShares
from .findings import Check, plot_checks
from .remedies import Changes

if TYPE_CHECKING:
    import xarray as xr


class Diagnosis(Described):
    """The result of `prescco_ppl.diagnose`. Iterate over its checks, or index it by a check's name.

    Attributes
    ----------
    checks
        Every check, in order. Each has a `name`, a `message`, a `p_value` if it is a test, a `remedy`, a
        `plot()`, and a `verdict`: "ok", "note", "warning", or "skipped" if the data are too few.
    criteria
        A DataFrame with the log likelihood, AIC and BIC of each working model and of their total.
    """

    def __init__(self, fit: Fit, checks: Sequence[Check]) -> None:
        self._fit, self.checks = fit, tuple(checks)
        self.criteria = criteria(analysis_of(fit, "diagnose").solution)

    def __iter__(self) -> Iterator[Check]:
        return iter(self.checks)

    def __getitem__(self, name: str) -> Check:
        for check in self:
            if check.name == name:
                return check
        raise KeyError(f"There is no check {name!r}. The checks are {[check.name for check in self]}.")

    @property
    def warnings(self) -> tuple[Check, ...]:
        """The checks whose verdict is "warning"."""
        return tuple(check for check in self if check.verdict == "warning")

    @property
    def table(self) -> pd.DataFrame:
        """A row for each check, with the columns verdict, p_value and message."""
        return pd.DataFrame(
            [(check.verdict, check.p_value, printable(check.message)) for check in self],
            pd.Index([check.name for check in self], name="check"),
            ["verdict", "p_value", "message"],
        ).astype({"p_value": float})

    @cached_property
    def tree(self) -> "xr.DataTree":
        """Laplace draws of the outcome model for ArviZ, made on first use; see `prescco_ppl.posterior`."""
        from .._posterior.posterior import posterior  # xarray is slow to import

        return posterior(self._fit)

    def plot(self) -> Figure:
        """One figure with the evidence of every check."""
        return plot_checks(self.checks)

    def centiles(self, *, today: bool = False) -> pd.DataFrame:
        """The share of the study's rows under each centile, in bands of the time and of each covariate.

        Under history, the number of earlier visits has bands too. With `today`, the centiles are those of
        `Fit.today`. An outcome that ties with a centile counts in part.
        """
        return CentileShares.of(self._fit, today).table()

    def plot_worms(self, variable: str | None = None, *, today: bool = False) -> Figure:
        """Worm plots in the bands of one variable of `centiles`; by default the first.

        Each shows the rows' z-scores less the normal quantiles. A worm above zero means that the centiles are
        too low, one that rises that they are too close together, and a U that the skew is to the right.
        """
        shares = CentileShares.of(self._fit, today)
        if (name := variable or next(iter(shares.bands), None)) not in shares.bands:
            raise ModelError(f"A worm plot needs one of the variables {[*shares.bands]}, not {variable!r}.")
        figure = blank_figure((7, 5 if len(shares.bands[name]) > 2 else 3))
        shares.worms(name)(figure)
        return figure

    def _describe(self) -> Description:
        count, total = len(self.warnings), self.criteria.loc["total"]
        lines = [
            (c.name, f"{c.verdict.upper()}. {c._text}" + (f" Try:{CODE}{c.remedy}" if c.remedy else ""))
            for c in self
        ]
        lines.append(("AIC, BIC", f"{total['aic']:.1f}, {total['bic']:.1f} for the working models together"))
        warnings = f"{count or 'no'} warning{'s' if count != 1 else ''}"
        return Description(f"Diagnosis: {warnings} in {len(self.checks)} checks", lines)


def _run_checks(fit: Fit, progress: bool | None, named: bool = True) -> list[Check]:
    """Run every check, in the order in which to read them. One that fails becomes a warning that says why.

    Unless `named`, no plot names a patient.
    """
    analysis, hits = analysis_of(fit, "diagnose"), coverage.Hits.of(fit)
    done: dict[str, Check] = {}

    def mend() -> Changes:
        """The remedies for the outcome and time-to-event models. The later ones include the earlier."""
        names = *outcome.NAMES[1:], outcome.NAMES[0], times.NAMES[0]
        return {key: value for name in names for key, value in done[name]._changes.items()}

    steps: list[tuple[Sequence[str], Callable[[], list[Check]]]] = [
        (outcome.NAMES, lambda: outcome.outcome_checks(analysis)),
        (times.NAMES[:2], lambda: times.time_checks(analysis)),
        (times.NAMES[2:], lambda: [times.dependence_check(analysis)]),
        (coverage.NAMES[:1], lambda: [coverage.overall_check(hits)]),
        (coverage.NAMES[1:], lambda: coverage.group_checks(hits, mend())),
        (centiles.NAMES[:1], lambda: [CentileShares.of(fit, False).check(False, mend())]),
        (centiles.NAMES[1:], lambda: [CentileShares.of(fit, True).check(True, mend())]),
        (stability.NAMES[:1], lambda: [stability.follow_up_check(analysis)]),
        (stability.NAMES[1:2], lambda: [stability.influence_check(analysis, named)]),
        (stability.NAMES[2:], lambda: [stability.convergence_check(analysis)]),
    ]
    if analysis.options.scoring.blind or analysis.solution.rows.informative:  # there is no other `today`
        steps = [(names, run) for names, run in steps if names != centiles.NAMES[1:]]
    with progress_bar("Checking", len(steps), progress) as step:
        for names, run in steps:
            step(names[0])
            try:
                found = run()
            except FAILURES as error:
                found = [Check(name, "warning", f"This could not be checked. {error}") for name in names]
            done |= {check.name: check for check in found}
    return list(done.values())


def shareable_diagnosis(fit: Fit) -> Diagnosis:
    """The checks of a fit, whose messages and plots name no patient."""
    checks = _run_checks(fit, None, named=False)
    return Diagnosis(fit, [replace(check, _text=shareable(check._text)) for check in checks])


@reported("Diagnosing")
def diagnose(fit: Fit, *, progress: bool | None = None) -> Diagnosis:
    """Check a fit against its own data, and say in plain words what is amiss and what to try.

    A test warns at p < 0.01, after allowing for the fitted parameters and for its own several comparisons.

    Parameters
    ----------
    fit
        The result of `prescco_ppl.fit`. A saved fit holds no rows, and cannot be checked.
    progress
        Whether to show a progress bar. By default, long work shows one in a terminal or notebook.
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"diagnose needs the result of fit(), not a {type(fit).__name__}.")
    return Diagnosis(fit, _run_checks(fit, progress))
