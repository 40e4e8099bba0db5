"""A hand-written model means what it says in NumPyro, or is refused."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.distributions import transforms
from numpyro.infer.reparam import LocScaleReparam
from scipy import optimize, stats

import prescco_ppl as pp
from prescco_ppl._data.observations import Observations
from prescco_ppl._estimation.solution import fit_time
from prescco_ppl._models.custom.indexing import reads_of
from prescco_ppl._models.custom.tracing import trace_model
from prescco_ppl._models.custom.vetting import check_indices, check_ranges, vet
from prescco_ppl._study.learning import read_study
from prescco_ppl._study.study import Study
from tests.designs import fixed_model, paper_study

AT, NONE = np.array([0.3, 1.1, 4.0]), np.zeros((1, 0))


def responding(make, role="outcome"):
    if role == "outcome":
        return trace_model(lambda x, z: numpyro.sample("y", make(x)), role, ())
    return trace_model(lambda z: numpyro.sample("t", make(None)), role, ())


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
    vet(law, "outcome", ones, np.column_stack([ones, np.arange(8)]), ones, str)
    with pytest.raises(pp.ModelError, match=r"'site' = 8 .* numbered from 1"):
        vet(law, "outcome", ones, np.column_stack([ones, np.arange(1, 9)]), ones, str)
    assert not reads_of(by_site(lambda a, i: a[3] * i)[1].program)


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


@pytest.mark.parametrize(
    ("make", "role", "expected"),
    [
        (lambda _: Heavier(1.0, 2.0), "outcome", stats.logistic(1, 2)),
        (lambda _: Renamed(1.0, 2.0), "outcome", stats.norm(1, 2)),
        (lambda _: Slower(0.5), "time", stats.expon(scale=6)),
        (
            lambda _: dist.TransformedDistribution(Heavier(0.0, 0.25), transforms.ExpTransform()),
            "censoring",
            stats.fisk(4),
        ),
    ],
)
def test_a_subclass_has_the_law_that_it_states(make, role, expected):
    law = responding(make, role)
    assert law.log_survival(AT, np.zeros((3, 0))) == pytest.approx(expected.logsf(AT))
    assert law.mean(NONE) == pytest.approx(expected.mean(), rel=1e-5)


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


def test_a_law_without_an_inverse_is_inverted_numerically():
    def model(z):
        parts = dist.Weibull(jnp.array([1.0, 900.0]), jnp.array([0.6, 4.0]))
        numpyro.sample("t", dist.MixtureSameFamily(dist.Categorical(jnp.array([0.4, 0.6])), parts))

    log_survival = np.array([-1e-9, -0.3, -0.52, -5, -400])
    t = trace_model(model, "time", ()).inverse_survival(log_survival[None], np.zeros((1, 0)))[0]
    parts = (
        np.log(0.4) + stats.weibull_min(0.6).logsf(t),
        np.log(0.6) + stats.weibull_min(4, scale=900).logsf(t),
    )
    assert np.logaddexp(*parts) == pytest.approx(log_survival, rel=1e-6)


def test_captured_arrays_are_copied_and_tell_models_apart():
    table = np.array([0.1, 0.7])

    def model(x, z):
        numpyro.sample("y", dist.Normal(jnp.dot(jnp.stack([x, x**2], -1), table), 1))

    first, again = trace_model(model, "outcome", ()), trace_model(model, "outcome", ())
    assert first.program == again.program
    table[1] = 2.0
    changed, z = trace_model(model, "outcome", ()), np.zeros((1, 0))
    assert [law.mean(z, 1.0)[0] for law in (first, changed)] == pytest.approx([0.8, 2.1], rel=1e-15)
    assert jax.jit(lambda v: v * table)(jnp.ones(2)).dtype == jnp.float32


def test_a_truncated_normal_whose_maximum_is_at_infinite_scale():
    def window(z):
        loc, scale = (
            numpyro.param("loc", 0.0),
            numpyro.param("scale", 1.0, constraint=dist.constraints.positive),
        )
        numpyro.sample("t", dist.TruncatedNormal(loc, scale, low=-1, high=1))

    rng = np.random.default_rng(0)
    for working in (window, pp.families.truncated_normal(low=-1, high=1)):
        study = Study.of(fixed_model(), *read_study(fixed_model(), paper_study(300, seed=0), "raise")[:2])
        law = study.unfitted("time", working)
        for _ in range(2):
            t = 2 * rng.beta(0.7, 0.9, 300) - 1  # U-shaped, so the best fit is the limit, an exponential tilt
            rows = Observations.cut(t, t, np.ones(300, bool), np.zeros((300, 0)), None)
            fitted = fit_time(law, rows, "time", False)
            rate = optimize.brentq(lambda k, t=t: 1 / k - 1 / np.tanh(k) - t.mean(), -3, 3.1)
            points = np.linspace(-0.9, 0.9, 7)
            limit = np.expm1(-rate * (points + 1)) / np.expm1(-2 * rate)
            assert fitted.law.cdf(points[None], rows.z[:1])[0] == pytest.approx(limit, abs=1e-3)
            assert fitted.optimum.flat.size


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda a: dist.Gumbel(a, 2.0), lambda a: stats.gumbel_r(a, 2)),
        (
            lambda a: dist.TransformedDistribution(
                dist.LogNormal(a, 0.5), dist.transforms.AffineTransform(0, 12)
            ),
            lambda a: stats.lognorm(0.5, scale=12 * np.exp(a)),
        ),
    ],
)
def test_other_time_laws_reach_scipys_maximum(make, expected):
    x, c = expected(1.0).rvs((2, 200), random_state=np.random.default_rng(0))
    t, exact = np.minimum(x, c), x <= c
    law = trace_model(lambda z: numpyro.sample("t", make(numpyro.param("a", 0.0))), "time", ())
    fitted = fit_time(law, Observations.cut(t, t, exact, np.zeros((200, 0)), None), "time", False)
    best = optimize.minimize_scalar(
        lambda a: -expected(a).logpdf(t[exact]).sum() - expected(a).logsf(t[~exact]).sum()
    )
    assert fitted.law.theta[0] == pytest.approx(best.x, abs=1e-5)


def test_an_outcome_with_no_mean_is_refused():
    law = dist.TransformedDistribution(dist.StudentT(5.0), dist.transforms.ExpTransform())
    with pytest.raises(pp.ModelError, match="no finite mean"):
        trace_model(lambda x, z: numpyro.sample("y", law), "outcome", ()).mean(np.zeros((1, 0)))
