"""Jackknife+ and full conformal against refitting from scratch, with NumPy and SciPy alone."""

import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import optimize, stats

import prescco_ppl as pp
from tests.designs import divide

UNIFORM = pp.families.truncated_normal(loc=0, scale=1e4, low=-1, high=1)
LEVEL = 0.8


def normal(x, z):
    sigma = numpyro.sample("sigma", dist.HalfNormal(5))
    b = numpyro.sample("b", dist.Normal(0, 0.5).expand([2]).to_event(1))
    numpyro.sample("y", dist.Normal(b[0] + b[1] * x, sigma))


def skewed(x, z):
    b = numpyro.sample("b", dist.Normal(0, 5).expand([2]).to_event(1))
    scale = numpyro.sample("scale", dist.HalfNormal(2))
    numpyro.sample("y", dist.Gumbel(jnp.exp(b[0] + b[1] * x), scale))


def fanning(x, z):
    b = numpyro.sample("b", dist.Normal(0, 5).expand([2]).to_event(1))
    numpyro.sample("y", dist.Normal(b[0] + b[1] * x, jnp.exp(x)))


def line(b, x):
    return b[0] + b[1] * x


def fit_skewed(x, y):
    def score(p):
        loc = np.exp(line(p, x))
        u = (y - loc) / np.exp(p[2])
        pull = 1 - np.exp(-u)
        return [np.sum(pull * loc), np.sum(pull * loc * x), np.sum(pull * u - 1)]

    return optimize.fsolve(score, [1, 0.7, 0], xtol=1e-11)


def fit_normal_map(x, y):
    design, sigma = np.column_stack([np.ones(len(x)), x]), 1.0
    for _ in range(40):
        b = np.linalg.solve(design.T @ design + sigma**2 / 0.25 * np.eye(2), design.T @ y)
        sigma = np.sqrt(np.roots([1 / 25, len(x), -np.sum((y - design @ b) ** 2)]).max())
    return b


# The outcome model, its estimation, an independent fit, and the mean.
CASES = {
    "family": ("normal", "mle", lambda x, y: np.polyfit(x, y, 1)[::-1], line),
    "normal": (normal, "mle", lambda x, y: np.polyfit(x, y, 1)[::-1], line),
    "map": (normal, "map", fit_normal_map, line),
    "fanning": (fanning, "mle", lambda x, y: np.polyfit(x, y, 1, w=np.exp(-x))[::-1], line),
    "skewed": (skewed, "mle", fit_skewed, lambda p, x: np.exp(line(p, x)) + np.euler_gamma * np.exp(p[2])),
}
SETTINGS = [
    *((case, {}) for case in CASES),
    *(
        (case, options)
        for case in ("family", "skewed")
        for options in ({"side": "lower", "by": "delta"}, {"side": "upper", "center": "observed"})
    ),
]


def draw(n, seed):
    rng = np.random.default_rng(seed)
    x, c = rng.uniform(-1, 1, n), rng.uniform(-0.6, 1, n)
    y = np.exp(1 + 0.7 * x) + rng.gumbel(size=n)
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "delta": (x <= c).astype(int)})


def model_of(outcome):
    return pp.Model("y", "w", "delta", outcome_model=outcome, time_model=UNIFORM, censoring_model=UNIFORM)


class Brute:
    """Rows are arrays of y, w and delta."""

    def __init__(self, case, side="both", by=None, center="conditional"):
        self.solve, self.mean = CASES[case][2:]
        self.side, self.by, self.observed = side, by, center == "observed"

    def fit(self, rows):
        return self.solve(*rows[rows[:, 2] == 1][:, [1, 0]].T)

    def centre(self, p, rows):
        nodes, weights = np.polynomial.legendre.leggauss(12)
        w = rows[:, 1:2]
        averaged = self.mean(p, w + (1 - w) * (nodes + 1) / 2) @ weights / 2
        return np.where((rows[:, 2] == 1) | self.observed, self.mean(p, rows[:, 1]), averaged)

    def scores(self, p, rows):
        residual = rows[:, 0] - self.centre(p, rows)
        return {"both": abs(residual), "lower": -residual, "upper": residual}[self.side]

    def quantile(self, values, rows, patient):
        values = values[rows[:, 2] == patient[2]] if self.by else values
        return np.sort(values)[math.ceil(LEVEL * (len(values) + 1) - 1e-9) - 1]

    def jackknife(self, rows, new):
        fits = [self.fit(np.delete(rows, i, 0)) for i in range(len(rows))]
        scores = np.array([self.scores(p, rows)[i] for i, p in enumerate(fits)])
        middles = np.array([self.centre(p, new) for p in fits]).T
        return [
            [sign * self.quantile(sign * middle + scores, rows, patient) for sign in (-1, 1)]
            for middle, patient in zip(middles, new, strict=True)
        ]

    def excess(self, y, rows, patient):
        joined = np.vstack([rows, [y, *patient[1:]]])
        scores = self.scores(self.fit(joined), joined)
        return scores[-1] - self.quantile(scores[:-1], rows, patient)


def fitted(case, method, options):
    outcome, estimation = CASES[case][:2]
    model = replace(model_of(outcome), outcome_limits=(-50, None))  # or the bounds would be cut at zero
    return pp.conformal(model, draw(60, 0), method=method, level=LEVEL, estimation=estimation, **options)


@pytest.mark.parametrize(("case", "options"), SETTINGS)
def test_jackknife_equals_refitting(case, options):
    result, new = fitted(case, "jackknife+", options), draw(12, 1)
    expected = np.array(Brute(case, **options).jackknife(draw(60, 0).to_numpy(), new.to_numpy()))
    expected[:, 0] -= np.inf if result.side == "upper" else 0
    expected[:, 1] += np.inf if result.side == "lower" else 0
    np.testing.assert_allclose(result.predict(new)[["lower", "upper"]], expected, atol=1e-5)
    assert ("least-squares" in repr(result)) == (case in ("family", "normal"))


@pytest.mark.parametrize(("case", "options"), SETTINGS)
def test_full_conformal_equals_refitting(case, options):
    result, brute = fitted(case, "full", options), Brute(case, **options)
    rows, new = draw(60, 0).to_numpy(), draw(40, 1)
    found = result.predict(new.drop(columns="y").head(8))
    assert set(new["delta"].head(8)) == {0, 1}
    for patient, (_, bounds) in zip(new.to_numpy(), found.iterrows(), strict=False):
        for name, sign in (("lower", -1), ("upper", 1)):
            expected = sign * np.inf
            if result.side in (name, "both"):
                ends = bounds["center"], bounds["center"] + 4 * sign
                expected = optimize.brentq(brute.excess, *ends, args=(rows, patient))
            assert bounds[name] == pytest.approx(expected, abs=2e-5)
    inside = [brute.excess(patient[0], rows, patient) <= 0 for patient in new.to_numpy()]
    assert result.coverage(new).covered == sum(inside) < len(new)


@pytest.mark.parametrize("case", ["family", "skewed"])
@pytest.mark.parametrize("options", [{}, {"side": "lower", "by": "delta"}])
def test_a_comparison_measures_full_conformal_at_each_patients_own_outcome(case, options):
    data, brute, lengths = draw(100, 0), Brute(case, **options), []
    table = pp.holdout(model_of(CASES[case][0]), data, methods={"full": options}, level=LEVEL, test=0.4)
    new, rows = (data.to_numpy()[part] for part in divide(100, 0.4, 0))
    for patient in new:
        joined = np.vstack([rows, patient])
        scores = brute.scores(brute.fit(joined), joined)
        scores = scores[joined[:, 2] == patient[2]] if options else scores
        lengths.append(np.quantile(scores, LEVEL - 1e-9, method="inverted_cdf"))
    assert table["half_length"][0] == pytest.approx(np.mean(lengths), abs=1e-5)


def test_refits_that_the_batch_gives_up_on_are_solved_alone(monkeypatch):
    new = draw(4, 1)
    expected = fitted("skewed", "jackknife+", {}).predict(new)
    monkeypatch.setattr("prescco_ppl._conformal.refits._STEPS", 2)
    pd.testing.assert_frame_equal(fitted("skewed", "jackknife+", {}).predict(new), expected, atol=1e-4)


def test_a_set_with_gaps_or_no_end_is_announced():
    rng = np.random.default_rng(3)
    w = np.append(rng.uniform(-0.05, 0.05, 12), rng.uniform(-0.9, 0.9, 12))
    data = pd.DataFrame({"y": rng.normal(size=24), "w": w, "delta": np.repeat([1, 0], 12)})
    result = pp.conformal(model_of("normal"), data, method="full", level=LEVEL, center="observed")
    with pytest.warns(pp.PresccoWarning) as caught:
        bounds = result.predict(pd.DataFrame({"w": np.linspace(0, 0.9, 200), "delta": 1}))
    assert "not an interval" in str(caught[0].message)
    assert "unbounded" in str(caught[1].message)
    assert np.isfinite(bounds["upper"]).tolist()[::199] == [True, False]


def test_jackknife_matches_the_r_package(paper, paper_model):
    """prescco 0.1.0 gives a mean half-length of 6.644 and covers 0.916."""
    result, test = pp.conformal(paper_model, paper[:750], method="jackknife+"), paper[750:]
    bounds = result.predict(test)
    assert (bounds["upper"] - bounds["lower"]).mean() / 2 == pytest.approx(6.644, rel=3e-3)
    assert result.coverage(test).rate == pytest.approx(0.916, abs=0.0041)


def test_jackknife_names_a_row_that_it_cannot_leave_out(pbc, pbc_model):
    men = pbc.index[(pbc["sex"] == "m") & ((pbc["died"] == 1) | (pbc["years"] >= 10))]
    with pytest.raises(pp.DataError, match=f"cannot leave out rows {men[0]}"):
        pp.conformal(pbc_model, pbc.drop(men[2:]), method="jackknife+")


@pytest.mark.parametrize("kinked", [False, True])
def test_interpolated_centres_equal_the_quadrature(kinked):
    def outcome(x, z):
        numpyro.sample("y", dist.Normal(numpyro.param("b", 1.0) * (jnp.abs(x) if kinked else jnp.exp(x)), 1))

    # Jackknife+ interpolates the centres of so many like rows, and full conformal does not.
    data = draw(3000, 0)
    found, expected = (
        pp.conformal(model_of(outcome), data, method=method).predict(data[data["delta"] == 0])["center"]
        for method in ("jackknife+", "full")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_a_mean_without_a_closed_form_gives_the_same_intervals():
    class Meanless(dist.Normal):
        @property
        def mean(self):
            raise NotImplementedError

    def outcome(x, z):
        numpyro.sample("y", Meanless(line(numpyro.param("b", jnp.zeros(2)), x), 1.5))

    found, expected = (
        pp.conformal(model_of(each), draw(60, 0), method="jackknife+").predict(draw(5, 1))
        for each in (outcome, "normal")
    )
    pd.testing.assert_frame_equal(found, expected, atol=1e-5)


def test_a_bounded_outcome_is_searched_within_its_support():
    data = draw(60, 0)
    data["y"] = stats.lognorm(0.9).rvs(60, random_state=0)
    result = pp.conformal(replace(model_of("normal"), outcome_model="lognormal"), data, method="full")
    known = data[data["delta"] == 1].head(5)
    assert (result.predict(known)["lower"] == 0).all()
    assert result.coverage(known.assign(y=-1.0), extrapolate=True).covered == 0
