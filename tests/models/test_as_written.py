"""A fit refuses a user's own classes, comparisons and priors where it would misread them."""

from dataclasses import replace

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.distributions import constraints

import prescco_ppl as pp


class OnlyDensity(dist.Normal):
    def log_prob(self, value):
        return dist.Logistic(self.loc, self.scale).log_prob(value)


class OnlyCdf(dist.Normal):
    def cdf(self, value):
        return dist.Logistic(self.loc, self.scale).cdf(value)


class Unnormalised(dist.Distribution):
    support = constraints.real

    def log_prob(self, value):
        return -(value**2) / 2

    def cdf(self, value):
        return dist.Normal().cdf(value)


class Shifted(dist.Poisson):
    def log_prob(self, value):
        return dist.Poisson(self.rate + 1).log_prob(value)


@pytest.mark.parametrize("kind", [OnlyDensity, OnlyCdf, Unnormalised, Shifted])
def test_a_cdf_that_is_not_its_densitys_is_refused(kind, pbc_model, pbc):
    def outcome(x, z):
        numpyro.sample("y", kind(2.0) if kind is Shifted else kind())

    with pytest.raises(pp.ModelError, match=f"does not match the density. Check {kind.__name__}"):
        pp.fit(replace(pbc_model, outcome_model=outcome), pbc)


MALE = "m"


def is_one_of(column, *levels):
    return sum(column == level for level in levels)


@pytest.mark.parametrize(
    "compare",
    [lambda sex: sex == "m", lambda sex: sex != MALE, lambda sex: is_one_of(sex, "m", "male")],
    ids=["literal", "global", "helper"],
)
@pytest.mark.parametrize("role", ["outcome", "time"])
def test_a_comparison_with_text_is_refused_however_it_is_written(compare, role, pbc_model, pbc):
    def model(*given):
        numpyro.sample("y" if role == "outcome" else "t", dist.LogNormal(1.0 * compare(given[-1]["sex"])))

    with pytest.raises(pp.ModelError, match=r"compares z\['sex'\] with the text 'm'"):
        pp.fit(replace(pbc_model, **{f"{role}_model": model}), pbc)


def test_a_prior_that_counts_the_rows_is_refused(pbc):
    def outcome(x, z):
        with handlers.scale(scale=len(x)):
            slope = numpyro.sample("slope", dist.Normal(0, np.sqrt(len(x))))
        sd = numpyro.sample("sd", dist.HalfNormal())
        numpyro.sample("y", dist.Normal(numpyro.param("level", 3.0) + slope * x, sd))

    with pytest.raises(pp.ModelError, match=r"len\(x\)"):
        pp.fit(pp.Model("albumin", "years", "died", horizon=10, outcome_model=outcome), pbc)
