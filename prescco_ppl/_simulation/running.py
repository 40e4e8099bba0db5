"""`prescco_ppl.simulate` and its result."""

import hashlib
import json
import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_count
from .._arrays import Floats
from .._data.encoding import encode
from .._data.schema import Schema
from .._errors import ModelError, warn
from .._models.custom.tracing import trace_model
from .._models.families.family import Family
from .._models.law import Law
from .._models.model import Resolved, context_of, key_of
from .._study.learning import read_study
from .._study.refusals import dropout_choices, refuse
from .._text import printable
from .._version import __version__
from .._workers import Executors, run_tasks
from .design import PILOT, Design
from .methods import CentreChoices, Method, Methods, check_methods
from .trial import Outcome, Trial

_CELL = ["center", "method"]


def _moments(values: Floats, name: str) -> dict[str, float]:
    """Return the mean and the standard deviation, each with its Monte Carlo standard error.

    The error of the standard deviation allows for heavy tails.
    """
    count = len(values)
    mean, sd, error = values.mean() if count else np.nan, np.nan, np.nan
    if count > 1 and np.isfinite(mean):
        sd = values.std(ddof=1)
        kurtosis = np.mean(((values - mean) / sd) ** 4) if sd else 1.0
        error = sd * np.sqrt((kurtosis - (count - 3) / (count - 1)) / count) / 2
    return {name: mean, f"{name}_mcse": sd / np.sqrt(count or 1), f"{name}_sd": sd, f"{name}_sd_mcse": error}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `prescco_ppl.simulate`.

    Attributes
    ----------
    studies
        A row for each study, center, method and group: the mean half_length and the coverage over the new
        patients, any notice of the fit, and the reason for a failure. The group is "all" except under `by`.
    """

    studies: pd.DataFrame

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each center, method and group, over the studies that did not fail.

        half_length and coverage are means, and the columns ending in _sd standard deviations between studies.
        Each has its Monte Carlo standard error in a column ending in _mcse. The columns studies, failed and
        noticed count the studies that were used, that failed, and that were used despite a notice.
        """
        rows = []
        for (center, method), cell in self.studies.groupby(_CELL, sort=False):
            for group, part in cell.groupby("group", sort=False):
                used = part[part["failure"] == ""]
                row = {"center": center, "method": method, "group": group, "studies": len(used)}
                row |= {"failed": cell["failure"].ne("").sum(), "noticed": used["notice"].ne("").sum()}
                for name in ("half_length", "coverage"):
                    row |= _moments(used[name].to_numpy(), name)
                rows.append(row)
        return pd.DataFrame(rows)

    @property
    def failures(self) -> pd.DataFrame:
        """The study, center, method and reason of each failure."""
        failed = self.studies[self.studies["failure"] != ""]
        return failed[["study", *_CELL, "failure"]].reset_index(drop=True)

    def __repr__(self) -> str:
        return printable(self.table.to_string(index=False, float_format="{:.4f}".format))

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, float_format="{:.4f}".format)


@dataclass(frozen=True, eq=False)
class Schedule:
    """All that a worker needs to run any study, from its number alone."""

    design: Design
    cells: list[Method]
    schema: Schema
    traced: Sequence[tuple[str, Resolved, Law]]  # each hand-written model's role, function and law
    new: int
    seed: int

    @classmethod
    def of(cls, design: Design, new: int, seed: int) -> "Schedule":
        model, cells = design.model, design._methods
        refuse({"simulate", *dropout_choices(model)})
        check_methods(model, cells)
        working = {(role, key_of(w)): w for cell in cells for role, w in cell.working(model)}
        schema = read_study(model, design.draw(PILOT), "raise", *working.values())[0]
        columns = context_of(model, "outcome", schema.covariates, None).columns
        written = [(role, w) for (role, _), w in working.items() if not isinstance(w, Family)]
        traced = [(role, w, trace_model(w, role, columns)) for role, w in written]
        return cls(design, cells, schema, traced, new, seed)

    def run(self, number: int) -> list[Outcome]:
        design, schema = self.design, self.schema
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[number]))
        seed = int(rng.integers(2**32))
        table, new = (encode(schema, design._sample(rng, n), "required") for n in (design.n, self.new))
        traced: dict[Hashable, Law] = {(role, key_of(function)): law for role, function, law in self.traced}
        trial = Trial(design.model, schema, table, new, seed, traced)
        return [outcome for cell in self.cells for outcome in trial.run(cell)]

    def identity(self) -> str:
        """A digest of all that the results depend on. Models count by what they compute, not by name."""
        design, keys = self.design, {id(function): law.program.key for _, function, law in self.traced}
        cells = [
            (
                replace(cell, options=replace(cell.options, center="conditional"), swaps={}),
                list(cell.swaps),
                cell.options.scoring.centre,
                [keys.get(id(working), working) for _, working in cell.working(design.model)],
            )
            for cell in self.cells
        ]
        sample = design.draw(200).to_csv(float_format="%.7g")
        model = replace(design.model, outcome_model="normal", time_model="normal", censoring_model="normal")
        parts = __version__, self.seed, self.new, design.n, model, cells, sample, Outcome._fields
        return hashlib.sha256(repr(parts).encode()).hexdigest()


def _resumed(path: Path, identity: str) -> dict[int, list[Outcome]]:
    """The finished studies in a checkpoint by number, leaving it ready for more.

    Its first line identifies the simulation. Each other is a study as JSON, unless it was cut short.
    """
    header = json.dumps({"prescco_simulation": identity}).encode() + b"\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists() or not path.stat().st_size:
        path.write_bytes(header)
    if not (content := path.read_bytes()).startswith(header):
        raise ModelError(
            f"{path} is not a checkpoint of this simulation: the design, methods, sizes, seed or package "
            "version differ. It was left as it is. Name another file, or delete it."
        )
    _, *lines, unfinished = content.split(b"\n")
    try:
        done = {int(number): [Outcome(*row) for row in rows] for number, rows in map(json.loads, lines)}
    except (TypeError, ValueError):
        raise ModelError(f"The checkpoint {path} is damaged. Name another file, or delete it.") from None
    os.truncate(path, len(content) - len(unfinished))
    return done


def simulate(
    design: Design,
    *,
    studies: int = 100,
    n: int | None = None,
    new: int = 10_000,
    level: float | None = None,
    methods: Methods | None = None,
    centers: CentreChoices | None = None,
    seed: int = 0,
    executor: Executors = None,
    workers: int = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    score: str | None = None,
    calibration: str | None = None,
) -> Simulation:
    """Draw studies from a design, fit every method to each, and judge the intervals on new patients.

    Parameters
    ----------
    design
        The population and the analyses.
    studies
        How many studies to draw.
    n, level, methods, centers, score, calibration
        In place of the design's own. A name in `methods` may be one of the design's labels.
    new
        The number of new patients, drawn afresh for each study.
    seed
        With a study's number it fixes that study, whatever the workers and the other methods.
    executor, workers
        A `concurrent.futures` executor or a Dask client; or a number of processes to start.
    checkpoint
        A file that keeps each finished study. The same call, or one with more studies, resumes from it.
    progress
        Whether to show a progress bar. By default, long work shows one in a terminal or notebook.

    Returns
    -------
    Simulation
        With the DataFrames `table`, `studies` and `failures`.
    """
    if not isinstance(design, Design):
        raise ModelError(f"The first argument must be a Design, not a {type(design).__name__}.")
    if isinstance(methods, str | list | tuple) and isinstance(design.methods, dict):
        names = [methods] if isinstance(methods, str) else methods
        methods = {name: design.methods.get(name, name) for name in map(str, names)}
    changes: dict[str, Any] = {"n": n, "level": level, "methods": methods, "centers": centers}
    changes |= {"score": score, "calibration": calibration}
    design = replace(design, **{name: value for name, value in changes.items() if value is not None})
    numbers = range(check_count("studies", studies, 2))
    plan = Schedule.of(design, check_count("new", new, 1), check_count("seed", seed, 0))
    file = None if checkpoint is None else Path(checkpoint).expanduser()
    done = _resumed(file, plan.identity()) if file else {}
    waiting = [number for number in numbers if number not in done]
    for position, outcomes in run_tasks(
        Schedule.run, plan, waiting, executor=executor, workers=workers, title="Simulating", progress=progress
    ):
        done[waiting[position]] = outcomes
        if file:
            with file.open("ab") as stream:
                stream.write(json.dumps([waiting[position], outcomes]).encode() + b"\n")
    rows = [(number, *outcome) for number in numbers for outcome in done[number]]
    frame = pd.DataFrame(rows, columns=["study", *Outcome._fields])
    result = Simulation(frame.drop(columns=["effective"] if design.model.cluster else ["effective", "rows"]))
    if len(failures := result.failures):
        warn(
            f"A method failed in {failures['study'].nunique():,} of {studies:,} studies, which its row "
            f"of the table counts and leaves out; see `failures`. The first reason: {failures['failure'][0]}"
        )
    if np.isinf(frame["half_length"]).any():
        warn("Some intervals are infinite, so their half-length has no standard deviation. See `studies`.")
    return result
