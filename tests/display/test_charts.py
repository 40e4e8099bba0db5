import io
import warnings

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter
from scipy import stats

import prescco_ppl as pp


def patients_at(axes, died, **covariates):
    return pd.DataFrame({"years": axes.lines[0].get_xdata(), "died": died, **covariates})


@pytest.mark.parametrize(
    "options", [{}, {"by": "died"}, {"score": "rank"}, {"side": "lower"}, {"center": "observed"}], ids=str
)
def test_the_band_is_the_reference_patients_and_only_atypical_patients_lie_outside(pbc_fit, pbc, options):
    fit = pbc_fit.at(**options)
    figure, marked = pp.plot_band(fit, at={"age": 60, "sex": "m"}), 0
    for died, axes in zip((1, 0), figure.axes, strict=True):
        expected = fit.predict(patients_at(axes, died, age=60, sex="m"))
        for line, column in zip(axes.lines, ("center", "lower", "upper"), strict=True):
            np.testing.assert_allclose(line.get_ydata(), expected[column])
        for atypical, points in zip((False, True), axes.collections, strict=False):
            years, albumin = np.asarray(points.get_offsets()).T
            shown = pd.DataFrame({"years": years, "albumin": albumin, "died": died, "age": 60, "sex": "m"})
            assert (fit.predict(shown)["atypical"] == atypical).all()
            marked += atypical * len(shown)
    assert marked == fit.predict(pbc)["atypical"].sum()


@pytest.mark.parametrize("by", [None, "died", "sex"])
def test_a_patient_on_a_centile_curve_has_that_centile(pbc_fit, by):
    fit = pbc_fit.at(by=by)
    figure = pp.plot_centiles(fit, centiles=[10, 50, 97.5], at={"age": 45, "sex": "m"})
    for died, axes in zip((1, 0), figure.axes, strict=True):
        for centile, line in zip([10, 50, 97.5], axes.lines, strict=True):
            on_curve = patients_at(axes, died, age=45, sex="m", albumin=line.get_ydata())
            np.testing.assert_allclose(fit.predict(on_curve)["centile"], centile, atol=0.01)


def test_a_half_length_by_covariate_shows_only_that_group(pbc_fit, pbc):
    figure = pp.plot_band(pbc_fit.at(by="sex"), at={"sex": "m"})
    shown = sum(len(points.get_offsets()) for axes in figure.axes for points in axes.collections[:2])
    assert shown == (pbc["sex"] == "m").sum()


def test_saved_and_conformal_results_plot_the_patients_they_are_given(pbc_fit, pbc_model, pbc, tmp_path):
    pbc_fit.save(tmp_path / "fit.json")
    loaded = pp.load(tmp_path / "fit.json")
    for result in (loaded, pp.conformal(pbc_model, pbc)):
        assert len(pp.plot_band(result, pbc).axes) == 2
        with pytest.raises(pp.ModelError, match="`data`"):
            pp.plot_band(result)
    (axes,) = pp.plot_centiles(loaded, pbc.head(1)).axes
    assert np.ptp(axes.lines[0].get_xdata()) > 1


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"at": {"weight": 70}}, pp.ModelError, "age"),
        ({"at": {"sex": "x"}}, pp.DataError, "sex"),
        ({"data": pd.DataFrame({"years": [1], "died": 1, "age": 50, "sex": "f"})}, pp.DataError, "albumin"),
        ({"scale": "root"}, pp.ModelError, "scale must be"),
        ({"confidence": 95}, pp.ModelError, "confidence"),
        ({"centiles": []}, pp.ModelError, "at least one"),
        ({"centiles": [100]}, pp.ModelError, "centile"),
    ],
)
def test_bad_arguments_are_named(pbc_fit, options, error, words):
    with pytest.raises(error, match=words):
        pp.plot_centiles(pbc_fit, **options)


def test_users_text_stays_text_and_matplotlib_is_left_alone(pbc):
    outcome, time, level = r"cost $\nonsense{$", "$t_1_2$", "$a^b^c$"
    data = pbc.rename(columns={"albumin": outcome, "years": time}).replace({"sex": {"f": level}})
    data.index = [f"$^^{k}$" for k in data.index]
    fit = pp.fit(
        pp.Model(outcome, time, "died", covariates=["age", "sex"], horizon=10), data, calibration="model"
    )
    settings, open_figures = matplotlib.rcParams.copy(), plt.get_fignums()
    checks = pp.diagnose(fit)
    figures = pp.plot_centiles(fit), checks["time model"].plot(), checks["influential rows"].plot()
    assert matplotlib.rcParams.copy() == settings
    assert plt.get_fignums() == open_figures
    for figure, texts in zip(figures, ([outcome, time, level], [time], ["$^^230$"]), strict=True):
        image = io.StringIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(image, format="svg")
        assert all(text in image.getvalue() for text in texts)


def test_a_notebook_shows_a_figure_once_without_pyplot(pbc_fit):
    """A notebook would show it a second time if pyplot knew of it."""
    known = plt.get_fignums()
    shown, _ = DisplayFormatter().format(pp.plot_band(pbc_fit.today))
    assert ("image/png" in shown, plt.get_fignums()) == (True, known)


def test_a_recorded_outcome_is_drawn_in_steps_and_points_follow_their_weights(marks_fit, visits):
    figure, marked, areas = pp.plot_centiles(marks_fit, at={"sex": "m"}), 0, []
    for died, axes in zip((1, 0), figure.axes, strict=True):
        expected = marks_fit.quantiles(patients_at(axes, died, sex="m"))
        np.testing.assert_array_equal([line.get_ydata() for line in axes.lines], expected.T)
        assert {line.get_drawstyle() for line in axes.lines} == {"steps-mid"}
        for atypical, points in zip((False, True), axes.collections, strict=False):
            years, mark = np.asarray(points.get_offsets()).T
            shown = pd.DataFrame({"years": years, "mark": mark, "died": died, "sex": "m"})
            bounds = marks_fit.predict(shown.drop(columns="mark"))
            assert (((mark < bounds["lower"]) | (mark > bounds["upper"])) == atypical).all()
            marked, areas = (
                marked + atypical * len(shown),
                [*areas, *points.get_sizes()[: None if not atypical else 0]],
            )
    assert marked == marks_fit.predict(visits)["atypical"].sum()
    assert np.unique(areas) / min(areas) == pytest.approx([1, 2, 3])


def test_the_default_patient_is_round_and_is_the_one_drawn(pbc_fit):
    figure = pp.plot_band(pbc_fit)
    assert figure.get_suptitle().endswith("at age = 51, sex = f")
    expected = pbc_fit.predict(patients_at(figure.axes[0], 1, age=51, sex="f"))
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), expected["center"], rtol=1e-12)


def test_an_outlier_is_marked_on_the_edge_and_crowded_centiles_share_a_label(pbc_fit, pbc):
    with_outlier = pbc.assign(albumin=pbc["albumin"].mask(pbc.index == pbc.index[0], 9.5))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.PresccoWarning)
        figure = pp.plot_centiles(pbc_fit, with_outlier, centiles=[5, 49, 50, 95])
    axes = figure.axes[0]
    assert axes.get_yscale() == "linear"
    assert 0 < axes.get_ylim()[0] < axes.get_ylim()[1] < 6
    (marks,) = (drawn for drawn in axes.collections if drawn.get_label() == "beyond the axis")
    assert marks.get_offsets()[:, 0].tolist() == [pbc["years"].iloc[0]]
    assert {"median", "beyond the axis"} <= {text.get_text() for text in figure.legends[0].texts}
    ends = [line.get_ydata()[-1] for line in axes.lines]
    labels = {text.get_text().strip(): text.xy[1] for text in axes.texts}
    assert labels == {"5": ends[0], "49–50": ends[2], "95": ends[3]}


def test_a_skewed_outcome_gets_a_log_scale_that_can_show_zero(wide_fit, counts_fit):
    (axes, _), plain = pp.plot_band(wide_fit[0]).axes, pp.plot_band(wide_fit[0], scale="linear").axes[0]
    assert (axes.get_yscale(), plain.get_yscale()) == ("log", "linear")
    assert axes.get_ylabel().endswith("log scale")
    axes = pp.plot_centiles(counts_fit[0], scale="log", units={"falls": "a year"}).axes[0]
    assert axes.get_ylabel() == "falls (a year), adjusted, log scale"
    assert axes.get_ylim()[0] < 0
    assert {0, 1, 2, 5} <= set(axes.get_yticks())


@pytest.mark.parametrize("score", ["residual", "rank"])
def test_a_centiles_confidence_band_is_that_of_normal_regression(score, tmp_path):
    n, rng = 20_000, np.random.default_rng(0)
    years = rng.weibull(2, n) * 5
    data = pd.DataFrame({"y": 0.5 * years + 2 * rng.normal(size=n), "years": years, "died": 1})
    fit = pp.fit(pp.Model("y", "years", "died", horizon=None), data, score=score, calibration="model")
    (axes,) = pp.plot_centiles(fit, centiles=[5, 50], confidence=0.9).axes
    for centile, band in zip([5, 50], axes.collections[-2:], strict=True):
        ends = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1].agg(np.ptp)
        leverage = 1 + (ends.index - years.mean()) ** 2 / years.var()
        error = 2 * np.sqrt((leverage + stats.norm.ppf(centile / 100) ** 2 / 2) / n)
        np.testing.assert_allclose(ends, 2 * stats.norm.ppf(0.95) * error, rtol=0.05)
    fit.save(tmp_path / "fit.json")
    with pytest.raises(pp.ModelError, match="study's rows"):
        pp.plot_centiles(pp.load(tmp_path / "fit.json"), data, confidence=0.9)
