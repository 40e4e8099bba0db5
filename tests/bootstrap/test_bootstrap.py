from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import xarray as xr

import prescco_ppl as pp
from benchmarks.bootstrap import MODEL, simulate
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


@pytest.fixture
def forced(monkeypatch):
    """A bootstrap whose first draws take the given rows."""

    def bootstrap(fit, draws, *picks):
        def rng(seed=None, real=np.random.default_rng):
            if isinstance(seed, list) and seed[0] == 99 and seed[1] < len(picks):
                return SimpleNamespace(integers=lambda *_, **__: picks[seed[1]])
            return real(seed)

        with monkeypatch.context() as patch:
            patch.setattr(np.random, "default_rng", rng)
            return pp.bootstrap(fit, draws, seed=99)

    return bootstrap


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
def test_drawing_every_patient_once_gives_back_the_fit(options, forced):
    fit = pp.fit(MODEL, DATA.iloc[:120], **options)
    plain = pp.fit(MODEL, DATA.iloc[:120])
    values, expected = drawn(forced(fit, 2, np.arange(120))).iloc[0], fit.summary()["estimate"]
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
    ratio = summary(pp.bootstrap(fit, 150))["se"] / fit.summary()["se"]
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


def test_the_errors_and_intervals_are_those_of_the_draws(fit):
    tree = pp.bootstrap(fit, 101, method="multiplier", confidence=0.9)
    table, values = summary(tree), drawn(tree)
    lower, upper = np.sort(values, 0)[[5, 95]]
    assert np.allclose(table["se"], values.std())
    assert np.allclose(table[["percentile_lower", "percentile_upper"]].T, [lower, upper])
    assert np.allclose(table[["basic_lower", "basic_upper"]].T, 2 * table["estimate"].values - [upper, lower])


def test_a_draw_that_loses_a_category_is_the_fit_without_it(pbc_model, pbc_fit, pbc, forced):
    women = pbc[pbc["sex"] == "f"]
    with pytest.warns(pp.PresccoWarning, match="not pinned down.*sex=m"):
        tree = forced(pbc_fit, 2, np.flatnonzero(pbc["sex"] == "f"))
    fresh = pp.fit(replace(pbc_model, covariates=["age"]), women)
    assert drawn(tree)["zeta"][0] == pytest.approx(fresh.zeta, abs=3e-4)
    errors = summary(tree)["se"]
    assert list(np.isinf(errors)) == ["sex=m" in name for name in errors.index]


def test_a_draw_without_a_root_gives_way_to_the_likelihood(fit, monkeypatch):
    def failing(*given):
        raise pp.ConvergenceError("No root.")

    monkeypatch.setattr("prescco_ppl._estimation.solution.solve_sparcc", failing)
    with pytest.warns(pp.PresccoWarning, match="beta='likelihood' was used"):
        fresh = pp.fit(WITH_COPIES, resampled(DATA, 0))
    assert np.allclose(drawn(pp.bootstrap(fit, 2)).iloc[0], fresh.summary()["estimate"], atol=1e-3)


@pytest.mark.parametrize(
    ("by", "kept", "reason"),
    [
        ("arm", "arm == 0", "group arm = 1"),
        (None, "event or w >= 2", "no censored patient"),
        (None, "not event", "no patient with the event"),
    ],
)
def test_it_is_refused_if_over_a_tenth_of_the_draws_fail(fit, forced, by, kept, reason):
    with pytest.raises(pp.ConvergenceError, match=f"1 of 2 bootstrap draws failed.*{reason}.*multiplier"):
        forced(fit.at(by=by), 2, DATA.query(kept).index)


def test_a_coefficient_that_runs_off_has_no_limits_and_zeta_is_kept(fit, forced):
    picks = DATA.query("arm == 0 or event or w >= 2").index  # nobody in arm 1 is censored
    with pytest.warns(pp.PresccoWarning, match=r"censoring.coef\[arm\] \(1\)"):
        tree = forced(fit, 2, picks)
    table = summary(tree)
    assert list(table.loc["censoring.coef[arm]"][1:]) == [np.inf, -np.inf, np.inf, -np.inf, np.inf, 1]
    assert np.isfinite(table.drop("censoring.coef[arm]")).all(axis=None)
    assert drawn(tree)["zeta"].between(1, 3).all()


def test_without_censoring_the_mean_is_least_squares():
    data = DATA.assign(event=True)
    rows = resampled(data, 0)
    x = np.minimum(rows["w"], 2)
    design = np.column_stack([np.ones(len(x)), x, rows["arm"], x * rows["arm"]])
    draw = drawn(pp.bootstrap(pp.fit(MODEL, data), 2)).iloc[0]
    assert np.allclose(draw.filter(like="outcome.coef"), np.linalg.lstsq(design, rows["y"])[0], atol=1e-5)


def test_threads_give_the_serial_draws(fit):
    with ThreadPoolExecutor(2) as executor:
        shared = drawn(pp.bootstrap(fit, 3, executor=executor))
    assert np.allclose(shared, drawn(pp.bootstrap(fit, 3)), rtol=1e-9, atol=0)


@pytest.mark.arviz
def test_a_failed_draw_is_listed_and_widens_the_limits_and_arviz_takes_the_tree(fit, forced, tmp_path):
    import arviz_stats

    with pytest.warns(pp.PresccoWarning, match="1 of 10 bootstrap draws failed.*with the event"):
        tree = forced(fit, 10, DATA.query("not event").index)
    assert (tree.attrs["failed"], tree["failures"]["draw"].item()) == (1, 0)
    assert tree["posterior"]["draw"].values.tolist() == list(range(1, 10))
    table = summary(tree)
    assert np.allclose(table["se"], drawn(tree).std())
    for column in "percentile_lower", "basic_lower":  # each stops at the end of its parameter's range
        assert list(table[column]) == [-np.inf if "coef" in name else 0 for name in table.index]

    for one in tree, pp.bootstrap(fit.at(by="event"), 6, method="multiplier"):
        one.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
        xr.testing.assert_identical(xr.load_datatree(tmp_path / "draws.nc", engine="h5netcdf"), one)
        table = arviz_stats.summary(one, round_to="none")
        assert list(table.index) == list(summary(one).index)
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
