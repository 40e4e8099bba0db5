"""Fits with the other score, the guard, a recorded outcome or a study's design are kept whole."""

import pickle
from dataclasses import replace

import pytest

import prescco_ppl as pp

RANK = {"score": "rank"}
COUNT = {"outcome": "count", "covariates": []}
CASES = {
    "rank": ({}, RANK),
    "guarded": ({}, {"calibration": "guarded", "by": "sex"}),
    "cluster and weights": ({"cluster": "pair", "weights": "weight"}, {"calibration": "empirical"}),
    "entry": ({"entry": "entry"}, {}),
    "recorded": (COUNT | {"outcome_limits": (1, 6), "outcome_step": 1}, RANK),
    "discrete": (COUNT | {"outcome_model": "poisson"}, RANK),
}


@pytest.fixture
def data(pbc):
    count = (3 * pbc["albumin"] - 7).round().clip(1, 6)
    return pbc.assign(
        count=count, pair=pbc.index // 2, weight=1 + pbc.index % 3, entry=pbc["years"] % 0.1 / 2
    )


def copies(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = pp.load(tmp_path / "fit.json")
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "fit.json").read_bytes()
    return loaded, pickle.loads(pickle.dumps(fit))


def everything(fit, data):
    tables = (
        fit.predict(data),
        fit.quantiles(data),
        fit.evaluate(data),
        fit.summary(),
        fit.attained,
        fit.guard,
    )
    return [table is None or table.to_csv() for table in tables], repr(fit), fit.patients, fit.model


@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
def test_a_fit_survives_saving_and_pickling(pbc_model, data, tmp_path, case):
    changes, options = CASES[case]
    if "outcome" in changes:  # without censoring there is far less to compile
        data, changes = data[data["died"] == 1], changes | {"horizon": None}
    fit = pp.fit(replace(pbc_model, **changes), data, **options)
    for copy in copies(fit, tmp_path):
        assert everything(copy, data) == everything(fit, data)
