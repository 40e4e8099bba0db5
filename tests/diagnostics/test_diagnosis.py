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


def test_a_grid_too_coarse_for_the_outcome_is_a_warning():
    assert studies.diagnosis(600, 1, studies.FAULTS["convergence"])["convergence"].verdict == "warning"


def test_sound_studies_give_uniform_p_values_and_few_warnings():
    tables = [studies.diagnosis(400, seed).table for seed in range(15)]
    assert list(tables[0].index) == list(studies.FAULTS)
    assert sum((table["verdict"] == "warning").sum() for table in tables) <= 4
    cautious = ["centiles", "today's centiles"]
    p_values = np.concatenate([table["p_value"].drop(cautious).dropna() for table in tables])
    assert len(p_values) == 9 * 15
    assert 0.1 < np.mean(p_values < 0.25) < 0.35


@pytest.mark.parametrize("name", ["time model", "censoring model"])
def test_a_wrong_time_model_is_blamed_on_nothing_else(name):
    found = studies.diagnosis(3000, 3, studies.FAULTS[name])
    innocent = ["outcome shape", "outcome mean", "outcome spread", "independent censoring"]
    assert (found.table.loc[innocent, "verdict"] == "ok").all()
    assert "the other shows no fault" in found[name].message


def test_uneven_coverage_that_the_models_expect_is_a_note_which_its_remedy_removes():
    fit = pp.fit(studies.MODEL, studies.study(1500, 5, slope=0.25))
    check = pp.diagnose(fit)["coverage by status"]
    assert check.verdict == "note"
    assert check.remedy == "fit.at(score='rank')"
    assert pp.diagnose(fit.at(score="rank"))["coverage by status"].verdict == "ok"
    assert pp.diagnose(fit.at(by="died"))["coverage by status"].verdict == "ok"


@pytest.mark.parametrize(
    "options",
    [
        {"side": "lower", "center": "observed", "beta": "complete_case"},
        {"side": "upper", "level": 0.8, "folds": 3},
        {"correction": True},
        {"by": "sex", "beta": "likelihood", "estimation": "map"},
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


def test_diagnose_imports_no_arviz():
    code = "import sys, prescco_ppl; prescco_ppl.diagnose; print({'arviz_base', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
