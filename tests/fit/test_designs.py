"""Repeated visits, sampling weights and delayed entry, each against the plain study that it stands for."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import prescco_ppl as pp
from tests.designs import fixed_model, paper_study

pytestmark = pytest.mark.filterwarnings("ignore:.*(repeat|cluster=)")

PBC = pp.datasets.pbc().assign(patient=range(418))
EVERY_WAY = [{"calibration": "model"}, {"score": "rank", "calibration": "model"}, {"score": "rank"}]


@pytest.fixture(scope="module")
def tripled(pbc_model):
    return pp.fit(replace(pbc_model, cluster="patient"), pd.concat([PBC] * 3, ignore_index=True))


@pytest.mark.parametrize("options", EVERY_WAY)
def test_a_study_three_times_over_in_clusters_has_its_own_errors(tripled, pbc_fit, options):
    fit, once = tripled.at(**options), pbc_fit.at(**options)
    assert (fit.n, fit.patients) == (3 * 418, 418)
    printed = " ".join(repr(fit).split())
    assert "patients 418 by patient rows 1,254: 468 followed to the event, 681 censored" in printed
    columns = ["estimate", "se"]
    assert fit.summary()[columns].to_numpy() == pytest.approx(once.summary()[columns].to_numpy(), rel=2e-3)


def test_whole_number_weights_give_the_estimates_of_repeated_rows_in_any_unit(pbc_model):
    counts = np.random.default_rng(0).integers(1, 4, len(PBC))
    repeated = pp.fit(replace(pbc_model, cluster="patient"), PBC.loc[PBC.index.repeat(counts)])
    weighted = pp.fit(replace(pbc_model, weights="weight"), PBC.assign(weight=1e-3 * counts))
    for options in EVERY_WAY[:2]:
        found, expected = (fit.at(**options).summary().to_numpy()[:, :2] for fit in (weighted, repeated))
        assert found == pytest.approx(expected, rel=2e-3)


def test_weights_undo_a_sample_that_favours_low_outcomes():
    everyone = paper_study(30_000, 1)
    chance = np.where(everyone["y"] < 0, 1.0, 0.2)
    sample = everyone.assign(weight=1 / chance)[np.random.default_rng(2).random(len(chance)) < chance]
    by_model = pp.fit(fixed_model(weights="weight"), sample, score="rank", calibration="model")
    for fit in (by_model, by_model.at(calibration="empirical")):
        assert fit.evaluate(everyone)[["below", "above"]].tolist() == pytest.approx([0.05, 0.05], abs=0.008)


def entering_late(n, seed):
    """Weibull times to the event and to censoring, among those still followed at their entry."""
    rng = np.random.default_rng(seed)
    entry, x, c = rng.integers(5, size=3 * n) / 2, 3 * rng.weibull(2, 3 * n), 3.5 * rng.weibull(1.5, 3 * n)
    columns = {"y": 2 * np.minimum(x, 4) + rng.normal(size=3 * n), "w": np.minimum(x, c), "delta": x <= c}
    return pd.DataFrame(columns).assign(entry=entry).query("w > entry")[:n]


LATE = pp.Model("y", "w", "delta", entry="entry", horizon=4)


@pytest.mark.parametrize(
    "wrong",
    [
        {"time_model": pp.families.weibull(scale=2, shape=1)},
        {"censoring_model": pp.families.weibull(scale=2, shape=1)},
    ],
)
def test_delayed_entry_keeps_the_level_with_either_time_model_wrong(wrong):
    fit = pp.fit(replace(LATE, **wrong), entering_late(60_000, 1))
    assert fit.coverage(entering_late(200_000, 2)).rate == pytest.approx(0.9, abs=0.005)


def test_the_time_model_is_the_left_truncated_fit():
    data = entering_late(1500, 3)
    w, event = np.minimum(data["w"], 4), data["delta"] & (data["w"] < 4)

    def loss(beta):
        law = stats.weibull_min(beta[1], scale=np.exp(beta[0]))
        return -np.sum(np.where(event, law.logpdf(w), law.logsf(w)) - law.logsf(data["entry"]))

    expected = optimize.minimize(loss, [1, 2], method="Nelder-Mead", options={"xatol": 1e-7}).x
    fit = pp.fit(LATE, data, score="rank", calibration="guarded")
    assert fit.summary()["estimate"].filter(regex="^time").tolist() == pytest.approx(expected, abs=1e-4)
    pd.testing.assert_frame_equal(fit.predict(data.drop(columns="entry")), fit.predict(data))


def test_entry_at_the_exit_names_the_rows():
    data = entering_late(200, 4).reset_index(drop=True)
    data.loc[5, "entry"] = data.loc[5, "w"]
    with pytest.raises(pp.DataError, match=r"'entry'.* row.* 5"):
        pp.fit(LATE, data)
