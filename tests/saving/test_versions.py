"""Files of each format version are kept in tests/saved, and must go on giving what they gave when saved."""

import json

import pandas as pd
import pytest

import prescco_ppl as pp

VERSION = 4


def test_the_samples_reach_the_format_that_is_written(pbc_fit, tmp_path):
    pbc_fit.save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == VERSION


def assert_same(found, expected):
    assert (found.pop("reason") == "").all()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("kind", ["families", "hand_written", "split"])
@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_kept_file_predicts_as_it_did(saved, hand_written, pbc, version, kind):
    supplied = {"model": hand_written["model"], "center": hand_written["constant_hazard"]}
    loaded = pp.load(saved / f"v{version}_{kind}.json", **(supplied if kind == "hand_written" else {}))
    expected = pd.read_csv(saved / f"v{version}_{kind}.csv", index_col=0)
    assert_same(loaded.predict(pbc.loc[expected.index]), expected)


@pytest.mark.parametrize("version", range(2, VERSION + 1))
def test_a_kept_fit_with_sites_and_a_recorded_outcome_predicts_as_it_did(saved, version):
    rows = pd.read_csv(saved / f"v{version}_sites.csv", index_col=0)
    with pytest.warns(pp.PresccoWarning, match="not in the study"):
        found = pp.load(saved / f"v{version}_sites.json").predict(rows)
    assert_same(found, rows.loc[:, "center":])


@pytest.mark.parametrize("version", range(3, VERSION + 1))
def test_a_kept_smooth_fit_with_blanks_predicts_as_it_did(saved, version):
    rows = pd.read_csv(saved / f"v{version}_smooth.csv", index_col=0)
    found = pp.load(saved / f"v{version}_smooth.json").predict(rows)
    assert_same(found, rows.loc[:, "center":])


@pytest.mark.parametrize("version", range(3, VERSION + 1))
def test_a_kept_fit_with_history_gives_its_four_answers_as_it_did(saved, version):
    rows, fit = pd.read_csv(saved / f"v{version}_history.csv"), pp.load(saved / f"v{version}_history.json")
    for k, answer in enumerate([fit, fit.today, fit.population, fit.today.population]):
        found = answer.predict(rows)[["lower", "upper"]].to_numpy()
        assert found == pytest.approx(rows[[f"lower_{k}", f"upper_{k}"]].to_numpy(), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (["shifts", "values", 1], -1.0),
        (["columns", "covariates", 2, "fill"], None),
        (["model", "optional"], []),
        (["laws", "outcome", "constants", "warp.u", "values", 9], 5.0),
        (["laws", "outcome", "constants", "smooth.term", "values", 0], 99),
    ],
    ids=str,
)
def test_a_damaged_smooth_fit_is_refused(edited, place, value):
    with pytest.raises(pp.DataError, match="damaged"):
        pp.load(edited(["fit", *place], value, "v3_smooth.json"))


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ([], None),
        (["effects"], ["other"]),
        (["scales"], [99]),
        (["pools", 0, "column"], 0),
        (["pools", 0, "seen"], []),
    ],
    ids=str,
)
def test_damaged_pooling_is_refused(edited, place, value):
    with pytest.raises(pp.DataError, match=r"damaged: fit\.laws\.outcome\.pooling"):
        pp.load(edited(["fit", "laws", "outcome", "pooling", *place], value, "v2_sites.json"))
