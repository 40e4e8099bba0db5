import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import prescco_ppl as pp
from prescco_ppl._numerics.optimise import Point, maximise


def run(rows, start):
    def objective(theta):
        values, scores = rows(theta)
        finite = np.isfinite(values).all() and np.isfinite(scores).all()
        return Point(
            theta,
            values.sum() if finite else -np.inf,
            np.nan_to_num(scores).sum(0),
            lambda: scores.T @ scores,
        )

    with np.errstate(all="ignore"):
        return maximise(objective, objective(np.array(start, float)), "the test")


def poisson(design, counts):
    def rows(theta):
        eta = design @ theta
        return counts * eta - np.exp(eta), (counts - np.exp(eta))[:, None] * design

    return rows


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.floats(-4, 4), st.sampled_from([0, 10, 2000]))
def test_least_squares_in_any_units(seed, log_unit, offset):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(200), (rng.normal(size=(200, 2)) + offset) * 10**log_unit])
    y = 50 + rng.normal(size=200)

    def rows(theta):
        residual = y - design @ theta
        return -(residual**2) / 2, residual[:, None] * design

    optimum, hat = (
        run(rows, np.zeros(3)),
        np.linalg.pinv(design / np.abs(design).max(0)) / np.abs(design).max(0)[:, None],
    )
    errors = np.linalg.norm(hat, axis=1)
    assert np.abs((optimum.theta - hat @ y) / errors).max() < 1e-4
    assert np.linalg.norm(optimum.directions, axis=1) == pytest.approx(errors, rel=1e-3)


@pytest.mark.parametrize(("count", "terms"), [(40, 2), (120, 5)])
def test_a_maximum_at_a_corner_is_found_whichever_side_gives_the_gradient(count, terms):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        design = np.column_stack([np.ones(count), rng.normal(-1, 0.7, size=(count, terms - 1))])
        y = 0.5 * design[:, 1] + rng.laplace(size=count)

        def rows(theta, design=design, y=y):
            scale = np.exp(theta[-1])
            u = (y - design @ theta[:-1]) / scale
            return -abs(u) - theta[-1], np.column_stack([design * np.sign(u)[:, None] / scale, abs(u) - 1])

        # The least sum of absolute residuals, from its dual linear programme.
        least = -linprog(-y, A_eq=design.T, b_eq=np.zeros(terms), bounds=(-1, 1)).fun
        highest = -count * (1 + np.log(least / count))
        found = rows(run(rows, np.zeros(terms + 1)).theta)[0].sum()
        assert -1e-4 < highest - found < 0.5**2 / 2  # what half a standard error loses


def test_the_corners_of_a_change_point_make_no_other_parameter_flat():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = np.minimum(rng.uniform(0, 14, 300).round(1), 12)
        y = x + 2 * np.minimum(x - 4, 0) + 4 * (x == 12) + 4 * rng.normal(size=300)

        def rows(theta, x=x, y=y):
            a, b, d, k, step, log_sd = theta
            before, sd = np.minimum(x - k, 0), np.exp(log_sd)
            u = (y - a - b * x - d * before - step * (x == 12)) / sd
            slopes = np.column_stack([x**0, x, before, -d * (x < k), x == 12])
            return -(u**2) / 2 - log_sd, np.column_stack([slopes * u[:, None] / sd, u**2 - 1])

        assert not run(rows, [0, 1, 2, 4.05, 4, 1.4]).flat.size, seed


def test_a_group_with_no_events_is_flat_and_the_rest_is_exact():
    group = np.arange(100) % 2
    counts = np.random.default_rng(0).poisson(3, 100) * (1 - group)
    optimum = run(poisson(np.column_stack([np.ones(100), group]), counts), [0, 0])
    assert optimum.flat.shape[1] == 1
    assert np.exp(optimum.theta[0]) == pytest.approx(counts[group == 0].mean(), rel=1e-4)


def test_a_group_with_one_event_is_not_flat():
    group = np.arange(100) % 2
    counts = np.where(group, np.arange(100) == 1, 3)
    optimum = run(poisson(np.column_stack([np.ones(100), group]), counts), [0, 0])
    assert not optimum.flat.size
    assert np.exp(optimum.theta.sum()) == pytest.approx(1 / 50, rel=1e-4)


def test_redundant_and_unused_parameters_are_flat():
    counts = np.random.default_rng(1).poisson(3, 100)
    optimum = run(poisson(np.column_stack([np.ones(100), np.ones(100), np.zeros(100)]), counts), [0, 0, 0])
    assert optimum.flat.shape[1] == 2
    assert np.exp(optimum.theta[:2].sum()) == pytest.approx(counts.mean(), rel=1e-5)


def test_an_unbounded_likelihood_is_an_error():
    with pytest.raises(pp.ConvergenceError, match="no maximum"):
        run(lambda theta: (np.full(10, theta[0]), np.ones((10, 1))), [0])


def curved(fall):
    """Rows whose likelihood pins b - exp(a) closely, and otherwise depends on a through `fall`."""
    noise = np.random.default_rng(0).normal(size=50)
    noise -= noise.mean()

    def rows(theta):
        residual, (value, slope) = noise + np.exp(theta[1]) - theta[0], fall(theta[1])
        return value / 50 - residual**2 / 2, np.column_stack(
            [residual, slope / 50 - residual * np.exp(theta[1])]
        )

    return rows


@pytest.mark.parametrize("a", np.linspace(-1, 5, 13))
def test_a_curved_ridge_is_flat_wherever_the_climb_stops(a):
    assert run(curved(lambda a: (0.0, 0.0)), [np.exp(a), a]).flat.shape[1] == 1
    assert not run(
        curved(lambda b: (-50 * (b - a) ** 2 * np.exp(a), -100 * (b - a) * np.exp(a))), [np.exp(a), a]
    ).flat.size


def test_many_parameters_cost_about_one_evaluation_each_and_a_flat_one_is_still_found():
    rng, visits = np.random.default_rng(0), []
    design = np.column_stack([np.ones(1500), rng.normal(size=(1500, 99)), np.arange(1500) < 20])
    counts = rng.poisson(np.exp(1 + 0.2 * design[:, 1])) * (1 - design[:, -1])

    def rows(theta):
        visits.append(theta)
        return poisson(design[20:, :-1], counts[20:])(theta)

    optimum, used = run(rows, np.zeros(100)), design[20:, :-1]
    hessian = used.T * np.exp(used @ optimum.theta) @ used
    # The curvature is measured before the last Newton steps, a few thousandths of an error away.
    assert optimum.directions.T @ hessian @ optimum.directions == pytest.approx(np.eye(100), abs=1e-4)
    assert len(visits) < 200
    assert run(poisson(design, counts), np.zeros(101)).flat.shape[1] == 1
