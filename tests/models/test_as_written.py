"""A user's own classes, comparisons and priors are honoured, or else refused."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.distributions import constraints, transforms
from scipy import stats

import prescco_ppl as pp
from prescco_ppl._models.custom.tracing import trace_model
from prescco_ppl._models.custom.vetting import check_ranges, vet

AT, NONE = np.array([0.3, 1.1, 4.0]), np.zeros((3, 0))


class Heavier(dist.Normal):
    def log_prob(self, value):
        return dist.Logistic(self.loc, self.scale).log_prob(value)

    def cdf(self, value):
        return dist.Logistic(self.loc, self.scale).cdf(value)


class Slower(dist.Exponential):
    def log_prob(self, value):
        return super().log_prob(value / 3) - jnp.log(3)

    def cdf(self, value):
        return super().cdf(value / 3)


class Renamed(dist.Normal):
    pass


class OnlyDensity(dist.Normal):
    log_prob = Heavier.log_prob


class OnlyCdf(dist.Normal):
    cdf = Heavier.cdf


class Unnormalised(dist.Distribution):
    support = constraints.real

    def log_prob(self, value):
        return -(value**2) / 2

    def cdf(self, value):
        return dist.Normal().cdf(value)


class Shifted(dist.Poisson):
    def log_prob(self, value):
        return dist.Poisson(self.rate + 1).log_prob(value)


def responding(make, role="outcome"):
    if role == "outcome":
        return trace_model(lambda x, z: numpyro.sample("y", make()), role, ())
    return trace_model(lambda z: numpyro.sample("t", make()), role, ())


@pytest.mark.parametrize(
    ("make", "role", "expected"),
    [
        (lambda: Heavier(1.0, 2.0), "outcome", stats.logistic(1, 2)),
        (lambda: Renamed(1.0, 2.0), "outcome", stats.norm(1, 2)),
        (lambda: Slower(0.5), "time", stats.expon(scale=6)),
        (
            lambda: dist.TransformedDistribution(Heavier(0.0, 0.25), transforms.ExpTransform()),
            "censoring",
            stats.fisk(4),
        ),
    ],
)
def test_a_subclass_has_the_law_that_it_states(make, role, expected):
    law = responding(make, role)
    assert law.log_survival(AT, NONE) == pytest.approx(expected.logsf(AT))
    assert law.mean(NONE[:1]) == pytest.approx(expected.mean(), rel=1e-5)


@pytest.mark.parametrize("kind", [OnlyDensity, OnlyCdf, Unnormalised, Shifted])
def test_a_cdf_that_is_not_its_densitys_is_refused(kind):
    with pytest.raises(pp.ModelError, match=f"does not match the density. Check {kind.__name__}"):
        responding(lambda: kind(2.0) if kind is Shifted else kind())


MALE = "m"


def is_one_of(column, *levels):
    return sum(column == level for level in levels)


@pytest.mark.parametrize(
    "compare",
    [lambda sex: sex == "m", lambda sex: sex != MALE, lambda sex: is_one_of(sex, "m", "male")],
    ids=["literal", "global", "helper"],
)
@pytest.mark.parametrize("role", ["outcome", "time"])
def test_a_comparison_with_text_is_refused_however_it_is_written(compare, role):
    def model(*given):
        numpyro.sample("y" if role == "outcome" else "t", dist.LogNormal(1.0 * compare(given[-1]["sex"])))

    with pytest.raises(pp.ModelError, match=r"compares z\['sex'\] with the text 'm'"):
        vet(trace_model(model, role, (("sex", True),)), role, AT, np.ones((3, 1)), AT)


def with_prior(prior):
    return trace_model(
        lambda x, z: numpyro.sample("y", dist.Normal(numpyro.sample("a", prior(x)))), "outcome", ()
    )


@pytest.mark.parametrize(
    ("base", "shift", "factor", "inside", "outside"),
    [(dist.Beta, 0.0, 0.2, 0.1, 0.28), (dist.Gamma, 2.0, 1.0, 3.0, 1.5), (dist.Gamma, 0.0, -1.0, -1.0, 0.5)],
)
def test_an_estimate_outside_its_priors_range_is_refused(base, shift, factor, inside, outside):
    moved = transforms.AffineTransform(shift, factor)
    law = with_prior(lambda _: dist.TransformedDistribution(base(2.0, 2.0), moved))
    check_ranges(law.at([inside]), "outcome")
    with pytest.raises(pp.ModelError, match=f"'a' is estimated at {outside}, outside its prior's range"):
        check_ranges(law.at([outside]), "outcome")


def test_a_delta_prior_fixes_its_value():
    law = with_prior(lambda _: dist.Delta(2.0))
    assert not len(law.theta)
    assert law.mean(NONE) == pytest.approx(2)


def test_a_prior_that_counts_the_rows_is_refused(pbc):
    def outcome(x, z):
        with handlers.scale(scale=len(x)):
            slope = numpyro.sample("slope", dist.Normal(0, np.sqrt(len(x))))
        sd = numpyro.sample("sd", dist.HalfNormal())
        numpyro.sample("y", dist.Normal(numpyro.param("level", 3.0) + slope * x, sd))

    with pytest.raises(pp.ModelError, match=r"len\(x\)"):
        pp.fit(pp.Model("albumin", "years", "died", horizon=10, outcome_model=outcome), pbc)
