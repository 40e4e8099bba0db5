"""Every statement and callback of a hand-written model is honoured, or else refused by name."""

import dataclasses
import pickle
import types
from collections import OrderedDict, namedtuple

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.contrib.control_flow import cond, scan
from scipy import stats

import prescco_ppl as pp
from prescco_ppl._models.custom.hierarchy import with_hierarchy
from prescco_ppl._models.custom.tracing import trace_model
from prescco_ppl._models.custom.vetting import check_ranges, check_terms

NONE = np.zeros((1, 0))


def with_mean(mean):
    return trace_model(lambda x, z: numpyro.sample("y", dist.Normal(mean(x))), "outcome", ())


def normal(name, loc=0.0, scale=1.0, **options):
    return numpyro.sample(name, dist.Normal(loc, scale), **options)


def steps(body):
    return scan(lambda last, _: (body(last), None), 0.0, None, length=3)[0]


def subsampled(x):
    with numpyro.plate("some", 10, subsample_size=3):
        return normal("a").sum()


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (lambda x: steps(lambda last: normal("a", last)), "'a' is inside control flow"),
        (handlers.seed(lambda x: steps(lambda last: normal("a", last)), 0), "'a' is inside control flow"),
        (lambda x: steps(lambda last: last + numpyro.param("a", 1.0)), "'a' is inside control flow"),
        (lambda x: steps(lambda _: steps(lambda last: normal("a", last))), "'a' is inside control flow"),
        (lambda x: cond(True, lambda _: normal("a"), lambda _: normal("a"), None), "'a' is inside control"),
        (lambda x: jax.vmap(lambda _: normal("a"))(jnp.ones(3)).sum(), "'a' is inside control flow"),
        (lambda x: jax.jit(lambda: numpyro.param("a", 1.0))(), "'a' is inside control flow"),
        (subsampled, "plate 'some' is subsampled"),
        (handlers.seed(subsampled, 0), "plate 'some' is subsampled"),
        (lambda x: numpyro.primitives.mutable("count", 1.0), "'count' is of the type 'mutable'"),
        (lambda x: jax.random.normal(numpyro.prng_key()), "asks for a random key"),
        (handlers.block(lambda x: normal("a")), "handlers.block hides"),
        (lambda x: numpyro.param("net", {"w": 1.0})["w"], "'net' does not start at a number"),
        (lambda x: numpyro.param("net"), "'net' does not start at a number"),
        (lambda x: np.random.default_rng().normal() * x, "another law each time"),
        (lambda x: jax.pure_callback(np.exp, a := normal("a"), a), "callbacks do not support JVP"),
        (lambda x: jax.pure_callback(np.exp, x, x), "vmap_method"),
    ],
)
def test_what_a_fit_cannot_honour_is_named(mean, message):
    with pytest.raises(pp.ModelError, match=message):
        with_mean(mean)


def test_a_term_that_reads_the_response_is_refused():
    def model(x, z):
        a = normal("a")
        numpyro.factor("near", -((normal("y", a) - a) ** 2))

    with pytest.raises(pp.ModelError, match="'near' depends on the data"):
        trace_model(model, "outcome", ())


def test_control_flow_without_parameters_and_a_parameter_read_twice_are_honoured():
    def mean(x):
        numpyro.param("rate", 2.0, constraint=dist.constraints.positive)
        rate = numpyro.param("rate")
        return steps(lambda last: numpyro.deterministic("level", last + rate))

    law = with_mean(mean)
    assert law.report(law.theta[None])[0] == pytest.approx([2, 2, 4, 6])
    assert law.mean(NONE) == pytest.approx(6)


def test_models_that_differ_only_in_a_callback_or_a_key_run_their_own_code():
    def power(k):
        return lambda x: jax.pure_callback(lambda v: np.asarray(v) ** k, x, x, vmap_method="broadcast_all")

    def noise(key):
        return lambda x: jax.random.normal(key, dtype=jnp.float32)

    x = np.linspace(1, 2, 5000)
    for k in (1, 2):
        assert with_mean(power(k)).mean(np.zeros((len(x), 0)), x) == pytest.approx(x**k, rel=1e-12)
        mean = noise(jax.random.key(k))
        assert with_mean(mean).mean(NONE) == pytest.approx(float(mean(None)), rel=1e-5)


def test_a_mended_derivative_is_not_run_with_the_old_code():
    def with_slope(slope):
        double = jax.custom_jvp(lambda a: 2 * a)
        double.defjvps(lambda change, *_: slope * change)
        return with_mean(lambda x: double(normal("a"))).program

    assert with_slope(2.0) == with_slope(2.0) != with_slope(1.0)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (lambda a: normal("more", a, obs=np.array([1.0, 2.0])), stats.norm(0.5).logpdf([1, 2]).sum()),
        (lambda a: numpyro.factor("more", -(a**2)), -0.25),
        (handlers.condition(lambda a: normal("more", a), {"more": 1.0}), stats.norm(0.5).logpdf(1)),
        (lambda a: steps(lambda _: normal("more", a, obs=1.0)), 3 * stats.norm(0.5).logpdf(1)),
    ],
)
def test_a_further_term_counts_under_map_and_is_refused_otherwise(term, expected):
    law = with_mean(lambda x: [a := numpyro.param("a", 0.5), term(a)][0])
    check_terms(law, "outcome", prior=True)
    assert law.log_prior()[0] == pytest.approx(expected)
    with pytest.raises(pp.ModelError, match=r"site 'more'.*estimation='map'"):
        with_hierarchy(law, "outcome", NONE, None, prior=False)


def test_a_fit_pools_a_second_observed_site_with_the_response(pbc_model, pbc):
    retests, data = np.tile([-0.6, 0.6], 200), pbc[(pbc["died"] == 1) & (pbc["years"] < 10)]

    def outcome(x, z):
        sd = numpyro.param("sd", 1.0, constraint=dist.constraints.positive)
        normal("retest", 0.0, sd, obs=retests)
        normal("y", numpyro.param("mean", 3.0), sd)

    model = dataclasses.replace(pbc_model, covariates=(), outcome_model=outcome, horizon=None)
    gaps = np.r_[retests, data["albumin"] - data["albumin"].mean()]
    found = pp.fit(model, data, estimation="map", calibration="model").summary()["estimate"]
    assert found["outcome.sd"] == pytest.approx(np.sqrt(np.mean(gaps**2)), rel=1e-4)


def test_fixed_and_named_values_are_no_further_terms():
    law = with_mean(lambda x: normal("known", obs=2.0) + numpyro.sample("twice", dist.Delta(2 * normal("a"))))
    check_terms(law, "outcome", prior=False)
    assert law.at([1.5]).mean(NONE) == pytest.approx(5)


def test_an_estimate_that_a_factor_forbids_is_refused():
    law = with_mean(lambda x: [a := normal("a"), numpyro.factor("cap", jnp.where(a < 1, 0, -jnp.inf))][0])
    check_ranges(law.at([0.9]), "outcome")
    with pytest.raises(pp.ModelError, match="'cap' has no probability"):
        check_ranges(law.at([1.1]), "outcome")


def effects(loc=0.0, scale=1.0):
    return numpyro.sample("a", dist.Normal(loc, scale).expand([6]))


def shares():
    total, share = numpyro.sample("total", dist.HalfNormal()), numpyro.sample("share", dist.Beta(2, 2))
    return total * jnp.sqrt(share), total * jnp.sqrt(1 - share)


def spreads():
    return numpyro.sample("sds", dist.HalfNormal().expand([2]))


def own():
    return [numpyro.sample(name, dist.HalfNormal()) for name in ("sd", "sigma")]


def pooling(scales, means):
    site, y = np.arange(60) % 6, np.random.default_rng(0).normal(size=60)

    def model(x, z):
        sd, sigma = scales()
        normal("y", means(normal("mu"), sd)[z["site"]], sigma)

    def rows(theta):
        return law.program.stated(theta, jnp.zeros(0), jnp.ones(60), site[:, None]).log_prob(y)

    def scores(law):
        with jax.enable_x64(True):
            return np.array(slopes(law.theta))

    law, slopes = trace_model(model, "outcome", (("site", True),)), jax.jit(jax.jacfwd(rows))
    return lambda prior: with_hierarchy(law, "outcome", site[:, None], scores, prior).penalty


@pytest.mark.parametrize(
    ("scales", "means", "fault"),
    [
        (shares, effects, "no parameter of its own"),
        (shares, lambda mu, sd: mu + sd * effects(), "no parameter of its own"),
        (spreads, effects, "no parameter of its own"),
        (own, lambda mu, sd: mu + sd * jnp.stack([normal(f"a{k}") for k in range(6)]), "separate sites"),
    ],
)
def test_a_hierarchy_that_would_not_be_pooled_is_refused(scales, means, fault):
    penalty = pooling(scales, means)
    for prior in False, True:
        with pytest.raises(pp.ModelError, match=f"hierarchical prior on 'a.*{fault}"):
            penalty(prior)


def test_effects_about_a_fitted_mean_need_their_prior():
    about_the_mean = pooling(own, lambda mu, sd: effects(mu))
    with pytest.raises(pp.ModelError, match="'mu' is known only through the prior of 'a'"):
        about_the_mean(prior=False)
    assert not about_the_mean(prior=True)
    assert not pooling(own, lambda mu, sd: mu + effects())(prior=False)
    assert pooling(own, effects)(prior=False).effects == ("a",)


def in_module(array):
    module = types.ModuleType("settings")
    module.table = array
    return lambda x: module.table


def in_methods(array):
    class Base:
        table = array

    class Model(Base):
        def __call__(self, x):
            return jnp.sqrt(jnp.multiply(array, self.table))

    return Model()


def held(make, read):
    return lambda array: (lambda holder: lambda x: read(holder))(make(array))


@pytest.mark.parametrize(
    "holding",
    [
        held(dist.Normal, lambda prior: prior.loc),
        held(lambda a: dist.transforms.AffineTransform(a, 1.0), lambda transform: transform(0.0)),
        held(dist.constraints.greater_than, lambda constraint: constraint.lower_bound),
        held(namedtuple("Settings", "table"), lambda settings: settings.table),
        held(lambda a: OrderedDict(table=a), lambda settings: settings["table"]),
        held(pd.Series, lambda column: column.values),
        in_module,
        in_methods,
    ],
)
def test_the_users_own_arrays_still_work_in_single_precision(holding):
    read = holding(np.array([0.1, 0.7]))

    def mean(x):
        return jnp.sum(x[0] * read(x))

    law = with_mean(mean)
    sent = pickle.loads(cloudpickle.dumps(law))  # as it is to a worker
    assert [law.mean(NONE, 1.0), sent.mean(NONE, 1.0)] == pytest.approx([0.8, 0.8], rel=1e-14)
    assert jax.jit(mean)(jnp.ones(1)).dtype == jnp.float32
