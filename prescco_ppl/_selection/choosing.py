"""The stages of a search, each a batch of independent tasks that an executor can share out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from .._models.families.family import Family
from .._workers import Executors, run_tasks
from .candidates import Candidate
from .search import Attempt, Search

Item = TypeVar("Item")
Result = TypeVar("Result")

_WITHIN_REACH = (
    10.0  # a family this far behind, plus what new terms gained the leader, is tried with them too
)


@dataclass(frozen=True)
class Runner:
    executor: Executors
    progress: bool | None

    def map(
        self, function: Callable[[Search, Item], Result], search: Search, items: Sequence[Item], title: str
    ) -> list[Result]:
        found = dict(run_tasks(function, search, items, title=title, **vars(self)))
        return [found[k] for k in range(len(items))]


def ranked(trials: Sequence[Attempt]) -> list[Attempt]:
    """Those that were fitted, best first. Equivalent candidates keep their order on any machine."""
    return sorted((trial for trial in trials if trial.peak), key=lambda trial: round(trial.criterion, 1))


def _with_terms_of(leader: Candidate, rival: Candidate) -> Candidate:
    """The same formulas for the first parameter, and for the second, which is a spread in every family."""
    theirs = [terms for _, terms in leader.terms[:2]]
    return rival.with_terms(
        {name: theirs[k] if k < len(theirs) else own for k, (name, own) in enumerate(rival.terms)}
    )


def choose(search: Search, families: Sequence[Family], runner: Runner, title: str) -> list[Attempt]:
    """Every candidate that was fitted for one role, in the order of fitting."""
    trials: list[Attempt] = []
    for terms in dict.fromkeys([search.first_terms, search.plainest]):
        entrants = [search.entrant(family, terms) for family in families]
        trials += runner.map(Search.fit, search, entrants, f"Families of the {title}")
        if contest := ranked(trials):
            break
    else:
        return trials
    trials += runner.map(Search.refine, search, contest[:1], f"Terms of the {title}")[0]
    leader = ranked(trials)[0]
    reach = contest[0].criterion + _WITHIN_REACH + (contest[0].criterion - leader.criterion)
    rivals = [
        _with_terms_of(leader.candidate, trial.candidate) for trial in contest[1:] if trial.criterion < reach
    ]
    fitted = {trial.candidate for trial in trials}
    trials += runner.map(
        Search.fit, search, [rival for rival in rivals if rival not in fitted], f"Families of the {title}"
    )
    if (best := ranked(trials)[0]).candidate.family != leader.candidate.family:
        fitted = {trial.candidate for trial in trials}
        more = runner.map(Search.refine, search, [best], f"Terms of the {title}")[0]
        trials += [trial for trial in more if trial.candidate not in fitted]
    return trials
