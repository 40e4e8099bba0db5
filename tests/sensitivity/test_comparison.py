from dataclasses import replace
from functools import partial

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import prescco_ppl as pp
from benchmarks.bootstrap import MODEL, simulate
from tests.designs import fixed_model, paper_study

unguarded = partial(pp.fit, calibration="model")
DATA = simulate(np.random.default_rng(1), 600)


@pytest.fixture(scope="module")
def fit():
    return unguarded(MODEL, DATA)


def test_the_error_is_that_of_a_paired_bootstrap():
    fit = unguarded(fixed_model(), paper_study(600, 1))
    other = fit.at(center="observed")
    result = pp.compare(other, fit)
    paired = np.subtract(*(pp.bootstrap(f, 120)["posterior"]["zeta"].values for f in (other, fit)))
    assert result.difference == other.zeta - fit.zeta > 0
    assert result.se == pytest.approx(paired.std(ddof=1), rel=0.2)  # three Monte Carlo errors
    assert result.se < 0.8 * np.hypot(fit.zeta_se, other.zeta_se)
    assert result.p_value == pytest.approx(
        stats.chi2.sf((result.difference / result.se) ** 2, 1), rel=1e-9, abs=0
    )
    assert result.conf_int(0.8) == pytest.approx(stats.norm.interval(0.8, result.difference, result.se))


def test_a_fit_does_not_differ_from_itself(fit):
    result = pp.compare(fit, unguarded(MODEL, DATA.set_axis(DATA.index + 7)))
    assert (result.difference, result.se, result.p_value) == (0, 0, 1)
    assert "p = 1" in repr(result)


def test_groups_give_series_and_swapping_changes_only_the_sign(fit):
    a, b = fit.at(by="arm"), fit.at(by="arm", center="observed")
    forward, backward = pp.compare(a, b), pp.compare(b, a)
    assert forward.difference.to_dict() == (a.zeta - b.zeta).to_dict() == (-backward.difference).to_dict()
    assert forward.p_value.equals(backward.p_value)
    assert list(forward.conf_int()) == ["lower", "upper"]
    assert "arm = 1" in forward._repr_html_()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.iloc[1:], "600 and 599 rows"),
        (DATA.iloc[::-1].reset_index(drop=True), "differ in 'y'.*same order"),
        (DATA.assign(w=DATA["w"] * 1.01), "differ in 'w'"),
        (DATA.assign(event=DATA["event"] ^ (DATA.index == 17)), "differ in 'event'.*17"),
        (DATA.assign(arm=DATA["arm"] ^ (DATA.index == 23)), "differ in 'arm'.*23"),
    ],
)
def test_other_rows_are_refused(fit, data, message):
    with pytest.raises(pp.DataError, match=message):
        pp.compare(fit, pp.fit(MODEL, data, beta="complete_case", calibration="empirical"))


@pytest.mark.parametrize(
    "options",
    [{"by": "arm"}, {"correction": True}, {"folds": 2}, {"beta": "complete_case"}, {"estimation": "map"}],
    ids=str,
)
def test_options_that_cannot_be_paired_are_refused(fit, options):
    with pytest.raises(pp.ModelError, match=next(iter(options))):
        pp.compare(fit, unguarded(MODEL, DATA, **options))


def with_prior(mean):
    def outcome(x, z):
        sigma = numpyro.sample("sigma", dist.LogNormal(mean, 1))
        numpyro.sample("y", dist.Normal(1 + 1.5 * x + 0.5 * z["arm"], sigma))

    return outcome


def test_a_difference_that_only_the_priors_make_is_not_significant():
    a, b = (
        unguarded(replace(MODEL, outcome_model=with_prior(m)), DATA, estimation="map") for m in (0.0, 2.0)
    )
    result = pp.compare(a, b)
    assert 0 < abs(result.difference) < 0.1 * a.zeta_se
    assert result.se == pytest.approx(0.25 * min(a.zeta_se, b.zeta_se) / 1.96, rel=1e-3)
    assert result.p_value > 0.05


def test_another_horizon_comes_with_a_notice(fit):
    with pytest.warns(pp.PresccoWarning, match=r"horizon \(2.0 and 1.0\)"):
        assert pp.compare(fit, unguarded(replace(MODEL, horizon=1), DATA)).notices
