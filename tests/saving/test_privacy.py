"""Files that are made for sharing name no patient, whatever the fit had to say on the screen."""

import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

import prescco_ppl as pp

MODEL = pp.Model("albumin", "years", "died", covariates=["age"], horizon=6, cluster="id", visit="since")
# Labels may hold anything, even what looks like the end of a sentence or the name of a column.
FORMS = "MRN{}", "{}", "Dr. No: see row {}. Column 'age' has", "<b>{}</b> & 'co'"


def blanks(rows, rng):
    rows.iloc[rng.choice(len(rows), 7), rows.columns.get_loc("albumin")] = np.nan
    return MODEL, {"missing": "drop"}


def blanks_unlike_the_rest(rows, rng):
    rows["albumin"] = rows["albumin"].mask((rows["died"] == 1) & (rng.random(len(rows)) < 0.5))
    return MODEL, {"missing": "drop"}


def weights(rows, rng):
    rows["weight"] = rng.permutation(np.r_[0, 0, 60, np.ones(len(rows) - 3)])
    return replace(MODEL, weights="weight"), {}


def blanks_under_history(rows, rng):
    model, options = blanks(rows, rng)
    return model, options | {"history": True, "score": "rank"}


def an_accepted_outlier(rows, rng):
    rows.iloc[rng.integers(len(rows)), rows.columns.get_loc("albumin")] = 8.88
    return replace(MODEL, accept=["albumin"]), {"calibration": "model"}


def a_filled_in_figure(rows, rng):
    rows["albumin"] = rows["albumin"].mask(rng.random(len(rows)) < 0.3, 3.456)
    return MODEL, {}


def shared_files(fit, folder, data=None):
    fit.save(folder / "fit.json")
    pp.report(fit, folder / "report.html", data=data)
    pp.calculator(fit, folder / "calculator.html")
    # Pictures and tables of numbers are left out, since long runs of digits hold any label by chance.
    pattern = r"base64,[^\"]*|-?\d*\.\d+(e-?\d+)?|\"[0-9a-f]{64}\""
    return {path.name: re.sub(pattern, "", path.read_text(encoding="utf-8")) for path in folder.iterdir()}


CASES = blanks, blanks_unlike_the_rest, weights, blanks_under_history, an_accepted_outlier, a_filled_in_figure


@pytest.mark.parametrize(("seed", "provoke"), list(enumerate(CASES)))
def test_no_label_of_the_index_or_the_cluster_is_shared(seed, provoke, tmp_path):
    rng, rows = np.random.default_rng(seed), pp.datasets.pbcseq().query("id <= 90").copy()
    form = FORMS[seed % len(FORMS)]
    rows.index = [form.format(7_310_000 + k) for k in rng.permutation(len(rows))]
    rows["id"] = [form.format(7_319_000 + k) for k in rows["id"]]
    model, options = provoke(rows, rng)
    with warnings.catch_warnings(action="ignore"):
        fit = pp.fit(model, rows, **options)
        assert re.search(r"731\d{4}", " ".join([*fit.notices, str(pp.diagnose(fit))]))
        files = shared_files(fit, tmp_path)
    assert len(files) == 3
    assert not {name: found for name, text in files.items() if (found := re.findall(r"731\d{4}", text))}


def test_the_notices_of_an_earlier_release_lose_their_labels(edited, tmp_path, pbc):
    notices = [
        "Column 'age' has 888 in row MRN7310333, far from its other values, 26.2779 to 78.4394. Check it.",
        "Dropped 2 of 418 rows with missing values: 'albumin' in rows MRN7310001 and MRN7310002.",
        "One patient has 9% of the say in the fit. Check the records in rows MRN7310004 and MRN7310005.",
    ]
    old = pp.load(edited(["fit", "notices"], notices, "v3_families.json"))
    (folder := tmp_path / "shared").mkdir()
    files = shared_files(old, folder, pbc.set_index("MRN731" + pbc["id"].astype(str).str.zfill(4)))
    assert not [name for name, text in files.items() if "MRN" in text]
    kept = json.loads((folder / "fit.json").read_text(encoding="utf-8"))["fit"]["notices"]
    assert len(kept) == len(notices)
    assert "78.4" not in " ".join(kept)


def test_no_exact_extreme_is_saved(tmp_path, pbc):
    families = {
        "outcome_model": pp.families.normal("bs(years, df=4) + s(age)"),
        "time_model": pp.families.piecewise_exponential("cr(age, df=2)", pieces=3),
    }
    pp.fit(pp.Model("albumin", "years", "died", covariates=["age"], **families), pbc).save(
        tmp_path / "fit.json"
    )
    saved = np.array(re.findall(r"\d+\.\d+", (tmp_path / "fit.json").read_text(encoding="utf-8")), float)
    extremes = pbc[["age", "years"]].agg(["min", "max"]).to_numpy().ravel()
    assert not np.isclose(saved[:, None], extremes, 1e-7, 0).any()


def test_a_fit_that_lists_its_patients_is_not_shared(tmp_path):
    rows = pp.datasets.pbcseq().query("id <= 40")
    model = replace(MODEL, outcome_model=pp.families.normal("years + s(C(id))"))
    with warnings.catch_warnings(action="ignore"):
        fit = pp.fit(model, rows)
    for write in (pp.Fit.save, pp.report, pp.calculator):
        with pytest.raises(pp.ModelError, match="'id'"):
            write(fit, tmp_path / "shared.html")
    assert not list(tmp_path.iterdir())
