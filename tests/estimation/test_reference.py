"""Values from an independent prototype, the authors' R package, and direct integration of the design."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from tests.conftest import DATA
from tests.designs import fixed_law, fixed_model, paper_study


def check(fit, zeta, se, observed, tolerance=0.003, observed_tolerance=0.003):
    fit = fit.at(calibration="model")
    assert fit.zeta == pytest.approx(zeta, rel=tolerance)
    assert fit.zeta_se == pytest.approx(se, rel=0.03)
    assert fit.at(center="observed").zeta == pytest.approx(observed, rel=observed_tolerance)
    assert not fit.notices


def test_paper_study(paper_fit):
    check(paper_fit, 6.570, 0.146, 7.083)
    estimates = paper_fit.summary()["estimate"]
    assert estimates[["time.coef[Intercept]", "time.scale"]].tolist() == pytest.approx(
        [-0.03652, 0.89901], abs=2e-5
    )
    assert paper_fit.horizon is None


def test_paper_study_with_sigma_and_time_laws_fixed(paper):
    check(pp.fit(fixed_model(outcome_model=pp.families.normal("w", sigma=4)), paper), 6.748, 0.037, 7.223)


def test_huntington_like_study():
    law = pp.families.truncated_normal(low=0, high=8)
    model = pp.Model("y", "w", "delta", covariates=["cap", "sex", "edu"], time_model=law, censoring_model=law)
    fit = pp.fit(model, pd.read_csv(DATA / "huntington_like_2107.csv"))
    check(fit, 21.82, 0.33, 24.68, 0.005, 0.02)
    time = fit.summary()["estimate"].filter(like="time.")
    assert time.tolist() == pytest.approx([5.139, -0.873, 0.494, -0.040, 2.227], abs=1e-3)


def test_pbc(pbc_fit):
    check(pbc_fit, 0.6327, 0.025, 0.6712)


def test_pbc_without_interactions(pbc_model, pbc):
    model = replace(
        pbc_model, event="status", event_value=2, outcome_model=pp.families.normal("years + age + sex")
    )
    check(pp.fit(model, pbc), 0.6347, 0.025, 0.6809)


def test_flchain(flchain):
    outcome = pp.families.normal("years + age + sex")
    model = pp.Model("y", "years", "death", covariates=["age", "sex"], outcome_model=outcome, horizon=13)
    fit = pp.fit(model, flchain[flchain["futime"] > 0])
    check(fit, 0.6737, 0.009, 0.6817)
    with_zeros = pp.fit(model, flchain, calibration="model")
    assert with_zeros.n == 7874
    assert with_zeros.zeta == pytest.approx(fit.at(calibration="model").zeta, rel=0.005)
    assert np.isfinite(
        with_zeros.predict(flchain[flchain["futime"] == 0])[["lower", "upper"]].to_numpy()
    ).all()


@pytest.mark.parametrize(
    ("time", "censoring", "conditional", "observed"),
    [(0, -1, 2.364, 3.964), (-2, -1, 2.362, 3.967), (0, 1, 2.366, 3.963), (-2, 1, 2.643, 3.151)],
)
def test_double_robustness_where_errors_show(time, censoring, conditional, observed):
    data = paper_study(200_000, seed=0)
    fit = pp.fit(fixed_model(time, censoring), data, center=fixed_law(0), calibration="model")
    assert fit.zeta == pytest.approx(conditional, rel=0.01)
    assert fit.at(center="observed").zeta == pytest.approx(observed, rel=0.01)
