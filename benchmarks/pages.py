"""A calculator for every `pp.auto` fit of the real tasks and cohorts: its time, its size and its agreement.

python -m benchmarks.pages [--cohorts FOLDER] [--only TEXT ...] [--patients N]

The tasks are the narrow and wide ones of `real_tasks`, and those of `visit_tasks` with history. New patients
are typed into each page in Chromium, which must be on the path, with their follow-up and as if seen today.
The page's unrounded numbers are compared with `predict`. A fresh fit works out `today` and its centiles when
they are first needed, so the first page's time includes that work, and the second's does not.

The page gives no verdict on a lone patient who was censored almost at once, as `predict` does not. Among
other rows `predict` may give one, and the last column counts those.
"""

import argparse
import shutil
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import prescco_ppl as pp
from benchmarks import visit_tasks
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
    model, patients = fit.model, []
    names = [
        name
        for name in (model.outcome, model.time, model.entry, model.visit, *model.covariates)
        if name in rows
    ]
    earlier = {name: f"earlier_{name}_value" for name in names}
    earlier |= {model.visit: "earlier_visit", model.outcome: "earlier_outcome"}
    records = rows.to_dict("records")
    for row in records:
        status = "today" if today else "event" if row[model.event] else "censored"
        before = [
            {earlier[name]: text_of(other[name], "?") for name in names}
            for other in (records if fit.history else ())
            if other[model.cluster] == row[model.cluster] and other[model.visit] < row[model.visit]
        ]
        patients.append([*before[::-1], {name: text_of(row[name]) for name in names} | {"status": status}])
    return patients


def shown(page, fit, rows, today=False):
    """The page's outputs for each row: as numbers, and under `name_text` as the reader sees them."""
    found = pd.DataFrame(page.evaluate(LOOK_UP, typed(fit, rows, today)), rows.index)
    numbers = [name for name in found if not name.endswith("_text")]
    return found.assign(**{name: pd.to_numeric(found[name]) for name in numbers})


def disagreement(page, fit, rows, today):
    """The worst gap in the centile, that in a bound over the usual width, and the verdicts that one lacks."""
    found = shown(page, fit, rows, today)
    expected = (fit.today if today else fit).predict(rows, missing="keep")
    bounds = (found[["lower", "upper"]] - expected[["lower", "upper"]]).abs().max(axis=None)
    extra, lacking = (
        a["centile"].notna() & b["centile"].isna() for a, b in [(found, expected), (expected, found)]
    )
    width = (expected["upper"] - expected["lower"]).mean()
    return (found["centile"] - expected["centile"]).abs().max(), bounds / width, extra.sum(), lacking.sum()


def tasks(cohorts, only):
    """Each task's name, model, study, new rows and options."""
    from benchmarks import real_tasks

    def wanted(name):
        return not only or any(text in name for text in only)

    for kind in real_tasks.SETS:
        for _, listed in real_tasks.LISTED.iterrows():
            if wanted(name := f"{listed.study}:{real_tasks.plain(listed.outcome)} {kind}"):
                task = real_tasks.load(listed, kind)
                model = pp.Model("y", "time", "event", covariates=task.covariates, optional=task.optional)
                yield name, model, *task.splits()[0], False
    for name in filter(wanted, visit_tasks.names(cohorts)):
        rows = visit_tasks.visits_of(name, cohorts)
        yield f"{name} history", visit_tasks.model_of(rows), *visit_tasks.split(rows), True


def measured(page, path, count, name, model, study, new, history):
    fit, new, moments = pp.auto(model, study, history=history), new[:count], [time.process_time()]
    for _ in range(2):
        pp.calculator(fit, path)
        moments.append(time.process_time())
    page.goto(path.as_uri())
    gaps = np.array([disagreement(page, fit, new, today) for today in (False, True)])
    seconds = (f"{taken:.2f}" for taken in np.diff(moments))
    worst = (f"{gap:.1g}" for gap in gaps[:, :2].max(0))
    size = f"{path.stat().st_size / 1e3:.0f}"
    return name, len(model.covariates), *seconds, size, *worst, *gaps[:, 2:].sum(0).astype(int)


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
