"""A calculator for every `pp.auto` fit of the real tasks and cohorts: its time, its size and its agreement.

python -m benchmarks.pages [--cohorts FOLDER] [--only TEXT ...] [--patients N]

The tasks are the narrow and wide ones of `real_tasks`, and those of `visit_tasks` with history, and the
batteries of `benchmarks.battery`, whose p-values are compared as centiles. New patients
are typed into each page in Chromium, which must be on the path, with their follow-up and as if seen today.
The page's unrounded numbers are compared with `predict`. A fresh fit works out `today` and its centiles when
they are first needed, so the first page's time includes that work, and the second's does not.

The page gives no verdict on a lone patient who was censored almost at once, as `predict` does not. Among
other rows `predict` may give one, so a row that lacks the page's verdict is put to `predict` alone.
"""

import argparse
import shutil
import tempfile
import time
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import prescco_ppl as pp
from benchmarks import battery, visit_tasks
from benchmarks.common import print_table

# Each patient is a list of rows, the present one last. A row maps the names of controls to their text.
LOOK_UP = """(patients) => patients.map((rows) => {
    document.getElementById("clear").click();
    rows.slice(1).forEach(() => document.getElementById("add_visit").click());
    const parts = [...document.querySelectorAll(".visit"), document.getElementById("fields")];
    rows.forEach((row, k) => {
        for (const control of parts[k].querySelectorAll("input, select:enabled")) {
            control.value = row[control.name] ?? "";
        }
    });
    document.getElementById("outcome").dispatchEvent(new Event("input", { bubbles: true }));
    const outputs = [...document.querySelectorAll("output")];
    return Object.fromEntries(outputs.flatMap(({ name, value, dataset }) => [
        [name, dataset.value], [`${name}_text`, value],
    ]));
})"""


def text_of(value, blank=""):
    return (
        blank
        if pd.isna(value)
        else value
        if isinstance(value, str)
        else repr(float(value)).removesuffix(".0")
    )


def typed(fit, rows, today):
    """What is typed for each row and its patient's earlier rows. The event must be coded 0 or 1."""
    models, patients = [one.model for one in getattr(fit, "fits", {"": fit}).values()], []
    model, outcomes = models[0], [one.outcome for one in models]
    covariates = [name for one in models for name in one.covariates]
    names = [name for name in (*outcomes, model.time, model.entry, model.visit, *covariates) if name in rows]
    earlier = {name: f"earlier_{name}_value" for name in names} | {model.visit: "earlier_visit"}
    if len(models) == 1:
        earlier[model.outcome] = "earlier_outcome"
    records = rows.to_dict("records")
    for row in records:
        status = "today" if today else "event" if row[model.event] else "censored"
        before = [
            {earlier[name]: text_of(other[name], "" if name in outcomes else "?") for name in names}
            for other in (records if fit.history else ())
            if other[model.cluster] == row[model.cluster] and other[model.visit] < row[model.visit]
        ]
        patients.append([*before[::-1], {name: text_of(row[name]) for name in names} | {"status": status}])
    return patients


def shown(page, fit, rows, today=False):
    """The page's outputs for each row: as numbers, and under `name_text` as the reader sees them."""
    found = pd.DataFrame(page.evaluate(LOOK_UP, typed(fit, rows, today)), rows.index)
    numbers = [name for name in found if not name.endswith("_text") and name != "judged"]
    return found.assign(**{name: pd.to_numeric(found[name]) for name in numbers})


def disagreement(page, fit, rows, today):
    """The worst gap in the centile, that in a bound over the usual width, and the verdicts that one lacks."""
    found = shown(page, fit, rows, today)
    asked = fit.today if today else fit
    expected = asked.predict(rows, missing="keep")
    gaps = []
    for own in [f"{name}_" for name in fit.fits] if hasattr(fit, "fits") else [""]:
        ends, width = (
            [f"{own}lower", f"{own}upper"],
            (expected[f"{own}upper"] - expected[f"{own}lower"]).mean(),
        )
        centile = (found[f"{own}centile"] - expected[f"{own}centile"]).abs().max()
        gaps.append([centile, (found[ends] - expected[ends]).abs().max(axis=None) / width])
    verdict = "p_value" if "p_value" in found else "centile"
    if verdict == "p_value":
        gaps.append([100 * (found[verdict] - expected[verdict]).abs().max(), 0])
    for row in rows.index[found[verdict].isna() & expected[verdict].notna()]:
        if asked.predict(rows.loc[[row]], missing="keep")[verdict].isna().all():
            expected.loc[row, verdict] = np.nan
    extra, lacking = (
        a[verdict].notna() & b[verdict].isna() for a, b in [(found, expected), (expected, found)]
    )
    return *np.nanmax(gaps, 0), extra.sum(), lacking.sum()


def with_history(study, outcome):
    columns = {
        "covariates": list(study.filter(["since", "age", "sex", "g"])),
        "cluster": "id",
        "visit": "since",
    }
    return pp.auto(pp.Model(outcome, "w", "delta", **columns), study.dropna(subset=outcome), history=True)


def joined(member, study, worse):
    return pp.battery([*map(member, worse)], study, worse=worse)


def tasks(cohorts, only):
    """Each task's name, a function that fits it, and its new rows."""
    from benchmarks import real_tasks

    def wanted(name):
        return not only or any(text in name for text in only)

    for kind in real_tasks.SETS:
        for _, listed in real_tasks.LISTED.iterrows():
            if wanted(name := f"{listed.study}:{real_tasks.plain(listed.outcome)} {kind}"):
                task = real_tasks.load(listed, kind)
                model = pp.Model("y", "time", "event", covariates=task.covariates, optional=task.optional)
                study, new = task.splits()[0]
                yield name, partial(pp.auto, model, study), new
    for name in filter(wanted, visit_tasks.names(cohorts)):
        cohort, outcome = name.split(":")
        if outcome not in battery.WORSE.get(cohort, ()):
            study, new = visit_tasks.split(rows := visit_tasks.visits_of(name, cohorts))
            yield f"{name} history", partial(pp.auto, visit_tasks.model_of(rows), study, history=True), new
    for name, rows in battery.cohorts(cohorts).items():
        (study, new), worse = visit_tasks.split(rows), battery.WORSE[name]
        member = cache(partial(with_history, study))  # so that each is fitted once, for both kinds of page
        for outcome in worse:
            if wanted(f"{name}:{outcome} history"):
                yield f"{name}:{outcome} history", partial(member, outcome), new.dropna(subset=outcome)
        if wanted(f"{name} battery"):
            yield f"{name} battery", partial(joined, member, study, worse), battery.blanked(new, list(worse))


def measured(page, path, count, name, fitted, new):
    fit, new, moments = fitted(), new[:count], [time.process_time()]
    for _ in range(2):
        pp.calculator(fit, path)
        moments.append(time.process_time())
    page.goto(path.as_uri())
    gaps = np.array([disagreement(page, fit, new, today) for today in (False, True)])
    seconds = (f"{taken:.2f}" for taken in np.diff(moments))
    worst = (f"{gap:.1g}" for gap in gaps[:, :2].max(0))
    size = f"{path.stat().st_size / 1e3:.0f}"
    covariates = page.locator("[id^=covariate-]:is(input, select)").count()
    return name, covariates, *seconds, size, *worst, *gaps[:, 2:].sum(0).astype(int)


if __name__ == "__main__":
    from playwright.sync_api import sync_playwright

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cohorts")
    parser.add_argument("--only", nargs="*", help="the tasks whose names hold any of these")
    parser.add_argument("--patients", type=int, default=30, help="rows to type into each page")
    given = parser.parse_args()
    warnings.simplefilter("ignore", pp.PresccoWarning)
    header = ["task", "covariates", "first page, s", "second, s", "kB", "centile gap"]
    header += ["bound gap, widths", "verdicts only on the page", "only from predict"]
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        path, chosen = Path(folder) / "page.html", tasks(given.cohorts, given.only)
        print_table(header, (measured(page, path, given.patients, *task) for task in chosen))
