"""Curves, charts and the report for smooth models, listed outcomes and covariates with blanks."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import prescco_ppl as pp


@pytest.fixture(scope="module")
def wave():
    """A large study with a known curve and hardly any censoring, which least squares can serve too."""
    rng, n = np.random.default_rng(0), 4000
    data = pd.DataFrame(
        {"t": 5 * rng.weibull(1.5, n), "x": rng.uniform(-2, 2, n), "g": rng.choice(["a", "b"], n)}
    )
    data["e"] = (data.index > 4) * 1
    data["y"] = np.sin(2 * data["x"]) + (data["t"] >= 8) + (data["g"] == "b") * data["t"].clip(0, 8) / 4
    data["y"] += rng.normal(0, 0.5, n)
    family, times = pp.families.normal("s(x) + g + s(t):g"), pp.families.weibull("1")
    model = pp.Model("y", "t", "e", None, ["x", "g"], family, times, times, 8)
    return pp.fit(model, data, beta="likelihood", calibration="empirical"), data


def test_a_curve_and_its_band_agree_with_the_truth_and_with_least_squares(wave):
    fit, data = wave
    curve = fit.curves().query("term == 's(x)'")
    x, se = curve["value"].to_numpy(), (curve["upper"] - curve["estimate"]).to_numpy() / norm.ppf(0.975)
    assert (abs(curve["estimate"] - np.sin(2 * x) + np.sin(2 * data["x"]).mean()) < 4 * se).all()
    # A polynomial with as many columns as the term has.
    columns, at = (np.vander(values, 11)[:, :-1] for values in (data["x"].to_numpy(), x))
    columns, at = columns - columns.mean(0), at - columns.mean(0)
    plain = 0.5 * np.sqrt(np.einsum("ij,ji->i", at, np.linalg.solve(columns.T @ columns, at.T)))
    assert np.median(se / plain) == pytest.approx(1, abs=0.15)
    narrow = fit.curves(0.5).query("term == 's(x)'")
    np.testing.assert_allclose(narrow["upper"] - narrow["estimate"], norm.ppf(0.75) * se)
    assert curve["edf"].iloc[0] == fit.summary().loc["outcome.edf[s(x)]", "estimate"]


@pytest.mark.parametrize(("term", "column"), [("s(x)", "x"), ("s(t):g=a", "t"), ("s(t):g=b", "t")])
def test_a_curve_moves_as_the_prediction_does(wave, term, column):
    curve = wave[0].curves().query("term == @term")
    values = curve["value"] - 1e-9 * curve["level"].isna()
    new = pd.DataFrame({"t": 2.0, "x": 0.0, "e": 1, "g": "b" if "b" in term else "a"} | {column: values})
    assert np.ptp(wave[0].predict(new)["center"] - curve["estimate"]) < 1e-6
    assert curve["level"].dropna().tolist() == ["beyond horizon"] * (column == "t")


def test_a_loaded_fit_has_its_curves_and_bands(smooth_fit, tmp_path):
    (fit := smooth_fit("piled")).save(tmp_path / "fit.json")
    curves = (loaded := pp.load(tmp_path / "fit.json")).curves()
    pd.testing.assert_frame_equal(curves, fit.curves())
    panels = pp.plot_curves(loaded).axes
    titles = [axes.get_title().partition(",")[0] for axes in panels]
    assert set(titles) == {
        "s(years)",
        "s(age)",
        "s(dose)",
        "s(arm)",
        "blank(dose)",
        "blank(arm)",
        "learnt transform",
    }
    named = {axes.get_xlabel() for axes in panels}
    assert named == {"years", "age", "dose", "arm", "piled"}
    pp.report(loaded, tmp_path / "report.html")
    assert "Fitted curves" in (tmp_path / "report.html").read_text("utf-8")


def test_a_plain_fit_has_no_curves(pbc_fit):
    assert pbc_fit.curves().empty
    with pytest.raises(pp.ModelError, match="no curves"):
        pp.plot_curves(pbc_fit)


def test_the_reference_patient_ignores_blanks_unless_asked_for_one(smooth_fit, gappy):
    fit = smooth_fit("grade")
    assert "blank" not in pp.plot_band(fit).get_suptitle()
    figure = pp.plot_band(fit, at={"age": 50, "dose": None, "arm": "b"})
    assert figure.get_suptitle().endswith("age = 50, dose left blank, arm = b")
    for died, axes in zip((1, 0), figure.axes, strict=True):
        x, y = axes.lines[2].get_data()
        new = pd.DataFrame({"years": x, "died": died, "age": 50, "dose": np.nan, "arm": "b"})
        np.testing.assert_array_equal(y, fit.predict(new)["upper"])
    with pytest.raises(pp.ModelError, match=r"\['age', 'dose', 'arm'\] to values"):
        pp.plot_band(fit, at={"dose_blank": 1})
    assert set(figure.axes[0].collections[0].get_offsets()[:, 1]) <= set(gappy["grade"])


@pytest.mark.parametrize("outcome", ["grade", "mark", "piled"])
def test_crosses_stand_clear_of_the_band_and_dots_inside_it(smooth_fit, gappy, outcome):
    fit, patient, crosses = smooth_fit(outcome), {"age": 51, "dose": 5, "arm": "a"}, 0
    for died, axes in zip((1, 0), pp.plot_band(fit, at=patient).axes, strict=True):
        for atypical, points in zip((False, True), axes.collections, strict=False):
            years, heights = np.asarray(points.get_offsets()).T
            bounds = fit.predict(pd.DataFrame({"years": years, "died": died, **patient}))
            gaps = np.maximum(bounds["lower"] - heights, heights - bounds["upper"])
            assert (gaps > 0.05).all() if atypical else (gaps <= 0).all()
            crosses += atypical * len(years)
    assert crosses == fit.predict(gappy)["atypical"].sum()


def test_the_report_shows_blanks_as_blank(smooth_fit, gappy, visit, tmp_path):
    fit = smooth_fit("piled")
    pp.report(fit, path := tmp_path / "report.html", atypical=True)
    opened = visit(path, unfolded=True)

    def rows(heading):
        found = opened.locator(f"section:has(h2:text-is('{heading}')) tbody tr").all_inner_texts()
        return [line.split("\t") for line in found]

    listed = rows("Atypical patients")
    assert [line[-2] == "blank" for line in listed] == [
        np.isnan(gappy["dose"][int(line[0])]) for line in listed
    ]
    assert {line[0]: line[2] for line in rows("Data")}["dose"].startswith(
        f"blank in {gappy['dose'].isna().sum()} "
    )
    assert "_blank" not in opened.inner_text("body").partition("Estimates")[0]
    assert "outcome.smooth[" not in opened.inner_text("body")
    assert opened.locator("section:has(h2:text-is('Fitted curves')) img").count() == 1


def test_a_gap_in_an_outcome_that_can_tie_raises_no_warning_from_numpy(smooth_fit, gappy, recwarn):
    found = smooth_fit("mark").predict(gappy[:2].assign(mark=[2, np.nan]))
    assert found["centile"].isna().tolist() == [False, True]
    assert RuntimeWarning not in {warning.category for warning in recwarn}
