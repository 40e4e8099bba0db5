import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from scipy import stats

import prescco_ppl as pp
from benchmarks.visit_studies import Truth
from models import huntington
from models import pbc as pbc_study
from models.paper_simulation import paper_design, time_law
from tests.designs import divide

SMALL = {"n": 150, "new": 200, "methods": ["prescco", "jackknife+"], "centers": ["conditional"]}


@pytest.fixture(scope="module")
def design():
    return paper_design(estimated=True)


def outcome(x, z):
    b = numpyro.sample("b", dist.Normal(0, 5).expand([2]).to_event(1))
    numpyro.sample("y", dist.Normal(b[0] * x + b[1] * z["arm"], 1))


def test_draws_follow_three_numpyro_models():
    def time(z):
        numpyro.sample("t", dist.Exponential(1.0 + z["arm"]))

    def censoring(z):
        numpyro.sample("t", dist.Exponential(0.5))

    design = pp.Design(
        pp.Model("score", "years", "status", event_value="died", covariates=["arm"]),
        outcome=handlers.condition(outcome, {"b": np.array([2.0, -3.0])}),
        time=time,
        censoring=censoring,
        covariates=lambda rng, n: {"arm": rng.choice(["placebo", "active"], n)},
    )
    data = design.draw(20_000, seed=1)
    assert data.equals(design.draw(20_000, seed=1))
    for code, (_, arm) in enumerate(data.groupby("arm")):
        died = arm[arm["status"] == "died"]
        assert len(died) / len(arm) == pytest.approx((1 + code) / (1.5 + code), abs=0.015)
        assert stats.kstest(arm["years"] * (1.5 + code), "expon").pvalue > 0.001
        assert stats.kstest(died["score"] - 2 * died["years"] + 3 * code, "norm").pvalue > 0.001


def test_every_cell_equals_the_public_functions(design):
    design = replace(design, n=300)
    found = pp.simulate(design, studies=2, new=1000, seed=5).studies.query("study == 1")
    rng = np.random.default_rng(np.random.SeedSequence(5, spawn_key=[1]))
    seed = int(rng.integers(2**32))
    data, new = (design._sample(rng, count) for count in (300, 1000))
    assert len(found) == 18
    for row in found.itertuples():
        center = design.centers[row.center]
        if row.method.startswith("prescco"):
            model = replace(design.model, **design.methods[row.method])
            swapped = row.center == "r1" and "time_model" in design.methods[row.method]
            result = pp.fit(model, data, center=time_law() if swapped else center, calibration="model")
        else:
            result = pp.conformal(design.model, data, method=row.method, center=center, seed=seed)
        bounds = result.predict(new.drop(columns="y"))
        assert row.coverage == ((bounds["lower"] <= new["y"]) & (new["y"] <= bounds["upper"])).mean()
        if row.method != "full":  # its half-length is at the patient's own outcome: see test_refitting.py
            assert row.half_length == pytest.approx((bounds["upper"] - bounds["lower"]).mean() / 2, rel=1e-5)


def test_conformal_coverage_is_its_finite_sample_value():
    methods = {
        "split": {"beta": "complete_case"},
        "full": {},
        "by": {"method": "full", "by": "delta", "side": "lower"},
    }
    result = pp.simulate(
        paper_design(0), studies=150, n=48, new=100, level=0.7, methods=methods, centers="observed"
    )
    table = result.table.set_index(["method", "group"])
    expected = {
        ("split", "all"): 18 / 25,
        ("full", "all"): 35 / 49,
        ("by", "delta = 0"): 0.72,
        ("by", "delta = 1"): 0.72,
    }
    for cell, coverage in expected.items():
        assert table.loc[cell, "coverage"] == pytest.approx(
            coverage, abs=3 * table.loc[cell, "coverage_mcse"]
        )


def test_monte_carlo_errors_match_the_spread_between_simulations():
    values = np.random.default_rng(0).laplace(size=(1000, 400))
    labels = {
        "center": "",
        "method": np.arange(1000).repeat(400),
        "group": "all",
        "notice": "",
        "failure": "",
    }
    found = pp.Simulation(pd.DataFrame(labels).assign(half_length=values.ravel(), coverage=0.9)).table
    for name in ("half_length", "half_length_sd"):
        assert found[f"{name}_mcse"].mean() == pytest.approx(found[name].std(), rel=0.08)


def test_workers_change_nothing(design):
    small = SMALL | {"methods": ["jackknife+"]}
    design = replace(design, model=replace(design.model, outcome_model=outcome, covariates=["arm"]),
                     covariates=lambda rng, n: {"arm": rng.integers(2, size=n)})  # fmt: skip
    expected = pp.simulate(design, studies=3, **small).studies
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))):
        with pool:
            assert pp.simulate(design, studies=3, executor=pool, **small).studies.equals(expected)
    assert expected["half_length"].nunique() == 3


def test_an_interrupted_simulation_resumes(design, tmp_path):
    path, started = tmp_path / "studies.jsonl", []
    expected = pp.simulate(design, studies=4, **SMALL).studies

    def interrupted(rng, n):
        if n == SMALL["n"]:
            started.append(rng.bit_generator.seed_seq.spawn_key[0])
            if started == [0, 1, 2]:
                raise KeyboardInterrupt
        return pd.DataFrame(index=range(n))

    design = replace(design, covariates=interrupted)
    with pytest.raises(KeyboardInterrupt):
        pp.simulate(design, studies=3, checkpoint=path, **SMALL)
    path.write_bytes(path.read_bytes()[:-20])
    assert pp.simulate(design, studies=4, checkpoint=path, **SMALL).studies.equals(expected)
    assert pp.simulate(design, studies=4, checkpoint=path, **SMALL).studies.equals(expected)
    assert started == [0, 1, 2, 1, 2, 3]

    kept = path.read_bytes()
    others = [
        (design, {"seed": 1}),
        (design, {"level": 0.8}),
        (replace(design, censoring=time_law(-1.1, 1)), {}),
        (replace(design, model=replace(design.model, time_model=time_law(scale=1))), {}),
    ]
    for other, options in others:
        with pytest.raises(pp.ModelError, match="not a checkpoint of this simulation"):
            pp.simulate(other, studies=4, checkpoint=path, **SMALL, **options)
    assert path.read_bytes() == kept
    path.write_bytes(kept + b"[4, [[]]]\n")
    with pytest.raises(pp.ModelError, match="is damaged"):
        pp.simulate(design, studies=4, checkpoint=path, **SMALL)


def test_a_failed_study_is_counted_with_its_reason(design):
    methods = {"full": {}, "starved": {"method": "split", "train": 0.02}}
    with pytest.warns(pp.PresccoWarning, match="failed in 2 of 2 studies"):
        result = pp.simulate(design, studies=2, **SMALL | {"methods": methods})
    assert result.table[["studies", "failed"]].to_numpy().tolist() == [[2, 0], [0, 2]]
    assert result.failures["failure"].str.contains("3 rows drawn for training").all()


def test_a_study_without_a_root_is_a_failure_and_not_another_estimators_success(design, monkeypatch):
    def failing(*given):
        raise pp.ConvergenceError("No root.")

    monkeypatch.setattr("prescco_ppl._estimation.solution.solve_sparcc", failing)
    methods = {"sparcc": {}, "likelihood": {"beta": "likelihood"}}
    with pytest.warns(pp.PresccoWarning, match="failed in 2 of 2 studies"):
        result = pp.simulate(design, studies=2, **SMALL | {"methods": methods})
    assert result.table["failed"].tolist() == [2, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": time_law()}, "leaves .* open"),
        ({"methods": ["bayes"]}, "method must be one of"),
        ({"methods": {"full": {"folds": 2}}}, "no option 'folds'"),
        ({"centers": ["middle"]}, "center must be"),
        ({"outcome": pp.families.normal("age", coef=[0, 1], sigma=1)}, "Give covariates="),
        ({"covariates": lambda rng, n: {"age": [1, 2]}}, "gave 2 rows"),
    ],
)
def test_a_bad_design_is_refused(design, changes, message):
    with pytest.raises(pp.ModelError, match=message):
        pp.simulate(replace(design, **changes), studies=2)


def test_holdout_equals_fitting_and_testing_by_hand(pbc):
    table = pp.holdout(pbc_study.model, pbc, methods=pbc_study.methods, centers=pbc_study.centers, seed=2)
    test, train = (pbc.iloc[rows] for rows in divide(418, 0.25, 2))
    fit, first = pp.fit(pbc_study.model, train, calibration="model"), table.iloc[0]
    assert len(table) == 18
    assert (table["failure"] == "").all()
    assert first["half_length"] == pytest.approx(fit.zeta)
    assert (first["lower_75"], first["upper_75"]) == fit.coverage(test).band(0.75)


def test_a_holdout_serves_stated_limits_as_a_fit_does(pbc, pbc_model):
    limited, plain = (
        pp.holdout(model, pbc, methods=["prescco", "split"])
        for model in (replace(pbc_model, outcome_limits=(0, None)), pbc_model)
    )
    pd.testing.assert_frame_equal(limited, plain)


def test_a_holdout_with_history_judges_each_visit_by_the_earlier_ones(history_fit):
    data = Truth().draw(200, 1)
    found = pp.holdout(history_fit.model, data, methods=["prescco"], history=True).iloc[0]
    held = data["id"].isin(data["id"].unique()[divide(data["id"].nunique(), 0.25, 0)[0]])
    expected = pp.fit(history_fit.model, data[~held], calibration="model", history=True)
    expected = expected.evaluate(data[held], extrapolate=True)
    assert [2 * found["half_length"], found["coverage"]] == pytest.approx([*expected[["width", "coverage"]]])


def test_the_simulated_huntington_study_has_the_papers_shape():
    data = huntington.design.draw()
    assert len(data) == 2809
    assert 1 - data["delta"].mean() == pytest.approx(0.772, abs=0.02)
