"""A hand-written model means what it says in NumPyro, or is refused."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.distributions import transforms
from numpyro.infer.reparam import LocScaleReparam
from scipy import stats

import prescco_ppl as pp
from prescco_ppl._models.custom.indexing import reads_of
from prescco_ppl._models.custom.tracing import trace_model
from prescco_ppl._models.custom.vetting import check_indices, vet

NONE = np.zeros((1, 0))


def responding(make):
    return trace_model(lambda x, z: numpyro.sample("y", make(x)), "outcome", ())


def test_scaled_and_masked_priors_and_factors():
    def model(x, z):
        with handlers.scale(scale=100.0):
            a = numpyro.sample("a", dist.Normal())
            numpyro.factor("penalty", -(a**4))
        with handlers.mask(mask=np.array([True, False])):
            b = numpyro.sample("b", dist.Normal(3.0).expand([2]))
        numpyro.sample("y", dist.Normal(a + b.sum()))

    with handlers.scale(scale=7.0):  # not the model's own, so it does not count
        law = trace_model(model, "outcome", ())
        value = law.at([0.5, 1.0, 9.0]).log_prior()[0]
    assert law.theta.tolist() == [0, 3, 3]
    assert value == pytest.approx(100 * (stats.norm.logpdf(0.5) - 0.5**4) + stats.norm(3).logpdf(1))


def transformed(base, transform):
    return lambda x, z: numpyro.sample("y", dist.TransformedDistribution(base(), transform()))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x, z: numpyro.sample("y", dist.Normal(x / len(x))), r"len\(x\)"),
        (transformed(lambda: dist.Normal(10.0), lambda: transforms.PowerTransform(2.0)), "PowerTransform"),
        (
            transformed(dist.Normal, lambda: transforms.PowerTransform(numpyro.param("p", 1.0))),
            "PowerTransform",
        ),
        (transformed(dist.Normal, transforms.AbsTransform), "AbsTransform"),
    ],
)
def test_what_cannot_be_honoured_is_refused(model, message):
    with pytest.raises(pp.ModelError, match=message):
        trace_model(model, "outcome", ())


def test_monotone_transforms_are_accepted():
    square = transformed(lambda: dist.TruncatedNormal(10.0, low=0.0), lambda: transforms.PowerTransform(2.0))
    assert trace_model(square, "outcome", ()).mean(NONE) == pytest.approx(101)
    assert responding(lambda x: dist.InverseGamma(3.0, 2.0)).cdf(1.0, NONE) == pytest.approx(
        stats.invgamma(3, scale=2).cdf(1)
    )


def test_a_prior_without_a_mean_gives_the_start():
    def model(x, z):
        base = dist.Normal(np.array([42.0, np.log(3)]), 1)
        m = numpyro.sample("m", dist.TransformedDistribution(base, transforms.OrderedTransform()))
        c = numpyro.sample("c", dist.Cauchy(7.0).expand([2]).to_event())
        numpyro.sample("y", dist.Normal(m.sum() + c.sum()))

    law = trace_model(model, "outcome", ())
    assert law.report(law.theta[None])[0] == pytest.approx([42, 45, 7, 7])


def test_the_numerical_mean_of_two_modes():
    weights, locs = np.array([0.58, 0.42]), np.array([2.0, 3.5])

    def make(x):
        base = dist.MixtureSameFamily(dist.Categorical(weights), dist.Normal(x[:, None] + locs, 0.1))
        return dist.TransformedDistribution(base, transforms.ExpTransform())

    x = np.array([[0.0, 0.6], [1.0, -2.0]])
    expected = np.exp(x) * (weights @ np.exp(locs + 0.005))
    assert responding(make).mean(np.zeros((2, 0)), x) == pytest.approx(expected, rel=1e-6)


def test_functions_of_the_parameters_alone_are_reported():
    def model(power):
        @handlers.reparam(config={"b": LocScaleReparam(0)})
        def outcome(x, z):
            b = numpyro.sample("b", dist.Normal(1.0, 2.0))
            numpyro.deterministic("powers", b ** jnp.array([1, power]))
            numpyro.deterministic("everyone", jnp.full(x.shape, b))
            numpyro.deterministic("average", b * x.mean())
            numpyro.sample("y", dist.Normal(numpyro.deterministic("mean", b * x)))

        return trace_model(outcome, "outcome", ())

    assert model(2).names == ("b_decentered", "b", "powers[0]", "powers[1]")
    assert [model(power).report(np.ones((1, 1)))[0].tolist() for power in (2, 3)] == [
        [1, 3, 3, 9],
        [1, 3, 3, 27],
    ]


def by_site(look_up):
    def model(x, z):
        a = numpyro.sample("a", dist.Normal().expand([8]).to_event())
        numpyro.sample("y", dist.Normal(numpyro.param("b", 0.0) * look_up(a, z["site"].astype(int))))

    return model, trace_model(model, "outcome", (("age", False), ("site", False)))


@pytest.mark.parametrize(
    ("look_up", "refused"),
    [
        (lambda a, i: a[i], [-1, 8, 9]),
        (lambda a, i: a[i - 1], [-1, 0, 9]),
        (jnp.take, [-1, 8, 9]),
        (lambda a, i: a[i[0]], [-1, 8, 9]),
        (lambda a, i: a[jnp.array([0, 0, 1, 1, 2, 2, 3, 3])[i]], [-1, 8, 9]),
        (lambda a, i: jnp.where(i > 0, a[i - 1], 0.0), [9]),
        (lambda a, i: a[i % 8] + a[-1] + jnp.take(a, i, mode="clip") + a[jnp.where(i < 0, 0, i // 2)], []),
    ],
)
def test_positions_out_of_range_name_their_rows(look_up, refused):
    sites, named = np.arange(-1.0, 10), []
    law, z = by_site(look_up)[1], np.column_stack([np.ones(11), sites])

    def name_rows(mask):
        named.extend(sites[mask])
        return "these rows"

    if refused:
        with pytest.raises(pp.DataError, match=r"in these rows.*'site' = .* 0 to 7"):
            check_indices(law.at(np.arange(1.0, 10)), "outcome", z, np.ones(11), name_rows)
    else:
        check_indices(law.at(np.arange(1.0, 10)), "outcome", z, np.ones(11), name_rows)
    assert named == refused


def test_sites_numbered_from_one_are_refused_in_the_study():
    law, ones = by_site(lambda a, i: a[i])[1], np.ones(8)
    vet(law, "outcome", ones, np.column_stack([ones, np.arange(8)]), ones)
    with pytest.raises(pp.ModelError, match=r"'site' = 8 .* numbered from 1"):
        vet(law, "outcome", ones, np.column_stack([ones, np.arange(1, 9)]), ones)
    assert not reads_of(by_site(lambda a, i: a[3] * i)[1].program)
