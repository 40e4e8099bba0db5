"""The example outcome models in models/, against the laws that they state."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import prescco_ppl as pp
from tests.command import main

MODELS = Path(__file__).parent.parent / "models"


def trend(p, x, decades, male):
    return p["intercept"] + p["b[0]"] * x + p["b[1]"] * decades + p["b[2]"] * male


def heavy_tails(p, y, *row):
    law = stats.t(2 + p["df_above_2"], trend(p, *row), p["sigma"])
    return law.mean(), law.pdf(y)


def mixture(p, y, *row):
    most, few = (stats.norm.pdf(y, trend(p, *row) - drop, p["sigma"]) for drop in (0, p["drop"]))
    return trend(p, *row) - p["share"] * p["drop"], (1 - p["share"]) * most + p["share"] * few


def nonlinear(p, y, x, decades, male):
    mean = p["plateau"] - p["fall"] * 0.5 ** (x / p["half_life"]) + p["b[0]"] * decades + p["b[1]"] * male
    return mean, stats.norm.pdf(y, mean, p["sigma"])


@pytest.mark.parametrize("reference", [heavy_tails, mixture, nonlinear])
def test_an_example_fits_pbc_with_the_law_that_it_states(reference, pbc, pbc_fit):
    fit = pp.fit(runpy.run_path(MODELS / f"{reference.__name__}.py")["model"], pbc, estimation="map")
    law, rows = fit._rule.analysis.solution.laws.outcome, fit._rule.analysis.solution.rows.known_rows
    estimates = dict(zip(law.names, law.report(law.theta[None])[0], strict=True))
    mean, density = reference(estimates, rows.y, rows.x, (rows.z[:, 0] - 50) / 10, rows.z[:, 1])
    known = (pbc["died"] == 1) | (pbc["years"] >= 10)
    np.testing.assert_allclose(fit.predict(pbc[known])["center"], mean)
    np.testing.assert_allclose(np.exp(law.log_density(rows.y, rows.z, rows.x)), density)
    assert not fit.notices
    assert fit.zeta == pytest.approx(pbc_fit.zeta, abs=pbc_fit.zeta_se)


def test_a_curve_keeps_its_limits_where_only_its_parameters_are_loose(pbc):
    """A straight line fits nearly as well, and is the limit of ever longer half-lives."""
    with pytest.warns(pp.PresccoWarning, match="do not pin down plateau, fall, half_life"):
        fit = pp.fit(runpy.run_path(MODELS / "nonlinear.py")["model"], pbc)
    course = fit.course([1, 5, 9])
    assert (course["upper"] - course["lower"]).between(0.05, 0.4).all()


def test_the_functional_score_is_recovered_from_the_command_line(tmp_path, capsys):
    example, study = str(MODELS / "functional_score.py"), tmp_path / "scores.csv"
    runpy.run_path(example, run_name="__main__")
    study.write_text(capsys.readouterr().out)
    assert main(["fit", str(study), "--model", example, "--score", "rank", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert not found["notices"]
    for row, truth in zip(found["parameters"][:4], [10.5, 0.7, -0.06, 2.5], strict=True):
        assert row["estimate"] == pytest.approx(truth, abs=3 * row["se"])
    assert {row[end] for row in found["patients"] for end in ("lower", "upper")} <= set(range(14))
