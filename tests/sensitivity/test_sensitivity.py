from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import prescco_ppl as pp
from benchmarks.bootstrap import MODEL, simulate

unguarded = partial(pp.fit, calibration="model")
DATA = simulate(np.random.default_rng(3), 400).rename(index="patient {}".format)
# Fixed numbers share one compiled structure.
FLAT, STEEP = (pp.families.weibull("arm", shape=shape) for shape in (1, 3))
QUICK = {"beta": "complete_case", "calibration": "empirical"}  # where no ζ is read
NO_ARM = pp.families.normal("w")


@pytest.fixture(scope="module")
def result():
    return pp.sensitivity(MODEL, DATA, time_model=[STEEP, "weibull"], outcome_model=["normal", NO_ARM])


def test_every_row_is_what_a_separate_fit_gives(result):
    table, reference = result.table, unguarded(MODEL, DATA)
    assert table["outcome_model"].tolist() == ["normal", "normal", "normal('w')", "normal('w')"]
    assert table["reference"].tolist() == [False, True, False, False]
    assert table["changed"].sum() > 0
    before = reference.predict(DATA)["atypical"]
    for number, row in table.iterrows():
        fit = unguarded(result.model(number), DATA)
        test, after = pp.compare(fit, reference), fit.predict(DATA)["atypical"]
        expected = [fit.zeta, fit.zeta_se, *fit.conf_int(), test.difference, test.se, fit.coverage(DATA).rate]
        assert row["zeta":"coverage"].tolist() == pytest.approx(expected, abs=1e-9)
        assert (row["atypical"], row["changed"]) == (after.sum(), (after != before).sum())
        assert list(result.changed(number).index) == list(DATA.index[after != before])
    assert table["aic"][1] == pytest.approx(pp.diagnose(reference).criteria.loc["total", "aic"])
    assert table["delta_aic"].idxmin() == 1
    assert set(result.changed().index) == set().union(*(result.changed(k).index for k in range(4)))


def test_rows_share_the_references_horizon_even_if_it_is_not_listed():
    model, bounded = (
        replace(MODEL, horizon="auto"),
        pp.families.truncated_normal(loc=1, scale=2, low=0, high=9),
    )
    table = pp.sensitivity(model, DATA, time_model=[FLAT, bounded]).table
    assert table["horizon"].tolist() == [np.quantile(DATA["w"], 0.9)] * 2
    assert not table["reference"].any()
    assert np.allclose(table["zeta"] - table["difference"], unguarded(model, DATA).zeta)


def test_aic_is_compared_only_within_a_horizon():
    table = pp.sensitivity(MODEL, DATA, time_model=["weibull", STEEP], horizon=[1, "auto"], **QUICK).table
    assert table["horizon"].tolist() == [1, 1, *[np.quantile(DATA["w"], 0.9)] * 2]
    assert (table["delta_aic"] > 0).tolist() == [False, True, False, True]
    assert table["aic"][0] != table["aic"][2]


def test_a_cell_that_fails_is_a_row_with_its_reason():
    with pytest.warns(pp.PresccoWarning, match="3 of the 4 fits failed"):
        result = pp.sensitivity(MODEL, DATA, outcome_model=["normal", "lognormal"], horizon=[2, 1e-9])
    table = result.table
    assert table["zeta"].notna().tolist() == (table["failure"] == "").tolist() == [True, False, False, False]
    assert "'y'" in table["failure"][1]
    assert "before the horizon" in table["failure"][2]
    assert "row 1 failed" in repr(result)
    assert [text.get_text() for text in result.plot().axes[0].texts].count("failed") == 3
    with pytest.raises(pp.ModelError, match="its fit failed"):
        result.changed(1)


def test_if_the_reference_fails_a_row_takes_its_place():
    model = replace(MODEL, outcome_model="lognormal")
    with pytest.warns(pp.PresccoWarning, match="the model as given failed"):
        assert pp.sensitivity(model, DATA, outcome_model="normal").table["reference"].tolist() == [True]
    with pytest.warns(pp.PresccoWarning, match="1 of the 1 fits failed"):
        result = pp.sensitivity(model, DATA)
    assert "row 0 failed" in repr(result)
    assert result.plot().axes[0].texts[0].get_text() == "failed"


def test_groups_and_test_rows():
    test = simulate(np.random.default_rng(4), 500)
    result = pp.sensitivity(MODEL, DATA, outcome_model=["normal", NO_ARM], by="arm", side="lower", test=test)
    table, fit = result.table, unguarded(replace(MODEL, outcome_model=NO_ARM), DATA, by="arm", side="lower")
    assert table["group"].tolist() == [0, 1, 0, 1]
    assert np.allclose(table["zeta"][2:], fit.zeta)
    assert np.allclose(table["coverage"][2:], [fit.coverage(rows).rate for _, rows in test.groupby("arm")])
    assert table["changed"].tolist() == [len(result.changed(row)) for row in range(4)]
    assert [axes.get_title() for axes in result.plot().axes] == ["arm = 0", "arm = 1"]


def test_a_column_that_one_formula_needs_is_complete_in_every_row():
    data = DATA.assign(site=np.resize([0, 1, 1, np.nan], len(DATA)))
    options = {"censoring_model": ["weibull", pp.families.weibull("site")]}
    with pytest.raises(pp.DataError, match="site"):
        pp.sensitivity(MODEL, data, **options)
    with pytest.warns(pp.PresccoWarning, match="100"):
        result = pp.sensitivity(MODEL, data, missing="drop", **options)
    assert result.n == 300
    assert result.table["zeta"][0] == pytest.approx(unguarded(MODEL, data.dropna()).zeta, abs=1e-3)


def test_the_plot_draws_the_table(result):
    table, axes = result.table, result.plot().axes[0]
    bars, points = axes.collections
    assert np.allclose([bar[:, 0] for bar in bars.get_segments()], table[["lower", "upper"]])
    assert np.allclose(points.get_offsets(), np.column_stack([table["zeta"], range(4)]))
    assert axes.get_yticklabels()[3].get_text() == "normal('w') | weibull"


def test_labels_are_distinct_and_stay_text(tmp_path):
    label = r"<b>$\oops$"
    result = pp.sensitivity(
        MODEL, DATA, time_model={label: FLAT, "b": FLAT}, outcome_model=["normal"] * 2, **QUICK
    )
    assert result.table["outcome_model"].unique().tolist() == ["normal", "normal (2)"]
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    result.plot().savefig(tmp_path / "forest.png")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_model": ["weibull", "wiebull"]}, "wiebull"),
        ({"time_model": [3]}, "Each time_model must be"),
        ({"time_model": {"weibull"}}, "as a list"),
        ({"horizon": [1, "late"]}, "horizon must be"),
        ({"by": "site"}, "by must be"),
    ],
    ids=str,
)
def test_a_mistake_in_the_request_raises(options, message):
    with pytest.raises(pp.ModelError, match=message):
        pp.sensitivity(MODEL, DATA, **options)
