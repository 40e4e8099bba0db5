"""What `auto` takes an outcome to be, from its values alone."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

import prescco_ppl as pp
from prescco_ppl._models.model import recording_of
from prescco_ppl._study.reading import read_outcome

MODEL = pp.Model("y", "w", "delta")
N = 1000

OUTCOMES = {
    "normal": (lambda rng: rng.normal(size=N), (-inf, inf, 0)),
    "positive": (lambda rng: rng.lognormal(size=N), (0, inf, 0)),
    "negative": (lambda rng: -rng.lognormal(size=N), (-inf, 0, 0)),
    "finely rounded": (lambda rng: rng.normal(size=N).round(3), (-inf, inf, 0)),
    "tenths": (lambda rng: rng.normal(size=N).round(1), (-inf, inf, 0.1)),
    "single precision": (
        lambda rng: rng.normal(size=N).round(1).astype("f4").astype(float),
        (-inf, inf, 0.1),
    ),
    "thirds": (lambda rng: np.round(rng.normal(0, 9, N)) / 3, (-inf, inf, 1 / 3)),
    "count": (lambda rng: rng.negative_binomial(1, 0.2, N) * 1.0, (0, inf, 1)),
    "wide count": (lambda rng: rng.negative_binomial(2, 0.03, N) * 1.0, (0, inf, 1)),
    "ceiling": (lambda rng: np.minimum(rng.normal(28, 4, N).round(), 30), (0, 30, 1)),
    "fives": (lambda rng: np.clip(5 * rng.normal(16, 8, N).round(), 0, 100), (0, 100, 5)),
    "detection limit": (lambda rng: np.maximum(rng.lognormal(size=N), 0.3), (0.3, inf, 0)),
    "proportion": (lambda rng: rng.beta(5, 1.5, N), (0, 1, 0)),
    "percentage": (lambda rng: 100 * rng.beta(5, 1.5, N), (0, 100, 0)),
    "uniform": (lambda rng: rng.uniform(0, 40, N), (0, 40, 0)),
    "five levels": (lambda rng: rng.integers(1, 6, N) * 1.0, (1, 5, 1)),
    "two values": (lambda rng: rng.integers(2, size=N) * 1.0, (-inf, inf, 0)),
}


@pytest.mark.parametrize("kind", OUTCOMES)
def test_the_recording_is_read_from_the_values(kind):
    draw, expected = OUTCOMES[kind]
    reading = read_outcome(draw(np.random.default_rng(1)), MODEL)
    assert (reading.low, reading.high, reading.step) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(200))
def test_whatever_is_read_holds_every_value(seed):
    rng = np.random.default_rng(seed)
    step, shift = rng.choice([1, 0.1, 0.25, 1 / 7, 88.4, 1e-6]), rng.choice([0, 0, 0.5, 1000])
    ends = np.sort(rng.normal(0, 15, 2)) + np.array([-2, 2])
    y = step * (
        shift + np.round(np.clip(rng.normal(ends.mean(), rng.uniform(1, 12), rng.integers(30, 500)), *ends))
    )
    reading = read_outcome(y, MODEL)
    from_model = recording_of(reading.applied(MODEL, (-inf, inf)))
    assert not (from_model.outside(y) | from_model.off_step(y)).any()


def test_what_the_user_states_stands():
    y = OUTCOMES["ceiling"][0](np.random.default_rng(1))
    reading = read_outcome(y, replace(MODEL, outcome_limits=(None, 35)))
    assert (reading.low, reading.high, reading.step) == (0, 35, 1)
    assert read_outcome(y, replace(MODEL, outcome_step=0.5)).step == 0.5
    assert (
        read_outcome(y, MODEL).described("y")
        == "y is taken to be whole numbers, never negative, with a ceiling at 30"
    )


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(70, 11, 150),
        lambda rng: rng.normal(75, 10, 150).round(),
        lambda rng: rng.poisson(3, 150) * 1.0,
    ],
)
def test_a_ceiling_is_seldom_invented(draw):
    found = [read_outcome(draw(np.random.default_rng(seed)), MODEL).high for seed in range(200)]
    assert np.isfinite(found).mean() < 0.08
