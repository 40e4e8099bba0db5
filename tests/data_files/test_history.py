"""The forecast from earlier visits, against the Gaussian conditional law written out in full."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.visit_studies import Truth
from prescco_ppl._data.history import Process, Visits

TERMS = np.array([[0, np.nan], [1, 1]])
PROCESS = Process(
    np.array([-9.0, 9]), np.array([-9.0, 9]), TERMS, np.array([0.2, 0.5, -1]), -0.3, 1.5, 2.0, 1.7
)


def drawn(seed):
    """Shuffled rows, with gaps and with several at one time."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 40)
    y = np.where(rng.random(count) < 0.2, np.nan, rng.normal(size=count))
    visits = Visits(rng.integers(6, size=count) * 7, rng.integers(8, size=count) * 0.7, y)
    return visits, np.column_stack([rng.normal(size=count), rng.integers(2, size=count)])


@pytest.mark.parametrize("seed", range(20))
def test_the_filter_gives_the_conditional_law_given_strictly_earlier_visits(seed):
    visits, z = drawn(seed)
    patient, time, y = visits
    found, counts = PROCESS.covariates(visits, z)
    for row in range(len(y)):
        earlier = (patient == patient[row]) & (time < time[row]) & ~np.isnan(y)
        times = np.append(time[earlier], time[row])
        covariance = 1.5 + 2 * np.exp(-np.abs(times - times[:, None]) / 1.7) + np.eye(len(times))
        weights = np.linalg.solve(covariance[:-1, :-1], covariance[:-1, -1])
        mean = 0.2 + 0.5 * z[row, 0] - z[row, 1] - 0.3 * (time[earlier] - time[row])
        spread = np.log(1 - weights @ covariance[:-1, -1] / 4.5) / 2
        np.testing.assert_allclose(
            found[row], [weights @ (y[earlier] - mean), spread, earlier.any()], atol=1e-12
        )
        assert counts[row] == earlier.sum()


def test_the_process_is_recovered_whatever_the_units():
    rows = Truth(slope=0.0).draw(3000, 0)
    visits, z = Visits(*(rows[name].to_numpy() for name in ("id", "since", "y"))), rows[["age"]].to_numpy()
    process = Process.learn(visits, z, TERMS[:1], np.ones(len(z)))
    assert (process.lasting, process.fading, process.memory) == pytest.approx((3.2, 2.4, 2.0), rel=0.3)
    assert process.slopes[1] == pytest.approx(0.5 / rows["y"].std(), abs=0.04)
    few, z = Visits._make(column[:1500] for column in visits), z[:1500]
    in_days = few._replace(time=365 * few.time + 40_000, y=100 * few.y)
    expected = Process.learn(few, z, TERMS[:1], np.ones(len(z))).covariates(few, z)[0]
    other = Process.learn(in_days, z, TERMS[:1], np.full(len(z), 7.0))
    np.testing.assert_allclose(other.covariates(in_days, z)[0], expected, atol=1e-3)
    assert not np.isin(process.knots, visits.y).any()


def test_an_extreme_earlier_outcome_counts_only_as_the_studys_extreme():
    process, z = replace(PROCESS, knots=np.array([-2.0, 2])), np.zeros((2, 2))
    found = [
        process.covariates(Visits(np.zeros(2, int), np.arange(2.0), np.array([y, 0])), z)[0] for y in (2, 1e9)
    ]
    np.testing.assert_array_equal(*found)


def test_the_trend_is_recovered_when_everyone_keeps_one_schedule():
    """Age at the visit moves with the time, so the two slopes add up to the drift."""
    rng, truth, times = np.random.default_rng(0), Truth(), np.arange(4.0)
    age = rng.normal(50, 5, (200, 1)) + times
    y = 0.05 * age - 0.3 * times + rng.multivariate_normal(np.zeros(4), truth.covariance(times), 200)
    visits = Visits(np.repeat(np.arange(200), 4), np.tile(times, 200), y.ravel())
    z, terms = np.column_stack([age.ravel(), visits.time]), np.array([[0, np.nan], [1, np.nan]])
    process = Process.learn(visits, z, terms, np.ones(800))
    assert process.drift == pytest.approx(process.slopes[1:].sum())
    assert process.drift * y.std() == pytest.approx(-0.25, abs=0.07)


@pytest.mark.parametrize(("shown", "straight"), [(np.exp, False), (lambda y: y, True)])
def test_the_scale_is_the_one_on_which_patients_change_steadily(shown, straight):
    rng = np.random.default_rng(0)
    patient, time = np.arange(800).repeat(4), np.tile(np.arange(4.0), 800)
    steady = np.where(patient % 2, 1.5, -1.5) + rng.normal(0, 0.3, 800)[patient] + rng.normal(0, 0.2, 3200)
    y = shown(steady if straight else rng.normal(size=800)[patient] + rng.normal(0, 0.5, 3200))
    process = Process.learn(Visits(patient, time, y), np.zeros((3200, 0)), TERMS[:0], np.ones(3200))
    slopes = np.diff(process.scores) / np.diff(process.knots)
    assert (slopes.max() / slopes.min() < 1.001) == straight
