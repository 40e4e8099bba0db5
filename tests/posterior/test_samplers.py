"""The samplers on densities and chains that no study gives at will."""

import numpy as np
import pytest
from scipy import stats

import prescco_ppl as pp
from prescco_ppl._numerics.optimise import Optimum
from prescco_ppl._posterior.sampling import Posterior, resampled


def test_resampling_corrects_a_skewed_posterior_and_gives_up_on_a_hopeless_one():
    mode = Optimum(np.log([2.0]), np.array([[0.5**0.5]]), np.zeros((1, 0)), 0.0)
    rng = np.random.default_rng(0)
    draws = resampled(lambda thetas: (2 * thetas - np.exp(thetas))[:, 0], mode, rng, 4000)[:, 0]
    assert len(set(draws)) == 4000
    assert stats.kstest(draws, stats.loggamma(2).cdf).pvalue > 0.001
    assert resampled(lambda thetas: -((thetas[:, 0] / 50) ** 2), mode, rng, 400) is None


@pytest.mark.parametrize(("apart", "diverging", "message"), [(0, True, "diverged"), (9, False, "R-hat")])
def test_failed_chains_are_run_again_and_then_refused(pbc_fit, monkeypatch, apart, diverging, message):
    tried = []

    def chain(self, rng, draws, acceptance):
        tried.append(acceptance)
        return {
            "theta": rng.normal(apart * len(tried), size=(draws, 1)),
            "diverging": np.full(draws, diverging),
        }

    monkeypatch.setattr(Posterior, "chain", chain)
    with pytest.raises(pp.ConvergenceError, match=message):
        pp.posterior(pbc_fit, method="nuts")
    assert tried[0] < tried[-1]
