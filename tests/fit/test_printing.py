"""A rank fit's printout gives a width in the outcome's units, before a ζ that is not in them."""

import re
from pathlib import Path

import pytest

import prescco_ppl as pp


def printed_width(fit):
    return float(re.match(r" +width +([\d.]+) on average", repr(fit).splitlines()[1])[1])


@pytest.fixture(scope="module")
def rank_fit(pbc_fit):
    return pbc_fit.at(score="rank")


def test_the_width_is_that_of_the_studys_intervals_and_is_saved(rank_fit, pbc, tmp_path):
    rank_fit.save(tmp_path / "fit.json")
    loaded = pp.load(tmp_path / "fit.json")
    for fit, copy in ((rank_fit, loaded), (rank_fit.today, loaded.today)):
        bounds = fit.predict(pbc)
        assert printed_width(fit) == pytest.approx((bounds["upper"] - bounds["lower"]).mean(), abs=0.006)
        assert "as a z-score, not in the units of albumin" in repr(fit).splitlines()[2]
        assert repr(copy) == repr(fit)


def test_an_adapted_fit_has_the_width_of_its_own_clinic(rank_fit, pbc):
    local = pbc[:60].assign(albumin=3.5 + 1.4 * (pbc["albumin"] - 3.5))
    adapted = rank_fit.adapt(local)
    assert printed_width(adapted) == pytest.approx(adapted.evaluate(local)["width"], abs=0.006)
    assert printed_width(adapted) > 1.2 * printed_width(rank_fit.today)


def test_no_width_is_printed_where_there_is_none_or_zeta_gives_it(rank_fit, pbc_fit):
    old = pp.load(Path(__file__).parents[1] / "saved" / "v3_smooth.json")
    assert old.score == "rank"
    for fit in (pbc_fit, rank_fit.at(side="lower"), old):
        assert repr(fit).splitlines()[1].split()[0] == "ζ"
