import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp


def refuse(word):
    raise AssertionError(f"{word} is not JSON")


def everything(fit):
    """All that a saved fit promises, to the last digit."""
    tables = fit.predict(pp.datasets.pbc()), fit.centiles(), fit.summary()
    limits = np.array([fit.coverage_interval(), fit.conf_int()]).tolist()
    return "\n".join([*(table.to_csv() + repr(table.dtypes) for table in tables), repr(limits), repr(fit)])


def reloaded(fit, tmp_path, **supplied):
    fit.save(tmp_path / "fit.json")
    json.loads((tmp_path / "fit.json").read_text(), parse_constant=refuse)
    return pp.load(tmp_path / "fit.json", **supplied)


def test_a_new_process_gives_identical_results(pbc_fit, tmp_path):
    pbc_fit.save(tmp_path / "fit.json")
    script = (
        "import runpy, sys, prescco_ppl as pp\n"
        "print(runpy.run_path(sys.argv[1])['everything'](pp.load(sys.argv[2])))"
    )
    command = [sys.executable, "-Xutf8", "-c", script, __file__, tmp_path / "fit.json"]
    printed = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    assert printed.splitlines() == everything(pbc_fit).splitlines()


@pytest.mark.parametrize(
    "options",
    [
        {"by": "sex"},
        {"by": "died", "side": "lower", "level": 0.8},
        {"center": "observed"},
        {"center": "weibull"},
    ],
    ids=str,
)
def test_options_survive(pbc_fit, tmp_path, options):
    fit = pbc_fit.at(**options)
    loaded = reloaded(fit, tmp_path)
    assert everything(loaded) == everything(fit)
    assert loaded.model == fit.model


def test_a_loaded_fit_saves_the_same_file(pbc_fit, tmp_path):
    reloaded(pbc_fit, tmp_path).save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "fit.json").read_bytes()


def test_knots_categories_and_a_step_survive_without_censoring(pbc, tmp_path):
    data = pbc[pbc["died"] == 1].dropna(subset="stage")
    model = pp.Model(
        "albumin",
        "years",
        "status",
        event_value=np.int64(2),
        outcome_model=pp.families.normal("cr(years, df=2) + scale(age) + C(stage)", step=True),
        time_model=pp.families.truncated_normal("1", low=0),
        horizon=8,
    )
    fit = pp.fit(model, data, estimation="map")
    loaded = reloaded(fit, tmp_path)
    # Few rows, so knots or a scale learnt afresh would show.
    pd.testing.assert_frame_equal(loaded.predict(data[:3]), fit.predict(data)[:3], check_exact=True)
    assert (repr(loaded), loaded.model) == (repr(fit), model)


def test_the_file_holds_no_row(pbc_fit, pbc, tmp_path):
    pbc_fit.save(tmp_path / "fit.json")
    numbers = []
    document = json.loads(
        (tmp_path / "fit.json").read_text(),
        parse_float=lambda text: numbers.append(float(text)) or float(text),
    )
    for column in ("age", "years"):
        assert not set(pbc[column][pbc[column] != pbc[column].round(2)]) & set(numbers)
    probes = document["fit"]["probes"]
    age, sex = np.reshape(probes["z"]["values"], probes["z"]["shape"]).T
    assert set(sex) == {0, 1}
    assert pbc["age"].min() < age.min() < pbc["age"].quantile(0.02)
    assert pbc["age"].quantile(0.98) < age.max() < pbc["age"].max()
    assert max(probes["x"]["values"]) == pbc_fit.horizon


@pytest.mark.parametrize("options", [{"by": "died"}, {"level": 0.999}], ids=["groups", "infinite"])
@pytest.mark.filterwarnings("ignore:The interval is infinite")
def test_split_conformal_survives(pbc_model, pbc, tmp_path, options):
    split = pp.conformal(pbc_model, pbc, **options)
    loaded = reloaded(split, tmp_path)
    assert loaded.predict(pbc).equals(split.predict(pbc))
    assert (repr(loaded), loaded.method) == (repr(split), "split")
    assert np.array_equal(loaded.zeta_se, split.zeta_se)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "fit.json").read_bytes()


def test_a_method_that_needs_the_rows_is_not_saved(pbc_model, pbc, tmp_path):
    with pytest.raises(pp.ModelError, match="method='split'"):
        pp.conformal(pbc_model, pbc, method="jackknife+").save(tmp_path / "fit.json")
    assert not list(tmp_path.iterdir())


def test_what_needs_the_rows_says_so(saved):
    loaded = pp.load(saved / "v1_families.json")
    for ask in (lambda: loaded.at(level=0.8), lambda: loaded.centiles(errors=True)):
        with pytest.raises(pp.ModelError, match="saved fit does not hold"):
            ask()


def test_a_failed_write_keeps_the_old_file(pbc_fit, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        pbc_fit.save(tmp_path / "fit.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
