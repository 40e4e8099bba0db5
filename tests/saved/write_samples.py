"""Writes this folder's samples of the current format, for as long as that format is unreleased.

Each is the model of a sample of version 3, fitted afresh, with its answers for the same rows.
"""

import runpy
import warnings
from pathlib import Path

import pandas as pd

import prescco_ppl as pp
from prescco_ppl._saving.format import VERSION

HERE = Path(__file__).parent


def fits():
    pbc, own = pp.datasets.pbc(), runpy.run_path(str(HERE / "hand_written.py"))
    models = {
        kind: pp.load(HERE / f"v3_{kind}.json").model for kind in ("families", "split", "sites", "smooth")
    }
    yield "families", pp.fit(models["families"], pbc)
    yield "hand_written", pp.fit(own["model"], pbc, center=own["constant_hazard"])
    yield "split", pp.conformal(models["split"], pbc, by="died")
    sites = [f"site {k // 35:02}" for k in range(len(pbc))]
    recorded = pbc.assign(site=sites, albumin=pbc["albumin"].round(1).clip(2.5, 4.5))
    yield "sites", pp.fit(models["sites"], recorded, score="rank")
    yield "smooth", pp.fit(models["smooth"], pbc, score="rank", each_status=True)
    visits = pp.datasets.pbcseq().query("id <= 130")
    yield "history", pp.fit(pp.load(HERE / "v3_history.json").model, visits, score="rank", history=True)


def answers(kind, fit):
    rows = pd.read_csv(HERE / f"v3_{kind}.csv", index_col=None if kind == "history" else 0)
    if kind == "history":
        for k, answer in enumerate([fit, fit.today, fit.population, fit.today.population]):
            rows[[f"lower_{k}", f"upper_{k}"]] = answer.predict(rows)[["lower", "upper"]]
        return rows
    given = rows.iloc[:, : rows.columns.get_loc("center")]
    return given.join(
        fit.predict(given if given.size else pp.datasets.pbc().loc[rows.index]).drop(columns="reason")
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", pp.PresccoWarning)
    for kind, fit in fits():
        fit.save(HERE / f"v{VERSION}_{kind}.json")
        answers(kind, fit).to_csv(HERE / f"v{VERSION}_{kind}.csv", index=kind != "history")
