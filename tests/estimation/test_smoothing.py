"""Smooth terms, against the closed forms of a normal model with a known sd."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import prescco_ppl as pp
from prescco_ppl._estimation.likelihood import smoothing
from prescco_ppl._estimation.likelihood.rows import Likelihood
from prescco_ppl._models.shrinkage import degrees_of_freedom, shrunk_in
from prescco_ppl._study.learning import read_study
from prescco_ppl._study.study import Study

SD = 0.5


def estimated(curve, formula="s(a)", n=600, **design):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"w": rng.uniform(1, 2, n), "d": 1, "a": rng.lognormal(size=n), "id": range(n)})
    data["g"] = rng.choice(list("pqr"), n)
    data["y"] = curve(data) + SD * rng.normal(size=n)
    data = pd.concat([data] * (3 if design else 1), ignore_index=True)
    model = pp.Model("y", "w", "d", outcome_model=pp.families.normal(formula, sigma=SD), **design)
    study = Study.of(model, *read_study(model, data, "raise")[:2])
    return study.estimate("outcome", model.outcome_model, False), study.rows, data


def fitted(*arguments, **design):
    estimate, rows, data = estimated(*arguments, **design)
    return estimate.law, rows, data


def wave(data):
    return np.sin(2 * np.log(data["a"]))


def test_the_fit_is_the_ridge_regression_whose_scale_has_the_highest_marginal_likelihood():
    law, rows, _ = fitted(wave)
    origin = law.at(0 * law.theta).mean(rows.z, rows.x)
    design = np.column_stack([law.at(unit).mean(rows.z, rows.x) - origin for unit in np.eye(len(law.theta))])
    information = design.T @ design / SD**2
    inverse = np.linalg.inv(information + np.diag(np.arange(len(law.theta)) > 0))
    np.testing.assert_allclose(law.theta, inverse @ design.T @ (rows.y - origin) / SD**2, atol=1e-3)
    assert degrees_of_freedom(law)["edf[s(a)]"] == pytest.approx(
        np.trace(inverse @ information) - 1, abs=0.05
    )

    def deviance(log_factor):
        columns = design * np.r_[1e3, np.full(len(law.theta) - 1, np.exp(log_factor))]
        covariance = columns @ columns.T + SD**2 * np.eye(len(rows))
        return -stats.multivariate_normal.logpdf(rows.y - origin, cov=covariance)

    best = optimize.minimize_scalar(deviance, bounds=(-2, 2), options={"xatol": 0.01})
    assert abs(best.x) < 0.15  # its start counts as one more degree of freedom


def test_a_large_studys_head_start_on_a_sample_changes_no_curve(monkeypatch):
    sizes, whole = [], Likelihood.at
    monkeypatch.setattr(Likelihood, "at", lambda self, law: sizes.append(len(self.data)) or whole(self, law))
    law, rows, _ = fitted(wave, n=3000)
    assert set(sizes) == {3000}
    monkeypatch.setattr(smoothing, "_SAMPLE", 500)
    quick = fitted(wave, n=3000)[0]
    assert set(sizes) == {500, 3000}
    np.testing.assert_allclose(
        quick.mean(rows.z, rows.x), law.mean(rows.z, rows.x), atol=0.1 * SD / 3000**0.5
    )


def test_scales_that_would_swing_about_their_fixed_point_settle_on_it(monkeypatch):
    law, ratios = fitted(wave)[0], smoothing._ratios
    monkeypatch.setattr(smoothing, "_ratios", lambda *given: ((found := ratios(*given))[0] ** 2.5, found[1]))
    damped = estimated(wave)[0]
    assert degrees_of_freedom(damped.law) == pytest.approx(degrees_of_freedom(law), abs=0.1)


@pytest.mark.parametrize("seed", [2, 4, 34])
def test_a_censoring_model_settles_when_nine_patients_nearly_decide_it(seed, monkeypatch):
    rng, event = np.random.default_rng(seed), np.ones(150, int)
    z, w = rng.normal(size=(150, 3)), rng.weibull(1.3, 150)
    event[np.argsort(-(z[:, 0] * (seed % 3) + rng.normal(size=150)))[:9]] = 0
    data = {"y": rng.normal(size=150), "w": w, "e": event, "a": z[:, 0], "b": z[:, 1], "c": 1 * (z[:, 2] > 0)}
    model = pp.Model("y", "w", "e", covariates=["a", "b", "c"], horizon=None)
    family, found = pp.families.weibull("s(a, df=2) + s(b, df=2) + s(c)"), []
    for rounds in (25, 26, 27):
        monkeypatch.setattr(smoothing, "_ROUNDS", rounds)
        study = Study.of(model, *read_study(model, data, "raise")[:2])
        found.append(study.estimate("censoring", family, False).law.size)
    assert found == pytest.approx([found[0]] * 3)


@pytest.mark.parametrize("formula", ["s(a) + s(g)", "s(a) + (1 | g)"])
def test_the_scores_that_are_kept_over_a_change_of_scale_are_those_computed_afresh(formula):
    estimate, rows, _ = estimated(wave, formula)
    law, memory = estimate.law, smoothing._Remembering(estimate.likelihood)
    ratios, free = np.ones(len(law.theta)), np.delete(np.arange(len(law.theta)), law.penalty.scales)
    for number, shrunk in enumerate(shrunk_in(law)):
        ratios[shrunk.positions] = 2.0 + number + shrunk.term
    moved = memory.rescaled(law, ratios, 0 * ratios)
    for other in moved, moved.at(moved.theta + 0.1), law:
        kept, fresh = memory(other, estimate.likelihood.data), estimate.likelihood.rows(other)
        np.testing.assert_allclose(kept[0], fresh[0], atol=1e-9)
        np.testing.assert_allclose(kept[1][:, free], fresh[1][:, free], atol=1e-9)
    assert len(kept[0]) == len(rows)


def test_a_curve_is_found_and_a_term_that_does_nothing_is_shrunk():
    law, rows, data = fitted(wave)
    assert np.std(law.mean(rows.z, rows.x) - wave(data)) < 0.2 * SD
    flat = fitted(lambda data: 0.0)[0]
    assert degrees_of_freedom(flat)["edf[s(a)]"] < degrees_of_freedom(law)["edf[s(a)]"] - 3
    beyond = law.mean(np.array([[1e3], [1e9]]), 1.0)
    assert beyond[0] == pytest.approx(beyond[1])


def test_a_patients_repeated_rows_add_nothing_to_a_curve():
    (law, rows, _), tripled = fitted(wave), fitted(wave, cluster="id")[0]
    assert degrees_of_freedom(tripled) == pytest.approx(degrees_of_freedom(law), abs=0.5)
    assert np.std(tripled.mean(rows.z, rows.x) - law.mean(rows.z, rows.x)) < 0.1 * SD


def test_a_curve_for_each_level_of_a_category():
    def curve(data):
        return np.log(data["a"]) * data["g"].map({"p": -1, "q": 0, "r": 1}) + (data["g"] == "q")

    law, rows, data = fitted(curve, "s(g) + s(a, df=2):g")
    assert list(degrees_of_freedom(law)) == [*(f"edf[s(a, df=2):g={g}]" for g in "pqr"), "edf[s(g)]"]
    assert np.std(law.mean(rows.z, rows.x) - curve(data)) < 0.3 * SD


@pytest.mark.parametrize(
    ("formula", "fault"),
    [
        ("s(a, df=0)", "whole number from 1 to 10"),
        ("s(a, k=4)", "a form other than"),
        ("s(a, 2, df=3)", "a form other than"),
        ("log(s(a))", "inside another expression"),
        ("s(a):s(w)", "crossed with another curve"),
        ("0 + s(a)", "needs its intercept"),
        ("s(log(a - 1))", "not a finite number in .*rows"),
    ],
)
def test_a_smooth_term_that_cannot_be_fitted_is_refused(formula, fault):
    with pytest.raises((pp.ModelError, pp.DataError), match=fault):
        fitted(wave, formula, 50)
