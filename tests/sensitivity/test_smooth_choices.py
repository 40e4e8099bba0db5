"""Comparisons of fits with blanks, piles, listed outcomes and the guard of each status."""

from dataclasses import replace

import numpy as np
import pytest

import prescco_ppl as pp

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


def test_a_blank_is_not_the_same_as_its_fill(gaps):
    fit = pp.fit(MODEL, gaps, **OPTIONS)
    filled = gaps.copy()
    filled.loc[0, "age"] = np.sort(gaps["age"].dropna())[gaps["age"].count() // 2]
    with pytest.raises(pp.DataError, match="differ in 'age', in "):
        pp.compare(fit, pp.fit(MODEL, filled, **OPTIONS))


def test_an_even_list_has_the_errors_of_a_step_between_limits(gaps):
    data = gaps.assign(y=gaps["y"].round().clip(3, 5))
    listed, stepped = (
        pp.fit(replace(MODEL, **fields), data, **OPTIONS)
        for fields in ({"outcome_values": [3, 4, 5]}, {"outcome_step": 1, "outcome_limits": (3, 5)})
    )
    found, expected = (pp.compare(fit, fit.at(level=0.7)).table["se"] for fit in (listed, stepped))
    assert (found > 0).all()
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_the_error_of_a_width_that_moves_in_jumps_is_its_spread_over_studies():
    model = pp.Model("y", "w", "e", None, [], pp.families.normal("w"), TIMES, TIMES, 10, outcome_step=1)
    found = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x, c = 10 * rng.weibull(1.3, 400), 12 * rng.weibull(1.5, 400)
        y = np.round(3 + 0.08 * np.minimum(x, 10) + 0.7 * rng.normal(size=400))
        fit = pp.fit(model, {"y": y, "w": np.minimum(x, c), "e": x <= c}, **OPTIONS)
        found.append(pp.compare(fit, fit.at(level=0.7)).table.loc["width", ["difference", "se"]])
    differences, errors = np.transpose(found)
    assert 2 / 3 < np.median(errors) / differences.std() < 3 / 2
