"""Adapting a fit to another clinic, against Student's prediction interval and against simulated clinics."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prescco_ppl as pp
from benchmarks.visit_studies import Truth
from prescco_ppl._estimation.cutoffs.local import LocalScores


@pytest.fixture(scope="module")
def norms(history_fit):
    return history_fit.today


def clinic(patients, seed, shift=1.5, stretch=1.4):
    rows = Truth().draw(patients, seed).drop(columns=["time", "event"])
    return rows.assign(y=shift + stretch * rows["y"] - 0.5 * (stretch - 1) * rows["age"])


def at_z_scores(fit, z):
    """Patients, each seen once, whose published z-scores are these."""
    rows = pd.DataFrame({"id": np.arange(len(z)), "age": 0.0, "since": 0.0})
    return rows.assign(y=fit.quantiles(rows[:1], list(100 * stats.norm.cdf(z))).to_numpy()[0])


def test_a_small_normal_sample_gives_students_prediction_interval(norms):
    z = 0.7 + 0.9 * stats.norm.ppf((np.arange(12) + 0.5) / 12)
    local = norms.adapt(at_z_scores(norms, z))
    ends = z.mean() + z.std(ddof=1) * np.sqrt(1 + 1 / 12) * stats.t.ppf([0.05, 0.95], 11)
    rows = at_z_scores(norms, ends)
    found = local.predict(rows)
    assert found.loc[0, ["lower", "upper"]].to_numpy(float) == pytest.approx(rows["y"], abs=0.05)
    assert found["centile"].to_numpy() == pytest.approx([5, 95], abs=0.3)
    assert "shifted by +0.70" in repr(local)
    assert "unchecked" in repr(local)
    assert "ordinary" in repr(local)


def test_coverage_is_mended_with_and_without_history(norms):
    local, new = norms.adapt(clinic(250, 2)), clinic(1200, 3)
    later = new["number"] > 1
    assert norms.population.coverage(new).rate < 0.65
    assert local.population.coverage(new).rate == pytest.approx(0.9, abs=0.03)
    assert local.predict(new)["atypical"][later].mean() == pytest.approx(0.1, abs=0.03)
    assert local.evaluate(new)["width"] < 0.85 * local.population.evaluate(new)["width"]
    assert local.today is local


def test_a_clinic_of_similar_patients_keeps_the_noise_between_visits(norms):
    truth = Truth(slope=0.0, lasting=0.3)
    first, new = truth.draw(400, 4).query("number == 1"), truth.draw(1000, 5)
    found = norms.adapt(first).predict(new)
    assert found["atypical"][new["number"] > 1].mean() < 0.13


def test_a_patients_visits_are_one_cluster_and_weights_count(norms):
    rows = at_z_scores(norms, stats.norm.ppf((np.arange(15) + 0.5) / 15))
    once, thrice = (norms.population.adapt(pd.concat([rows] * k, ignore_index=True)) for k in (1, 3))
    assert thrice.zeta == pytest.approx(once.zeta, rel=0.01)
    assert thrice.zeta_se == pytest.approx(once.zeta_se, rel=0.01)
    table = norms._rule.checked_rows(norms._rule.read(rows, "required"))[0]
    z, weight = np.linspace(-1, 1, 15), np.arange(1.0, 16)
    found = LocalScores.of(table.reweigh(weight), np.array([z, z]))
    assert found.mean == pytest.approx(np.average(z, weights=weight))
    assert found.for_mean == pytest.approx(weight.sum() ** 2 / (weight @ weight))


def test_a_floor_is_read_as_censoring(norms):
    z = -0.5 + 1.3 * stats.norm.ppf((np.arange(60) + 0.5) / 60)
    rows = norms._rule.checked_rows(norms._rule.read(at_z_scores(norms, z), "required"))[0]
    found = LocalScores.of(rows, np.array([np.where(z < -1, -8, z), np.maximum(z, -1)]))
    expected = stats.norm.fit(stats.CensoredData.left_censored(np.maximum(z, -1), z < -1))
    assert found[:2] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"by": "sex"}, {"side": "lower"}], ids=str)
def test_the_residual_score_moves_its_centre(pbc_fit, pbc, options, tmp_path):
    fit, ours = (
        pbc_fit.at(**options),
        pbc.drop(columns=["years", "died"]).assign(albumin=pbc["albumin"] + 0.4),
    )
    local = fit.adapt(ours)
    moved = local.predict(ours)["center"] - fit.today.predict(ours)["center"]
    assert moved.to_numpy() == pytest.approx(0.4, abs=0.06)
    assert local.coverage(ours).rate == pytest.approx(0.9, abs=0.02)
    local.save(tmp_path / "local.json")
    assert pp.load(tmp_path / "local.json").predict(ours).equals(local.predict(ours))


def test_a_loaded_fit_adapts_alike_and_its_file_holds_no_local_row(history_fit, tmp_path):
    ours = clinic(30, 6).assign(id=lambda rows: "patient-" + rows["id"].astype(str))
    history_fit.save(tmp_path / "norms.json")
    pp.load(tmp_path / "norms.json").adapt(ours).save(tmp_path / "local.json")
    loaded, fresh = pp.load(tmp_path / "local.json"), history_fit.adapt(ours)
    pd.testing.assert_frame_equal(loaded.predict(ours), fresh.predict(ours))
    pd.testing.assert_frame_equal(loaded.population.predict(ours), fresh.population.predict(ours))
    assert repr(loaded) == repr(fresh)
    text = (tmp_path / "local.json").read_text(encoding="utf-8")
    assert "patient-" not in text
    assert not [y for y in ours["y"] if f"{y:.7f}"[:-1] in text]
    assert json.loads(text)["fit"]["adaptation"]["patients"] == 30
    with pytest.raises(pp.ModelError, match="already adapted"):
        loaded.adapt(ours)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows[:9], "at least 10 local patients.*are 9"),
        (lambda rows: rows.assign(albumin=10 * rows["albumin"]), "'albumin' seems to be in other units"),
        (
            lambda rows: rows.assign(albumin=3.4 + rows["albumin"] / 30),
            "'albumin' seems to be in other units",
        ),
        (lambda rows: rows.assign(albumin=rows["albumin"].mask(rows.index == 4, 99)), "code.*in row 4"),
        (lambda rows: rows.assign(age=12 * rows["age"]), "'age' seems to be in other units"),
        (lambda rows: rows.assign(sex=rows["sex"].map({"f": 1, "m": 2})), "'sex' has"),
        (lambda rows: rows.assign(id=rows.index // 2), "cluster='id'"),
    ],
)
def test_what_is_not_another_clinic_is_refused(pbc_fit, pbc, spoil, message):
    with pytest.raises(pp.DataError, match=message):
        pbc_fit.adapt(spoil(pbc[:40]))


def test_a_cluster_can_be_named_and_blank_outcomes_are_passed_over(pbc_fit, pbc):
    rows = pbc[:40].assign(id=np.arange(40) // 2, albumin=pbc["albumin"][2:40])
    assert "to 19 local patients, in 38 rows" in repr(pbc_fit.adapt(rows, cluster="id"))
