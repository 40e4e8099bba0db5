"""Comparisons of fits with blanks, piles, listed outcomes and the guard of each status."""

from dataclasses import replace

import numpy as np
import pytest

import prescco_ppl as pp
from prescco_ppl._diagnostics.movement import _through_jumps

pytestmark = pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")

TIMES = pp.families.weibull("1")
MODEL = pp.Model(
    "y", "years", "died", None, [], pp.families.normal("years + age"), TIMES, TIMES, 10, optional=["age"]
)
OPTIONS = {"score": "rank", "beta": "likelihood", "calibration": "empirical"}


@pytest.fixture
def gaps(pbc):
    noise = np.random.default_rng(0).normal(size=len(pbc)) * (1 - pbc["died"])
    return pbc.assign(y=np.maximum(pbc["albumin"] + noise, 3), age=pbc["age"].mask(pbc.index % 4 == 0))


def test_each_row_is_the_fit_that_it_names_and_a_pile_has_its_own_aic(gaps):
    others = [MODEL.outcome_model, pp.families.normal_scores("years")]
    table = pp.sensitivity(MODEL, gaps, outcome_model=others, each_status=True, **OPTIONS).table
    fit = pp.fit(MODEL, gaps, each_status=True, **OPTIONS)
    assert table["width"][0] == pytest.approx(fit.evaluate(gaps)["width"])
    assert table["delta_aic"].tolist() == [0, 0]
    comparison = pp.compare(fit, fit.at(each_status=False))
    assert comparison.table["difference"]["width"] != 0
    assert any("guard of each status" in notice for notice in comparison.notices)


def test_a_blank_is_not_the_same_as_its_fill(gaps):
    fit = pp.fit(MODEL, gaps, **OPTIONS)
    filled = gaps.copy()
    filled.loc[0, "age"] = np.sort(gaps["age"].dropna())[gaps["age"].count() // 2]
    with pytest.raises(pp.DataError, match="differ in 'age', in "):
        pp.compare(fit, pp.fit(MODEL, filled, **OPTIONS))


def test_errors_follow_a_line_through_the_jumps_of_listed_bounds(gaps):
    """With the staircase of an even list, that line is the latent value, stopped at the list's ends."""
    data = gaps.assign(y=gaps["y"].round().clip(3, 5))
    fit = pp.fit(replace(MODEL, outcome_values=[3, 4, 5]), data, **OPTIONS)
    latent = np.linspace(2, 6, 41)
    np.testing.assert_allclose(_through_jumps(fit._rule.fitted.laws.outcome, latent), latent.clip(3, 5))
    assert (pp.compare(fit, fit.at(level=0.7)).table["se"] > 0).all()
