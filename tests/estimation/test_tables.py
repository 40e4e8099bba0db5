"""A centile table and a sample's quantile, against laws that are known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, stats

from prescco_ppl._data.observations import Observations
from prescco_ppl._estimation.cutoffs.centiles import tabulate
from prescco_ppl._estimation.cutoffs.equations import Equation
from prescco_ppl._estimation.cutoffs.sample import ScoreSample
from prescco_ppl._estimation.grids.terms import Group
from prescco_ppl._scores.predictive import Span


@pytest.mark.parametrize(
    ("law", "is_quick"),
    [
        (stats.norm(0.1, 1.1), True),
        (stats.skewnorm(0.3), True),
        (stats.t(30), False),
        (stats.t(4), False),
        (stats.gamma(9, -3, 1 / 3), False),
    ],
)
def test_a_table_follows_its_law_and_a_normal_one_needs_five_passes(law, is_quick):
    asked = []
    terms = SimpleNamespace(totals=lambda threshold, group: asked.append(threshold) or law.cdf(threshold))
    table, scores = tabulate(Equation([(1.0, terms)]), Group(), 1.0), np.linspace(-5, 5, 201)
    assert stats.norm.cdf(table.z_score(scores)) == pytest.approx(law.cdf(scores), abs=5e-4)
    assert (np.isfinite(asked).sum() == 5) == is_quick


@pytest.mark.parametrize("seed", range(10))
def test_the_quantile_of_tied_scores_inverts_their_share(seed):
    rng, blank = np.random.default_rng(seed), np.zeros(80)
    rows = replace(Observations.cut(blank, blank, blank > 0, blank[:, None], None), weight=rng.random(80))
    low = rng.normal(size=80)
    high = low + rng.exponential(0.3, 80) * (rng.random(80) < (seed + 1) / 10)
    low[:5], high[-5:] = -np.inf, np.inf
    sample = ScoreSample(rows, Span(low, high), "upper")
    for level in 0.01, 0.05, 0.5, 0.95, 0.99:
        root = optimize.brentq(lambda zeta, level: sample.share(zeta) - level, -9, 9, (level,))
        assert sample.quantile(level) == pytest.approx(root, abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_a_quantile_at_an_untied_score_is_that_score_exactly(seed):
    """Otherwise rounding would decide whether that row is covered, and so whether it counts in a slope."""
    rng, blank = np.random.default_rng(seed), np.zeros(200)
    rows = Observations.cut(blank, blank, blank > 0, blank[:, None], None)
    low = rng.normal(size=200)
    high = low.copy()
    low[:9], high[:9] = -5.0, 5.0
    sample, scores = ScoreSample(rows, Span(low, high), "upper"), np.sort(low[9:])
    for k in range(5, 190, 10):
        level = (k + 0.5 + 9 * stats.norm.cdf(scores[k])) / 200
        assert sample.quantile(level) == scores[k]
