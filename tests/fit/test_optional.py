"""Covariates that may be blank."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp

TIME = pp.families.weibull("1")
MODEL = pp.Model(
    "y",
    "w",
    "delta",
    covariates=["lab", "arm"],
    outcome_model=pp.families.normal("w + lab + arm", sigma="lab"),
    time_model=TIME,
    censoring_model=TIME,
    horizon=3,
    optional=["lab", "arm"],
)


def study(n, seed):
    """The laboratory value is seldom measured in those with a high outcome."""
    rng = np.random.default_rng(seed)
    lab, well, arm = rng.integers(-3, 4, n) / 2, rng.random(n) < 0.3, rng.choice(["a", "b", None], n)
    x, c = 2 * rng.weibull(2, n), 3 * rng.weibull(2, n)
    y = np.minimum(x, 3) + lab + 2 * well + (arm == "b") + 0.5 * rng.normal(size=n)
    columns = {"lab": np.where(well, np.nan, lab), "arm": arm}
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "delta": x <= c, **columns})


@pytest.fixture(scope="module")
def fit():
    return pp.fit(MODEL, study(3000, 0), score="rank")


def test_blank_is_a_state_of_its_own_with_its_own_mean_and_spread(fit):
    new = study(30_000, 1)
    found = fit.predict(new).groupby(new["lab"].isna())
    assert fit.n == 3000
    np.testing.assert_allclose(found["atypical"].mean(), 0.1, atol=0.02)
    assert found["center"].mean().diff().iloc[1] == pytest.approx(2, abs=0.15)
    assert "lab, arm" in repr(fit)


def test_a_saved_fit_takes_blanks(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded, new = pp.load(tmp_path / "fit.json"), study(50, 2)
    assert loaded.model == MODEL
    pd.testing.assert_frame_equal(loaded.predict(new), fit.predict(new))
    one = new[:1].assign(lab=None, arm=None)
    pd.testing.assert_frame_equal(loaded.predict(one), fit.predict(one))


def test_a_blank_that_the_study_never_had_gets_no_verdict_if_it_matters():
    data = study(600, 3).fillna({"arm": "a"})
    fit = pp.fit(MODEL, data, score="rank")
    with pytest.warns(pp.PresccoWarning, match="row 0.*'arm' is blank"):
        found = fit.predict(data[:1].assign(arm=None))
    assert found["lower"].isna().all()
    anyway = fit.predict(data[:1].assign(arm=None), extrapolate=True)
    pd.testing.assert_frame_equal(anyway, fit.predict(data[:1].assign(arm="a")))


def test_the_error_for_a_missing_covariate_names_the_remedy(pbc_fit, pbc):
    with pytest.raises(pp.DataError, match=r"optional=\['lab'\]"):
        pp.fit(replace(MODEL, optional=["arm"]), study(100, 0))
    with pytest.raises(pp.DataError, match=r"optional=\['age'\]"):
        pbc_fit.predict(pbc[:1].assign(age=np.nan))


def test_what_cannot_be_optional_is_refused():
    for name in ("y", "w", "other"):
        with pytest.raises(pp.ModelError, match="only a covariate can be blank"):
            replace(MODEL, optional=[name])
    with pytest.raises(pp.DataError, match="blank in every row"):
        pp.fit(MODEL, study(100, 0).assign(lab=np.nan))


def test_an_optional_covariate_cannot_define_groups(fit):
    with pytest.raises(pp.ModelError, match="a blank belongs to no group"):
        fit.at(by="arm")
