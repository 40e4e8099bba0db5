import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import prescco_ppl as pp
from benchmarks import diagnostics as studies

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def found(pbc_fit):
    return pp.diagnose(pbc_fit)


@pytest.mark.parametrize(("name", "fault"), studies.FAULTS.items())
def test_each_check_fires_on_a_study_built_to_break_it(name, fault):
    found = studies.diagnosis(600 if name == "convergence" else 1500, 1, fault, name)
    assert found[name].verdict == "warning"


def test_sound_studies_give_uniform_p_values_and_few_warnings():
    tables = [studies.diagnosis(400, seed).table for seed in range(15)]
    assert list(tables[0].index) == list(studies.FAULTS)
    assert sum((table["verdict"] == "warning").sum() for table in tables) <= 4
    cautious = ["centiles", "today's centiles"]
    p_values = np.concatenate([table["p_value"].drop(cautious).dropna() for table in tables])
    assert len(p_values) == 9 * 15
    assert 0.1 < np.mean(p_values < 0.25) < 0.35


@pytest.mark.parametrize(
    ("fault", "name", "words"),
    [
        ("skewed errors", "outcome shape", "skewed to the right"),
        ("heavy-tailed errors", "outcome shape", "student_t"),
        ("mean curved in time", "outcome mean", "s(years)"),
        ("spread grows with age", "outcome spread", "sigma='s(age)'"),
        ("low outcomes leave sooner", "independent censoring", "low values of 'albumin'"),
        ("early and late censoring", "censoring model", "the other shows no fault"),
        ("one mistyped outcome", "influential rows", "row 7"),
    ],
)
def test_a_warning_names_the_fault(fault, name, words):
    assert words in studies.diagnosis(1500, 2, fault)[name].message


@pytest.mark.parametrize("fault", ["early and late events", "early and late censoring"])
def test_a_wrong_time_model_is_blamed_on_nothing_else(fault):
    table = studies.diagnosis(3000, 3, fault).table
    innocent = ["outcome shape", "outcome mean", "outcome spread", "independent censoring"]
    assert (table.loc[innocent, "verdict"] == "ok").all()


def test_a_covariate_left_out_of_a_time_model_is_named():
    data = studies.study(1500, 4)
    data.loc[data["age"].isin([50, 60]), "years"] *= 0.6
    found = pp.diagnose(pp.fit(studies.MODEL, data, calibration="model"))
    assert "effect of 'age'" in found["time model"].message
    assert "mend at least one" in found["time model"].message


def test_uneven_coverage_that_the_models_expect_is_a_note_which_its_remedy_removes():
    fit = pp.fit(studies.MODEL, studies.study(1500, 5, slope=0.25))
    check = pp.diagnose(fit)["coverage by status"]
    assert check.verdict == "note"
    assert check.remedy == "fit.at(score='rank')"
    assert pp.diagnose(fit.at(score="rank"))["coverage by status"].verdict == "ok"
    assert pp.diagnose(fit.at(by="died"))["coverage by status"].verdict == "ok"


def test_flchain_flags_the_normal_outcome_and_a_flexible_one_covers_with_shorter_intervals():
    data = studies.flchain_data()
    normal, heavy = (
        pp.fit(dataclasses.replace(studies.FLCHAIN, outcome_model=outcome), data, calibration="model")
        for outcome in studies.FLCHAIN_OUTCOMES[:2]
    )
    found = pp.diagnose(normal)
    assert "heavier tails" in found["outcome shape"].message
    assert "91.3%" in found["coverage"].message
    assert "too long" in found["coverage"].message
    assert heavy.coverage(data).rate == pytest.approx(0.9, abs=0.005)
    assert heavy.zeta < 0.96 * normal.zeta


@pytest.mark.parametrize(
    "options",
    [
        {"side": "lower"},
        {"side": "upper", "level": 0.8},
        {"by": "sex"},
        {"center": "observed"},
        {"correction": True},
        {"folds": 3},
        {"beta": "complete_case"},
        {"beta": "likelihood", "estimation": "map"},
    ],
    ids=str,
)
def test_every_kind_of_fit_is_judged_by_its_own_intervals(options):
    data = studies.study(800, 6)
    fit = pp.fit(studies.MODEL, data, **options)
    found = pp.diagnose(fit)
    assert not found.warnings
    assert f"{fit.coverage(data).rate:.1%}" in found["coverage"].message


def test_bounded_and_negative_times_without_covariates_or_horizon(paper_fit):
    found = pp.diagnose(paper_fit.at(calibration="model"))
    assert not found.warnings
    assert found["follow-up"].verdict == "note"
    assert found.table["p_value"].count() == 10


@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
def test_checks_without_enough_data_are_skipped_and_still_plot():
    small = pp.diagnose(pp.fit(studies.MODEL, studies.study(30, 0), calibration="model"))
    assert {small[name].verdict for name in ("censoring model", "coverage", "coverage along time")} == {
        "skipped"
    }
    uncensored = pp.diagnose(pp.fit(studies.MODEL, studies.study(200, 0).assign(died=1)))
    assert uncensored["censoring model"].verdict == uncensored["independent censoring"].verdict == "skipped"
    assert uncensored["censoring model"].plot() is None
    for found in (small, uncensored):
        assert found.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_result_reads_as_text_table_and_figures(found):
    assert [check.name for check in found.warnings] == ["censoring model", "independent censoring"]
    assert repr(found).startswith("Diagnosis: 2 warnings in 14 checks")
    assert found.table.loc["time model", "p_value"] == found["time model"].p_value
    assert list(found.criteria.index) == ["outcome", "time", "censoring", "total"]
    assert [check.name for check in found if not isinstance(check.plot(), Figure)] == ["convergence"]
    with pytest.raises(KeyError, match="outcome shape"):
        found["shape"]


def test_only_a_fit_with_its_rows_can_be_diagnosed(pbc_fit, pbc_model, tmp_path):
    with pytest.raises(pp.ModelError, match="result of fit"):
        pp.diagnose(pbc_model)
    pbc_fit.save(tmp_path / "fit.json")
    with pytest.raises(pp.ModelError, match="study's rows"):
        pp.diagnose(pp.load(tmp_path / "fit.json"))


def test_diagnose_imports_no_plotting_or_arviz():
    code = "import sys, prescco_ppl; prescco_ppl.diagnose; print({'matplotlib', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
