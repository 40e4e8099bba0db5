"""Recorded outcomes, discrete outcomes and delayed entry, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import prescco_ppl as pp
from prescco_ppl._models import rules
from prescco_ppl._models.custom.tracing import trace_model
from prescco_ppl._models.model import as_observed, recording_of
from prescco_ppl._models.observed import Entered, Recorded
from prescco_ppl._models.recording import Recording
from prescco_ppl._numerics.batches import call

INF = np.inf


def outcome(make, **recorded):
    law = trace_model(lambda x, z: numpyro.sample("y", make(x)), "outcome", ())
    return as_observed(law, pp.Model("y", "w", "d", **recorded), "outcome")


def test_the_lattice_is_free_of_rounding():
    recording, tenths = Recording(0.0, 0.7, 0.1), np.arange(-30, 30) / 10
    for neighbour in (recording.floor, recording.ceil):
        assert neighbour(np, tenths) == pytest.approx(tenths, abs=1e-14)
    assert recording.floor(np, np.array([0.29, 0.71, -INF])).tolist() == [0.2, 0.7, -INF]
    assert recording.tidy([0.1 * 3, -0.01, 9, 0.26]).tolist() == [0.3, 0, 0.7, 0.3]
    assert not recording.off_step(np.float32(tenths * 41)).any()
    assert recording.off_step([0.3001, 0.25, 1e6 + 0.05]).all()
    assert recording.outside([np.float32(0.7), 0.8, -0.1, 0]).tolist() == [False, True, True, False]
    assert Recording(-INF, 2.5, 1.0).ceil(np, np.array(0.0)) == 0.5
    assert Recording(0.1, INF, 0.0).tidy([np.float32(0.1), 0.1001]).tolist() == [0.1, 0.1001]


def test_limits_and_step_are_checked():
    def model(limits, step=None):
        return pp.Model("y", "w", "d", outcome_limits=limits, outcome_step=step)

    assert model([0, INF]).outcome_limits == (0.0, None)
    assert recording_of(model((None, None))) == Recording(-INF, INF, 0.0)
    assert recording_of(model((None, 3), 0.1)) == Recording(-INF, 3.0, 0.1)
    bad = [
        (3, None),
        ((1, 1), None),
        ((0, np.nan), None),
        ("03", None),
        ((0, 1), 0.3),
        (None, 0),
        (None, True),
    ]
    for limits, step in bad:
        with pytest.raises(pp.ModelError, match="outcome_"):
            model(limits, step)


@pytest.mark.parametrize(
    ("make", "latent"),
    [
        (lambda x: dist.Normal(x, 2.0), stats.norm(3, 2)),
        (lambda x: dist.Gamma(x, 1.0), stats.gamma(3)),
    ],
)
def test_a_rounded_score_between_limits(make, latent):
    law, z = outcome(make, outcome_limits=(0, 6), outcome_step=0.5), np.zeros((1, 0))
    values = np.arange(13)[None] / 2
    cdf = np.append(latent.cdf(values[0, :-1] + 0.25), 1)
    mass = np.diff(cdf, prepend=0)
    assert np.exp(law.log_density(values, z, 3.0))[0] == pytest.approx(mass, rel=1e-9)
    for shift in (0, 0.4):
        assert law.cdf(values + shift, z, 3.0)[0] == pytest.approx(cdf, rel=1e-9)
    assert law.cdf_before(values, z, 3.0)[0] == pytest.approx(cdf - mass, abs=1e-12)
    for level in (cdf, cdf - mass + 1e-6):
        assert law.quantile(level[None], z, 3.0).tolist() == values.tolist()
    assert np.ravel(law.bounds(z, 3.0)).tolist() == [0, 6]
    assert law.mean(z, 3.0) == pytest.approx(values @ mass, rel=1e-7)


def test_limits_without_a_step_are_atoms():
    law, z, latent = (
        outcome(lambda x: dist.Normal(x, 1.0), outcome_limits=(-1, 0)),
        np.zeros((1, 0)),
        stats.norm(),
    )
    values = np.array([[-2, -1, -0.5, 0, 1]])
    density = [0, latent.cdf(-1), latent.pdf(-0.5), 0.5, 0]
    assert np.exp(law.log_density(values, z))[0] == pytest.approx(density)
    assert law.cdf(values, z)[0] == pytest.approx([0, latent.cdf(-1), latent.cdf(-0.5), 1, 1])
    assert law.cdf_before(values, z)[0] == pytest.approx([0, 0, latent.cdf(-0.5), 0.5, 1])
    assert law.quantile([[0.1, 0.4, 0.6]], z)[0] == pytest.approx([-1, latent.ppf(0.4), 0])
    assert law.mean(z) == pytest.approx(latent.pdf(1) - latent.pdf(0) - latent.cdf(-1), abs=1e-7)


@pytest.mark.parametrize("step", [1e-12, 1e-4, 1.0])
def test_fine_steps_and_far_tails_keep_their_digits(step):
    def kernel(_, loc, v):
        recording = Recording(-INF, INF, step)
        return jax.jvp(
            lambda a: rules.log_density(Recorded(dist.Normal(a, 1.0), recording), v), (loc,), (1.0,)
        )

    values = np.array([-200.0, -3, 0, 1, 50])
    mass, slope = call(kernel, None, 0.0, values)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    points = values[:, None] + nodes * step / 2
    terms = stats.norm.logpdf(points) + np.log(weights * step / 2)
    assert mass == pytest.approx(special.logsumexp(terms, 1), rel=1e-8)
    assert slope == pytest.approx(np.sum(special.softmax(terms, 1) * points, 1), rel=1e-7, abs=1e-9)


K = np.arange(400)
CUTS = np.array([-1.0, 0.0, 2.5])
POISSON = stats.poisson(3).pmf(K)


class Triangle(dist.Distribution):
    """Has neither a cdf nor a rule of ours."""

    support = dist.constraints.integer_interval(1, 4)

    def __init__(self, power):
        self.power = power
        super().__init__()

    def log_prob(self, value):
        return jax.nn.log_softmax(self.power * jnp.log(jnp.arange(1, 5)))[value - 1]


# A distribution as a function of a parameter whose value is 3, and its masses at 0, 1, ...
COUNTS = {
    "poisson": (dist.Poisson, POISSON),
    "negative binomial": (lambda a: dist.NegativeBinomial2(5.0, a), stats.nbinom(3, 3 / 8).pmf(K)),
    "nearly poisson": (lambda a: dist.NegativeBinomial2(a, 1e13), POISSON),
    "binomial": (lambda a: dist.Binomial(20, a / 10), stats.binom(20, 0.3).pmf(K)),
    "beta-binomial": (lambda a: dist.BetaBinomial(a, 0.6, 30), stats.betabinom(30, 3, 0.6).pmf(K)),
    "bernoulli": (lambda a: dist.Bernoulli(logits=a), stats.bernoulli(special.expit(3)).pmf(K)),
    "geometric": (lambda a: dist.Geometric(1 / a), stats.geom(1 / 3, loc=-1).pmf(K)),
    "ordinal": (
        lambda a: dist.OrderedLogistic(a, jnp.array(CUTS.tolist())),
        np.diff(np.r_[0, special.expit(CUTS - 3), np.ones(397)]),
    ),
    "inflated": (lambda a: dist.ZeroInflatedPoisson(0.2, a), 0.2 * (K == 0) + 0.8 * POISSON),
    "hurdle": (lambda a: dist.HurdlePoisson(0.2, a), np.where(K == 0, 0.2, 0.8 * POISSON / (1 - POISSON[0]))),
    "mixture": (
        lambda a: dist.MixtureSameFamily(dist.Categorical(jnp.ones(2) / 2), dist.Poisson(jnp.array([a, 20]))),
        (POISSON + stats.poisson(20).pmf(K)) / 2,
    ),
    "summed": (Triangle, np.where(K <= 4, K**3 / 100, 0)),
}


CAPPED = ("poisson", "negative binomial", "beta-binomial", "summed")  # one for each way of finding a tail


@pytest.mark.parametrize("name", COUNTS)
def test_discrete_masses_tails_and_quantiles(name):
    make, mass = COUNTS[name]
    k, levels = np.arange(40.0), np.array([1e-9, 0.013, 0.3, 0.51, 0.97, 1 - 1e-9])

    def kernel(_, a, k, p):
        def capped(a):
            return rules.log_density(Recorded(make(a), Recording(0.0, 1.0, 1.0)), 1.0)

        d = make(a)
        quantiles = rules.inverse(d, (jnp.log(p), jnp.log1p(-p)))
        top = jax.value_and_grad(capped)(a) if name in CAPPED else ()
        return rules.log_density(d, k), *rules.tails(d, k - 0.5), quantiles, *top

    log_mass, log_cdf, log_sf, quantiles, *top = call(kernel, None, 3.0, k, levels)
    assert np.exp(log_mass) == pytest.approx(mass[:40], rel=1e-9, abs=0)
    assert np.exp(log_cdf) == pytest.approx((mass.cumsum() - mass)[:40], rel=1e-9, abs=0)
    assert np.exp(log_sf) == pytest.approx(mass[::-1].cumsum()[::-1][:40], rel=1e-9, abs=0)
    assert quantiles.tolist() == np.searchsorted(mass.cumsum(), levels).tolist()
    if top:
        assert np.exp(top[0]) == pytest.approx(1 - mass[0], rel=1e-9)
        up, down = (call(kernel, None, 3.0 + step, k, levels)[4] for step in (1e-4, -1e-4))
        assert top[1] == pytest.approx((up - down) / 2e-4, rel=1e-5, abs=1e-9)


def test_a_discrete_outcome_brings_its_own_recording():
    assert outcome(lambda x: dist.Binomial(12, logits=x)).recording == Recording(0, 12, 1)
    assert outcome(lambda x: dist.Binomial(jnp.ceil(x), 0.5)).recording == Recording(0, INF, 1)
    assert (
        outcome(dist.Poisson, outcome_limits=(0, None), outcome_step=1).program
        == outcome(dist.Poisson).program
    )
    law, z = outcome(dist.Poisson, outcome_limits=(None, 4)), np.zeros((1, 0))
    assert law.recording == Recording(0, 4, 1)
    assert law.quantile([[0, 0.5, 0.99, 1]], z, 3.0).tolist() == [[0, 3, 4, 4]]
    assert law.mean(z, 3.0) == pytest.approx(np.minimum(K, 4) @ POISSON, rel=1e-8)
    for recorded in ({"outcome_step": 2}, {"outcome_limits": (0, 4.5)}, {"outcome_limits": (-1, 4)}):
        with pytest.raises(pp.ModelError, match="whole numbers"):
            outcome(dist.Poisson, **recorded)
    with pytest.raises(pp.ModelError, match="a time must be continuous"):
        trace_model(lambda z: numpyro.sample("t", dist.Poisson(2.0)), "time", ())


@pytest.mark.parametrize(
    ("make", "latent"),
    [(lambda a: dist.Weibull(2.0, a), stats.weibull_min(0.7, scale=2)), (dist.Gamma, stats.gamma(0.7))],
)
def test_delayed_entry_truncates_a_time_at_its_entry(make, latent):
    law = trace_model(lambda z: numpyro.sample("t", make(0.7 * z["a"])), "time", (("a", False),))
    law = as_observed(law, pp.Model("y", "w", "d", entry="e"), "time")
    entry = np.array([-INF, -1, 0, 0.5, 40])
    z, start = np.ones((5, 1)), np.maximum(entry, 0)
    t, log_sf = start + 1, latent.logsf(start + 1) - latent.logsf(entry)
    assert law.log_density(t, z, entry) == pytest.approx(latent.logpdf(t) - latent.logsf(entry))
    assert law.log_survival(t, z, entry) == pytest.approx(log_sf)
    assert law.log_survival(t, z) == pytest.approx(latent.logsf(t))
    assert law.inverse_survival(log_sf, z, entry) == pytest.approx(t)
    assert law.bounds(z, entry)[0].tolist() == start.tolist()
    assert not law.cdf(start, z, entry).any()
    assert (law.log_density(start - 0.1, z, entry) == -INF).all()

    def kernel(_, a, entry, t):
        def total(a):
            d = Entered(make(a), entry)
            return jnp.sum(rules.log_density(d, t) + rules.tails(d, t)[1] + rules.tails(d, entry)[1])

        return jax.value_and_grad(total)(a)

    up, down = (call(kernel, None, 0.7 + step, entry, t)[0] for step in (1e-5, -1e-5))
    assert call(kernel, None, 0.7, entry, t)[1] == pytest.approx((up - down) / 2e-5, rel=1e-6)
