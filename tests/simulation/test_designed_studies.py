"""Simulations and hold-outs under the rank score, recorded outcomes, clusters, weights and delayed entry."""

from dataclasses import replace

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import prescco_ppl as pp
from benchmarks import diagnostics as studies
from tests.designs import divide

MODEL = studies.MODEL


def outcome(x, z):
    numpyro.sample("y", dist.Normal(12 + 0.3 * x.clip(max=10), 1.5))


def time(z):
    numpyro.sample("t", dist.Weibull(8.0, 1.5))


def censoring(z):
    numpyro.sample("t", dist.Weibull(12.0, 1.5))


def covariates(rng, n):
    patient = np.arange(n) // 2
    return {
        "age": rng.choice([40.0, 50.0, 60.0, 70.0], n),
        "sex": rng.choice(["f", "m"], n),
        "id": [f"patient {k}" for k in patient],
        "weight": 1.0 + patient % 3,
        "entry": rng.integers(1, 5, n) * 1.0,
    }


def design_of(**fields):
    def drawn(rng, n):
        return {k: v for k, v in covariates(rng, n).items() if k != "id" or "cluster" in fields}

    return pp.Design(
        replace(MODEL, **fields), outcome=outcome, time=time, censoring=censoring, covariates=drawn, n=400
    )


def test_a_recorded_outcome_is_drawn_and_needs_the_rank_score():
    design = design_of(outcome_limits=(10, 15), outcome_step=1)
    data = design.draw(20_000).query("died == 1")
    assert set(data["albumin"]) == set(range(10, 16))
    ceiling = stats.norm.sf(14.5, 12 + 0.3 * data["years"].clip(upper=10), 1.5).mean()
    assert (data["albumin"] == 15).mean() == pytest.approx(ceiling, abs=0.012)
    with pytest.raises(pp.ModelError, match="Use score='rank'"):
        pp.simulate(design)
    table = pp.simulate(design, studies=2, new=2000, score="rank", calibration="guarded").table
    assert table["method"].tolist() == ["prescco", "split"]
    assert table["coverage"].between(0.89, 0.99).all()


def test_times_are_drawn_given_entry_and_every_method_holds_its_level():
    design = design_of(entry="entry")
    data = design.draw(20_000)
    hazard = (8**-1.5 + 12**-1.5) * (data["years"] ** 1.5 - data["entry"] ** 1.5)
    assert stats.kstest(hazard, "expon").pvalue > 0.01
    table = pp.simulate(design, studies=3, new=2000).table
    np.testing.assert_allclose(table["coverage"], np.full(4, 0.9), atol=0.035)


def test_clusters_and_weights_choose_the_methods_that_honour_them():
    design = design_of(cluster="id", weights="weight")
    result = pp.simulate(design, studies=3, new=2000)
    assert result.table["method"].tolist() == ["prescco", "split"]
    assert result.studies[["patients", "rows"]].drop_duplicates().values.tolist() == [[1000, 2000]]
    np.testing.assert_allclose(result.table["coverage"], 0.9, atol=0.04)
    with pytest.raises(pp.ModelError, match=r"'full'.* cannot be used with cluster"):
        pp.simulate(design, methods=["full"])


def test_a_holdout_keeps_patients_whole_and_weighs_their_coverage():
    data = studies.study(300, 0).assign(id=range(300), weight=np.arange(300) % 3 + 1)
    data, model = pd.concat([data, data[::2]]), replace(MODEL, cluster="id", weights="weight")
    row = pp.holdout(model, data, score="rank", calibration="empirical", bands=[0.9]).iloc[0]
    held = data["id"].isin(divide(300, 0.25, 0)[0])
    fit = pp.fit(model, data[~held], score="rank", calibration="empirical")
    bounds, weight = fit.predict(data[held]), data["weight"][held]
    assert (row["patients"], row["rows"]) == (75, held.sum())
    assert row["coverage"] == pytest.approx(np.average(~bounds["atypical"], weights=weight))
    assert 2 * row["half_length"] == pytest.approx(
        np.average(bounds["upper"] - bounds["lower"], weights=weight)
    )
    assert (row["lower_90"], row["upper_90"]) == pytest.approx(fit.coverage(data[held]).band(0.9))
