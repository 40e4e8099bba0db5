from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from prescco_ppl._conformal.full import exact_set, searched_set
from prescco_ppl._conformal.ranks import half_length, rank_for, ranked_affine, rows_needed, score
from prescco_ppl._conformal.split import quantile_error
from prescco_ppl._data.observations import Observations


def rows_of(scores, **design):
    return replace(Observations.cut(scores, scores, scores > 0, scores[:, None], None), **design)


def plain_length(scores):
    return half_length(scores, rows_of(scores), 0.9)


def test_ranks_are_exact():
    assert plain_length(np.arange(19.0, 0, -1)) == 18
    assert plain_length(np.arange(1.0, 10)) == 9
    assert plain_length(np.arange(1.0, 9)) == plain_length(np.empty(0)) == np.inf
    for percent in range(1, 100):
        counts = range(300)
        ranks = [-(-percent * (count + 1) // 100) for count in counts]
        assert [rank_for(percent / 100, count) for count in counts] == ranks
        assert rows_needed(percent / 100) == next(count for count in counts if ranks[count] <= count)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("size", [0, 0.01, 3])
def test_pruned_order_statistics_equal_sorting_everything(absolute, size):
    rng = np.random.default_rng(0)
    offsets, slopes = rng.normal(size=200).round(1), size * rng.normal(size=(200, 3))
    points = rng.normal(1, size=(50, 3))
    values = offsets + points @ slopes.T
    expected = np.sort(np.abs(values) if absolute else values)
    for ranks in ([1], [180, 181], [200]):
        found = ranked_affine(offsets, slopes, points, ranks, absolute)
        np.testing.assert_allclose(found, expected[:, np.array(ranks) - 1], atol=1e-12)


@pytest.mark.parametrize(
    ("law", "side"), [(stats.norm(), "both"), (stats.t(5), "both"), (stats.gamma(3), "upper")]
)
def test_the_standard_error_is_that_of_theorem_1(law, side):
    scores = score(law.rvs((400, 500), random_state=0), side)
    density = 2 * law.pdf(law.ppf(0.95)) if side == "both" else law.pdf(law.ppf(0.9))
    found = np.mean([quantile_error(row, 0.9, side) for row in scores])
    assert found == pytest.approx(np.sqrt(0.09 / 500) / density, rel=0.05)


@pytest.mark.parametrize("side", ["both", "lower", "upper"])
def test_the_exact_set_is_that_of_a_fine_grid(side):
    rng = np.random.default_rng(1)
    residuals, pulls = rng.normal(size=15), rng.normal(size=(200, 15)) * rng.uniform(0, 1.2, (200, 1))
    hull, t = exact_set(residuals, pulls, 13, side), np.sinh(np.linspace(-12, 12, 24001))
    gaps = []
    for pull, lower, upper in zip(pulls, hull.lower, hull.upper, strict=True):
        inside = np.flatnonzero(
            (score(residuals - t[:, None] * pull, side) < score(t, side)[:, None]).sum(1) < 13
        )
        gaps.append(len(inside) <= np.ptp(inside))
        np.testing.assert_allclose(
            np.arcsinh(t[inside[[0, -1]]]), np.arcsinh([lower, upper]).clip(-12, 12), atol=2e-3
        )
    assert any(gaps)
    assert (hull.gaps == gaps).all()


def test_the_search_finds_gaps_far_ends_and_the_edge_of_the_support():
    shapes = [
        lambda t: abs(t) - 1.1,
        lambda t: min(abs(t) - 0.9, abs(t - 2) - 0.3),
        lambda t: abs(t - 4) - 5,
        lambda t: -t - 1,
        lambda t: abs(t) - 1,
    ]

    def excess(t, which):
        return np.array([shapes[patient](value) for value, patient in zip(t, which, strict=True)])

    hull = searched_set(excess, np.array([-np.inf] * 4 + [-0.6]), np.full(5, np.inf), "both")
    np.testing.assert_allclose(hull.lower, [-1.1, -0.9, -1, -1, -0.6], atol=1e-5)
    np.testing.assert_allclose(hull.upper, [1.1, 2.3, 9, np.inf, 1], atol=1e-5)
    assert hull.gaps.tolist() == [False, True, False, False, False]


def test_equal_clusters_and_equal_weights_give_the_plain_rank():
    for count in (8, 9, 19, 99, 100):
        scores = np.random.default_rng(count).normal(size=count)
        thrice = rows_of(np.tile(scores, 3), cluster=np.tile(range(count), 3), weight=np.full(3 * count, 0.1))
        assert half_length(thrice.y, thrice, 0.9) == plain_length(scores)


@pytest.mark.parametrize("trend", [-1, 1])
def test_the_level_holds_for_a_new_patient_and_for_rows_when_visits_follow_the_score(trend):
    rng, by_visits = np.random.default_rng(0), []
    for _ in range(1500):
        visits = rng.choice([1, 4], 40)
        patient = np.repeat(np.arange(40), visits)
        scores = (rng.random(40) + trend * 0.1 * (visits == 4))[patient]
        reach = half_length(scores, rows_of(scores, cluster=patient), 0.8)
        by_visits.append(np.clip([reach, reach - trend * 0.1], 0, 1))
    one, four = np.mean(by_visits, 0)
    assert 0.8 <= min((one + four) / 2, (one + 4 * four) / 5) < 0.84
