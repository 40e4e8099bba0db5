from dataclasses import replace

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
import pytest

import prescco_ppl as pp


def outcome_with(extra=lambda x, z: 0.0, law=dist.Normal, size=3):
    def outcome(x, z):
        b = numpyro.sample("b", dist.Normal(0, 1).expand([size]).to_event(1))
        sigma = numpyro.sample("sigma", dist.HalfNormal(1))
        numpyro.sample("y", law(b[0] + b[1] * x + b[2] * z["sex"] + extra(x, z), sigma))

    return outcome


@pytest.fixture
def load(saved, hand_written):
    def load(center=hand_written["constant_hazard"], **changes):
        model = replace(hand_written["model"], **changes)
        return pp.load(saved / "v1_hand_written.json", model=model, center=center)

    return load


def test_a_missing_model_or_centre_is_asked_for(saved, load):
    with pytest.raises(pp.ModelError, match=r"outcome model .* 'outcome'.*model=\.\.\."):
        pp.load(saved / "v1_hand_written.json")
    with pytest.raises(pp.ModelError, match="Supply it again"):
        load(outcome_model="normal")
    with pytest.raises(pp.ModelError, match=r"'constant_hazard'.*center=\.\.\."):
        load(center=None)
    with pytest.raises(pp.ModelError, match="whole Model"):
        pp.load(saved / "v1_hand_written.json", model=outcome_with())


def test_the_same_law_written_anew_is_accepted(load, pbc):
    assert load(outcome_model=outcome_with()).predict(pbc).equals(load().predict(pbc))


@pytest.mark.parametrize(
    ("outcome", "fault"),
    [
        (outcome_with(size=4), r"parameters are b\[4\], sigma, not b\[3\], sigma"),
        (outcome_with(law=dist.Laplace), "log density differs"),
        (outcome_with(lambda x, z: 0.01 * (z["age"] > 72) * z["sex"] + 0.01 * (z["age"] > 75)), "differs"),
        (outcome_with(lambda x, z: 0.01 * (x >= 10)), "differs"),
        (outcome_with(lambda x, z: z["weight"]), "cannot be used"),
    ],
    ids=["layout", "law", "the oldest", "at the horizon", "another column"],
)
def test_another_outcome_model_is_refused(load, outcome, fault):
    with pytest.raises(pp.ModelError, match=fault):
        load(outcome_model=outcome)


def test_another_centre_is_refused(load):
    def rescaled(z):
        g = numpyro.sample("g", dist.Normal(0, 5).expand([2]).to_event(1))
        numpyro.sample("t", dist.Exponential(jnp.exp(g[0] + g[1] * (z["age"] - 51) / 10)))

    with pytest.raises(pp.ModelError, match="centre's time model supplied is not the one"):
        load(center=rescaled)


def test_other_parts_of_the_supplied_model_are_not_used_in_silence(load):
    with pytest.warns(pp.PresccoWarning, match="horizon, time_model"):
        loaded = load(horizon=5, time_model="lognormal")
    assert (loaded.horizon, loaded.model.time_model) == (10, "weibull")
