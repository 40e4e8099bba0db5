"""Inputs that could give a plausible wrong number, or an error that blames the wrong thing."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import prescco_ppl as pp

SAVED = Path(__file__).parent.parent / "saved"


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.PresccoWarning)
        return function(*arguments, **options)


@pytest.fixture(scope="module", params=["fresh", "saved", "version 1"])
def any_fit(request, pbc_fit, tmp_path_factory):
    if request.param == "version 1":
        return pp.load(SAVED / "v1_families.json")
    if request.param == "saved":
        pbc_fit.save(path := tmp_path_factory.mktemp("faults") / "fit.json")
        return pp.load(path)
    return pbc_fit


@pytest.mark.parametrize(("column", "value"), [("age", 600), ("age", -9), ("albumin", 35), ("albumin", -99)])
def test_a_value_far_outside_the_study_is_named(any_fit, pbc, column, value):
    new = pbc[:4].copy()
    new.loc[2, column] = value
    with pytest.warns(pp.PresccoWarning, match=f"row 2.*{column!r}"):
        assert any_fit.predict(new)["atypical"].isna().tolist() == [False, False, True, False]


def test_a_time_far_beyond_the_study_is_named(pbc_fit, pbc):
    with pytest.warns(pp.PresccoWarning, match="row 1.*'years'"):
        pbc_fit.predict(pbc[:2].assign(years=[3, 30]))


def test_a_batch_in_a_smaller_unit_is_named(any_fit, pbc):
    with pytest.raises(pp.DataError, match=r"'albumin'.*units"):
        any_fit.coverage(pbc.assign(albumin=pbc["albumin"] / 10))
    with pytest.warns(pp.PresccoWarning, match="'years'.*units"):
        any_fit.predict(pbc.assign(years=pbc["years"] * 365.25))


@pytest.mark.filterwarnings("error")
def test_the_study_and_an_atypical_patient_raise_no_warning(any_fit, pbc):
    assert any_fit.predict(pbc)["atypical"].mean() < 0.15
    assert any_fit.predict(pbc[:1].assign(albumin=1.0, years=20))["atypical"].all()


def test_an_undefined_term_is_named_and_the_other_rows_are_served(pbc):
    data = pbc[pbc["died"] == 1]
    model = pp.Model("albumin", "years", "died", outcome_model=pp.families.normal("log(bili)"), horizon=None)
    fit, new = quietly(pp.fit, model, data), data[:4].copy()
    new.loc[new.index[1], "bili"] = 0
    named = rf"'log\(bili\)' in the outcome model is not a finite number in row {new.index[1]}"
    for ask in (fit.predict, fit.quantiles):
        with pytest.raises(pp.DataError, match=named):
            ask(new)
        with pytest.warns(pp.PresccoWarning, match=rf"row {new.index[1]}.*'log\(bili\)'"):
            kept = ask(new, missing="keep")
        assert kept.iloc[1, :3].isna().all()
        assert np.array_equal(kept.iloc[[0, 2, 3], :3], ask(new.iloc[[0, 2, 3]]).iloc[:, :3])
    with pytest.raises(pp.DataError, match=named):
        fit.coverage(new)


def test_a_spline_without_its_constant_is_refused(pbc):
    family = pp.families.normal("0 + cr(age, df=4)")
    model = pp.Model("albumin", "years", "died", covariates=["age"], outcome_model=family)
    with pytest.raises(pp.ModelError, match=r"spline in 'cr\(age, df=4\)' has no constant"):
        pp.fit(model, pbc)


def test_a_position_that_the_model_lacks_is_refused(pbc):
    def outcome(x, z):
        a = numpyro.sample("a", dist.Normal(3, 1).expand([8]).to_event(1))
        numpyro.sample("y", dist.Normal(a[z["site"].astype(int)], numpyro.sample("s", dist.HalfNormal(1))))

    data = pbc[pbc["died"] == 1].reset_index(drop=True).assign(site=lambda d: d.index % 8)
    model = pp.Model("albumin", "years", "died", covariates=["site"], outcome_model=outcome, horizon=None)
    fit = quietly(pp.fit, model, data)
    for site in (8, -1):
        with pytest.raises(pp.DataError, match=rf"row 1\. .*'site' = {site} .*positions 0 to 7"):
            fit.predict(data[:2].assign(site=[0, site]), extrapolate=True)
    with pytest.raises(pp.ModelError, match=r"rows 7, 15, 23 .*numbered from 1"):
        pp.fit(model, data.assign(site=data["site"] + 1))


def test_a_law_without_a_mean_gives_no_centre_in_silence():
    rng = np.random.default_rng(0)
    y = (1 - 0.5 * rng.normal(0, 0.15, 300)) ** -2
    data = pd.DataFrame({"y": y, "w": rng.weibull(2, 300), "d": 1})
    model = pp.Model("y", "w", "d", outcome_model=pp.families.box_cox("1", power=-0.5), horizon=None)
    fit = quietly(pp.fit, model, data)
    assert any("no finite mean" in notice for notice in fit.notices)
    assert not any("no finite mean" in notice for notice in fit.at(score="rank").notices)


def test_follow_up_that_ends_just_before_the_horizon_is_named(pbc_model, pbc):
    rng = np.random.default_rng(0)
    time, end = 8 * rng.weibull(1.5, len(pbc)), 1826 / 365.25
    data = pbc.assign(years=np.minimum(time, end), died=time <= end)
    try:
        said = " ".join(quietly(pp.fit, replace(pbc_model, horizon=5), data).notices)
    except pp.ConvergenceError as error:  # the censoring model has no maximum, so either may happen
        said = str(error)
    assert "Set the horizon at 4.9993," in said
    assert pp.fit(replace(pbc_model, horizon=4.9993), data).zeta == pytest.approx(0.68, abs=0.04)


@pytest.mark.parametrize("horizon", [None, 40, 3650])
def test_a_horizon_far_past_follow_up_is_refused(pbc_model, pbc, horizon):
    for run in (pp.fit, pp.auto, pp.conformal):
        with pytest.raises(pp.DataError, match=r"'years' hardly goes past.*horizon='auto'"):
            run(replace(pbc_model, horizon=horizon), pbc)


def test_a_few_late_times_do_not_vouch_for_a_horizon(pbc_model, pbc):
    pbc.loc[pbc.index[pbc["died"] == 0][:4], "years"] = 80.0
    with pytest.raises(pp.DataError, match="'years' hardly goes past 12"):
        pp.fit(replace(pbc_model, horizon=50), pbc)


def test_the_status_line_shows_labels_without_their_codes(pbc_model, pbc, tmp_path):
    columns = ["albumin", "years", "died", "age", "sex"]
    pbc[columns].to_stata(tmp_path / "study.dta", value_labels={"died": {0: "Alive", 1: "Dead"}})
    fit = pp.fit(replace(pbc_model, event_value=1), tmp_path / "study.dta")
    assert "died = 'Dead' is the event; 'Alive' counted as censored" in " ".join(repr(fit).split())
