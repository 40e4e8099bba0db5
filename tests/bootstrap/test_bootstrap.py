import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr

import prescco_ppl as pp
from benchmarks.bootstrap import MODEL, simulate
from prescco_ppl._bootstrap.bootstrap import summarise
from prescco_ppl._bootstrap.resampling import Draw, Resampler
from tests.posterior.frames import named_frame

DATA = simulate(np.random.default_rng(1), 300)
WITH_COPIES = replace(MODEL, accept=["y"])


@pytest.fixture(scope="module")
def fit():
    return pp.fit(MODEL, DATA)


def drawn(tree):
    return named_frame(tree["posterior"].to_dataset())


def summary(tree):
    return tree["summary"].to_dataset().to_dataframe()


def resampled(data, number, seed=0):
    return data.iloc[np.random.default_rng([seed, number]).integers(len(data), size=len(data))]


def refitted(fit, picks):
    return Resampler.of(fit._rule.analysis, np.zeros(0), 0).refit(picks).values


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"side": "lower", "by": "arm", "level": 0.8},
        {"side": "upper", "by": "event"},
        {"center": "observed", "beta": "complete_case"},
        {"center": pp.families.weibull("arm", shape=1), "beta": "likelihood"},
    ],
    ids=str,
)
def test_a_draw_is_a_fresh_fit_to_the_resampled_rows(options):
    fit = pp.fit(MODEL, DATA, **options)
    draw = drawn(pp.bootstrap(fit, 2, seed=5, centiles=[10, 97.5])).iloc[1]
    fresh = pp.fit(WITH_COPIES, resampled(DATA, 1, seed=5), **options)
    expected = fresh.summary()
    assert list(draw.index[: len(expected)]) == list(expected.index)
    assert (abs(draw[expected.index] - expected["estimate"]) < 0.02 * expected["se"]).all()
    assert np.allclose(draw.filter(like="offset"), fresh.centiles([10, 97.5])["offset"], atol=0.005)
    assert (abs(fit.summary()["estimate"] - expected["estimate"]) > expected["se"]).any()


@pytest.mark.parametrize("options", [{"estimation": "map"}, {"folds": 3}, {"correction": True}], ids=str)
def test_drawing_every_patient_once_gives_back_the_fit(options):
    fit = pp.fit(MODEL, DATA.iloc[:120], **options)
    plain = pp.fit(MODEL, DATA.iloc[:120])
    values, expected = refitted(fit, np.arange(120)), fit.summary()["estimate"]
    assert np.allclose(values, expected, atol=1e-4)
    assert not np.allclose(values, plain.summary()["estimate"], atol=1e-3)


def test_the_corrected_level_and_an_automatic_horizon_are_held_fixed():
    fit = pp.fit(replace(MODEL, horizon="auto"), DATA, correction=True, calibration="model")
    level = fit._rule.analysis.aims[0].level
    fresh = pp.fit(
        replace(WITH_COPIES, horizon=fit.horizon), resampled(DATA, 0), level=level, calibration="model"
    )
    assert level > 0.9
    assert drawn(pp.bootstrap(fit, 2))["zeta"][0] == pytest.approx(fresh.zeta, abs=5e-4)


def test_errors_agree_with_the_sandwich_at_a_thousand_patients():
    fit = pp.fit(MODEL, simulate(np.random.default_rng(1), 1000), side="upper", by="arm", calibration="model")
    ratio = summary(pp.bootstrap(fit, 300))["se"] / fit.summary()["se"]
    assert len(ratio) == 13
    assert ratio.between(0.85, 1.15).all(), ratio


def test_it_compiles_nothing(fit):
    compiled = []

    def listen(event, _, **__):
        compiled.extend([event] * event.startswith("/jax/core/compile/"))

    fit.summary(), fit.centiles()
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        pp.bootstrap(fit, 5, centiles=[5])
        assert not compiled
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_the_multiplier_reproduces_the_sandwich(fit):
    fit = fit.at(by="arm", calibration="model")
    table = summary(pp.bootstrap(fit, 20_000, method="multiplier", centiles=[5, 50], confidence=0.9))
    expected, offsets = fit.summary(0.9), fit.centiles([5, 50], errors=True)
    assert list(table.index[-4:]) == ["offset[0, 5]", "offset[0, 50]", "offset[1, 5]", "offset[1, 50]"]
    assert np.allclose(table["estimate"], [*expected["estimate"], *offsets["offset"]])
    assert np.allclose(table["se"], [*expected["se"], *offsets["se"]], rtol=0.02)
    assert (abs(table["percentile_lower"][expected.index] - expected["lower"]) < 0.06 * expected["se"]).all()


def test_intervals_by_hand_and_with_values_that_are_not_pinned_down():
    values = np.tile(np.arange(101.0)[:, None], 3)
    loose = np.zeros(values.shape, bool)
    loose[50, 1] = loose[:20, 2] = True
    fitted = Draw(np.full(3, 40.0), np.zeros(3, bool))
    table = summarise(list("abc"), fitted, Draw(values, loose), 0.9, [-np.inf, np.inf]).to_dataframe()
    assert np.allclose(table.loc["a"], [40, np.sqrt(101 * 102 / 12), 5, 95, -15, 75, 0])
    assert np.allclose(table.loc["b"], [40, np.inf, 4, 96, -16, 76, 1])
    assert list(table.loc["c"]) == [40, np.inf, -np.inf, np.inf, -np.inf, np.inf, 20]
    cut = summarise(list("abc"), fitted, Draw(values, loose), 0.9, [0, 100]).to_dataframe()
    assert np.allclose(cut.loc["a"][2:6], [5, 95, 0, 75])
    assert list(cut.loc["c"][2:6]) == [0, 100, 0, 100]


def test_no_limit_lies_outside_a_parameters_range(fit, monkeypatch):
    names = list(fit.summary().index)
    values = np.tile([[-1e3], [1e3]], len(names))
    monkeypatch.setattr(Resampler, "draw", lambda self, k: Draw(values[k], np.zeros(len(names), bool)))
    table = summary(pp.bootstrap(fit, 2))
    positive = [name for name in names if "coef" not in name]
    assert {"outcome.sigma", "zeta"} <= set(positive)
    for column in "percentile_lower", "basic_lower":
        assert (table[column][positive] == 0).all()
        assert (table[column].drop(positive) < -900).all()


def test_draws_that_lose_a_category_are_counted_and_explained():
    data = DATA.assign(arm="common")
    rare = data.index[data["event"] & (data["w"] < 1)][:2]
    data.loc[rare, "arm"] = "rare"
    model = replace(
        MODEL,
        outcome_model=pp.families.normal("w + arm"),
        time_model=pp.families.weibull("1"),
        censoring_model=pp.families.weibull("1"),
    )
    with pytest.warns(pp.PresccoWarning, match=r"\d of 25 bootstrap draws failed.*arm = 'rare'"):
        tree = pp.bootstrap(pp.fit(model, data), 25)
    lost = [k for k in range(25) if "rare" not in set(resampled(data, k)["arm"])]
    assert tree["failures"]["draw"].values.tolist() == lost
    assert tree.attrs["failed"] == len(lost) > 0
    assert tree["posterior"]["draw"].values.tolist() == sorted(set(range(25)) - set(lost))


@pytest.mark.parametrize(
    ("by", "kept", "reason"),
    [
        ("arm", "arm == 0", "group arm = 1"),
        (None, "arm == 1", "with arm = 0"),
        (None, "event or w >= 2", "no censored patient"),
        (None, "not event", "no patient with the event"),
        (None, "arm == 0 or (not event and w < 2)", "among the patients whose time is known"),
    ],
)
def test_rows_that_cannot_estimate_a_parameter_are_refused(fit, by, kept, reason):
    with pytest.raises(pp.DataError, match=reason):
        refitted(fit.at(by=by), DATA.query(kept).index.to_numpy())


def test_a_coefficient_that_runs_off_is_marked_and_zeta_is_kept(fit):
    picks = DATA.query("arm == 0 or event or w >= 2").index.to_numpy()  # nobody in arm 1 is censored
    draw = Resampler.of(fit._rule.analysis, np.zeros(0), 0).refit(picks)
    assert list(fit.summary().index[draw.loose]) == ["censoring.coef[arm]"]
    assert 1 < draw.values[-1] < 3


def test_it_raises_if_over_a_fifth_of_the_draws_fail(fit, monkeypatch):
    draw = Resampler.draw
    monkeypatch.setattr(Resampler, "draw", lambda self, k: draw(self, k) if k else "No ζ.")
    with pytest.raises(pp.ConvergenceError, match=r"1 of 4 bootstrap draws failed.*No ζ.*too narrow"):
        pp.bootstrap(fit, 4)


def test_without_censoring_the_mean_is_least_squares():
    data = DATA.assign(event=True)
    rows = resampled(data, 0)
    x = np.minimum(rows["w"], 2)
    design = np.column_stack([np.ones(len(x)), x, rows["arm"], x * rows["arm"]])
    draw = drawn(pp.bootstrap(pp.fit(MODEL, data), 2)).iloc[0]
    assert np.allclose(draw.filter(like="outcome.coef"), np.linalg.lstsq(design, rows["y"])[0], atol=1e-5)


def test_threads_and_processes_give_the_serial_draws_of_a_closure_model():
    centre = np.array([1.0, 1.5])

    def outcome(x, z):
        b = numpyro.sample("b", dist.Normal(centre, 10).to_event(1))
        numpyro.sample("y", dist.Normal(b[0] + b[1] * x, numpyro.sample("sigma", dist.HalfNormal(5))))

    fit = pp.fit(replace(MODEL, outcome_model=outcome), DATA)
    serial = drawn(pp.bootstrap(fit, 4))
    for executor in ThreadPoolExecutor(2), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")):
        with executor:
            assert np.allclose(drawn(pp.bootstrap(fit, 4, executor=executor)), serial, rtol=1e-9, atol=0)


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
@pytest.mark.parametrize("lost", [(), (1,)])
def test_arviz_and_netcdf_take_the_tree(fit, tmp_path, monkeypatch, lost):
    import arviz_stats

    draw = Resampler.draw
    monkeypatch.setattr(Resampler, "draw", lambda self, k: "No ζ." if k in lost else draw(self, k))
    tree = pp.bootstrap(fit.at(by="event"), 6)
    tree.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_datatree(tmp_path / "draws.nc", engine="h5netcdf"), tree)
    table = arviz_stats.summary(tree, round_to="none")
    assert list(table.index) == list(summary(tree).index)
    assert table["r_hat"].isna().all()


@pytest.mark.parametrize(
    "options",
    [
        {"draws": 1},
        {"seed": -1},
        {"method": "wild"},
        {"centiles": [100]},
        {"centiles": "5"},
        {"confidence": 95},
    ],
    ids=str,
)
def test_bad_options_are_named(fit, options):
    with pytest.raises(pp.ModelError, match=next(iter(options))):
        pp.bootstrap(fit, **options)


def test_it_needs_a_fit():
    with pytest.raises(pp.ModelError, match="not a Model"):
        pp.bootstrap(MODEL)
