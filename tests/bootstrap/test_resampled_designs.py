"""A draw is a fresh fit to the resampled patients, under every score, calibration and design."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from benchmarks import diagnostics as studies

pytestmark = pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")


@pytest.mark.parametrize(
    ("option", "calibration"),
    [
        ("rank score", "guarded"),
        ("recorded score", "model"),
        ("clusters", "model"),
        ("clusters", "guarded"),
        ("weights", "model"),
        ("weights", "empirical"),
        ("delayed entry", "model"),
    ],
)
def test_a_draw_is_a_fresh_fit_to_the_resampled_patients(option, calibration):
    draw, fields, options = studies.OPTIONS[option]
    model, data = replace(studies.MODEL, **fields), draw(200, 0)
    fit = pp.fit(model, data, calibration=calibration, **options)
    patients = [rows for _, rows in data.groupby(data["id"] if "id" in data else np.arange(200))]
    picks = np.random.default_rng([3, 1]).integers(200, size=200)
    resampled = pd.concat([patients[k].assign(id=copy) for copy, k in enumerate(picks)], ignore_index=True)
    fresh = pp.fit(replace(model, accept=["albumin"]), resampled, calibration=calibration, **options)
    drawn = pp.bootstrap(fit, 2, seed=3)["posterior"].isel(chain=0, draw=1)
    assert drawn["zeta"].item() == pytest.approx(fresh.zeta, abs=3e-4)
    assert drawn["outcome.sigma"].item() == pytest.approx(fresh.summary()["estimate"]["outcome.sigma"], 1e-3)
    assert abs(fresh.zeta - fit.zeta) > 1e-3


def test_multipliers_are_shared_within_a_patient():
    data = studies.study(200, 0).assign(id=range(200))
    once, thrice = (
        pp.bootstrap(pp.fit(model, rows), 50, method="multiplier")["summary"]["se"]
        for model, rows in (
            (studies.MODEL, data),
            (replace(studies.MODEL, cluster="id"), pd.concat([data] * 3)),
        )
    )
    np.testing.assert_allclose(thrice, once, rtol=0.02)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", ["resample", "multiplier"])
def test_a_zeta_with_no_error_is_drawn_as_a_constant(method):
    fit = pp.fit(studies.MODEL, studies.study(200, 0).assign(died=1), score="rank", calibration="model")
    zeta = pp.bootstrap(fit, 4, method=method)["summary"].sel(parameter="zeta")
    assert zeta["se"] < 1e-6
    assert zeta["percentile_lower"].item() == pytest.approx(1.64485, abs=1e-4)
