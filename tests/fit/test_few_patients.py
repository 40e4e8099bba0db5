"""Minimums, errors and criteria count patients, allowing for their weights, and not rows."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp

pytestmark = pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")


def said(fit):
    return " ".join(fit.notices)


def test_one_heavy_weight_is_named_with_its_row(pbc, pbc_model):
    model = replace(pbc_model, weights="weight")
    assert not pp.fit(model, pbc.assign(weight=1 + pbc.index % 5)).notices
    notices = said(pp.fit(model, pbc.assign(weight=np.where(pbc.index == 7, 139, 1))))
    assert re.search("25% of the say.*row 7", notices)
    assert "as few as 16 independent patients" in notices  # 556² / (417 + 139²)


def test_rows_of_zero_weight_are_left_out_and_counted(pbc, pbc_model):
    data, model = pbc.assign(weight=pbc.index % 4), replace(pbc_model, weights="weight")
    kept = data[data["weight"] > 0]
    fit = pp.fit(model, data.assign(age=data["age"].where(data["weight"] > 0)))
    assert fit.n == len(kept)
    assert "whose weight in column 'weight' is zero" in said(fit)
    assert fit.zeta == pytest.approx(pp.fit(model, kept).zeta)
    with pytest.warns(pp.PresccoWarning, match="is zero"):
        pd.testing.assert_series_equal(fit.evaluate(data), fit.evaluate(kept))
    assert len(fit.predict(data)) == len(data)


def test_a_few_clusters_are_too_few_for_errors(pbc, pbc_model):
    fit = pp.fit(replace(pbc_model, cluster="site"), pbc.assign(site=pbc.index % 19))
    assert "as few as 19 independent patients" in said(fit)
    assert "(1 | site)" in said(fit)


def test_a_group_is_counted_in_patients(pbc, pbc_model):
    data = pbc.assign(id=pbc["id"].mask(pbc["sex"] == "m", -(pbc.index % 4)))
    with pytest.raises(pp.DataError, match="sex = 'm' has 4 patients"):
        pp.fit(replace(pbc_model, cluster="id"), data, by="sex")


def test_a_level_beyond_the_study_is_said_to_rest_on_the_model(pbc_fit):
    assert "too few to vouch for the level of 99.9%" in said(pbc_fit.at(level=0.999, calibration="guarded"))
    assert "vouch" not in said(pbc_fit.at(level=0.99, calibration="guarded"))


def test_copying_every_row_leaves_the_choice_by_aic_or_bic_as_it_was(pbc, pbc_model, pbc_fit):
    tripled = pp.fit(replace(pbc_model, cluster="id"), pd.concat([pbc] * 3, ignore_index=True))
    found, once = (pp.diagnose(fit).criteria[["aic", "bic"]].to_numpy() for fit in (tripled, pbc_fit))
    assert found == pytest.approx(3 * once, rel=1e-4)
