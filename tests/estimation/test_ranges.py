"""The range of each reported parameter."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import prescco_ppl as pp
from prescco_ppl._estimation.errors.ranges import ranges_of
from prescco_ppl._models.laws import Laws
from prescco_ppl._study.learning import read_study
from prescco_ppl._study.study import Study


def outcome(x, z):
    knot, sd = numpyro.sample("knot", dist.Uniform(0.5, 11)), numpyro.sample("sd", dist.HalfNormal(2))
    share, standard = numpyro.sample("share", dist.Beta(2, 2)), numpyro.sample("standard", dist.Normal(1, 1))
    total = numpyro.deterministic("total", knot + share)
    effect = numpyro.deterministic("effect", sd * standard)
    numpyro.deterministic("parabola", standard**2 - 9)
    numpyro.deterministic("wave", standard * jnp.exp(-(standard**2) / 9))
    numpyro.sample("y", dist.Normal(total + effect * x, sd))


def test_bounded_parameters_and_those_computed_from_them(pbc):
    model = pp.Model("albumin", "years", "died", outcome_model=outcome, horizon=10)
    schema, table, _ = read_study(model, pbc, "raise", None)
    law = Study.of(model, schema, table).unfitted("outcome", outcome)
    ranges = ranges_of([f"outcome.{name}" for name in law.names], Laws(law, law, None, None), [], 0.0)
    found = dict(zip(law.names, ranges.T.round(9).tolist(), strict=True))
    low, high = found.pop("parabola")
    assert low <= -9
    assert high == np.inf
    low, high = found.pop("wave")
    assert low <= -1.28
    assert high >= 1.28
    assert found == {
        "knot": [0.5, 11],
        "sd": [0, np.inf],
        "share": [0, 1],
        "standard": [-np.inf, np.inf],
        "total": [0.5, 12],
        "effect": [-np.inf, np.inf],
    }


@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
@pytest.mark.parametrize("shift", [0.0, 0.07])
def test_the_limits_of_a_small_sd_stop_at_zero_and_the_others_are_untouched(pbc, shift, tmp_path):
    site = np.arange(len(pbc)) % 3
    data = pbc.assign(site=site, albumin=pbc["albumin"] + shift * (site - 1))
    pooled = pp.families.normal("years + age + (1 | site)")
    fit = pp.fit(
        pp.Model("albumin", "years", "died", covariates=["age"], outcome_model=pooled, horizon=10), data
    )
    table = fit.summary()
    assert table["lower"]["outcome.sd(site)"] == 0
    others = table.drop("outcome.sd(site)")
    assert np.allclose(others["lower"], others["estimate"] - 1.959964 * others["se"], atol=1e-6)
    assert np.allclose(others["upper"], others["estimate"] + 1.959964 * others["se"], atol=1e-6)
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(pp.load(tmp_path / "fit.json").summary(), table)


@pytest.mark.parametrize("side", ["both", "lower"])
def test_only_a_half_length_is_kept_from_a_negative_limit(pbc_fit, side, monkeypatch):
    fit = pbc_fit.at(side=side)
    monkeypatch.setattr(type(fit._rule.analysis), "zeta_errors", np.array([10.0]))
    lower = fit.summary()["lower"]["zeta"]
    assert lower == fit.conf_int()[0]
    assert lower == (0 if side == "both" else pytest.approx(fit.zeta - 19.6, abs=0.01))
