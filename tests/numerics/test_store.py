"""Compiled code that is kept between runs holds no data, and changes no result whatever befalls it."""

import errno
import json
import os
import subprocess
import sys
from dataclasses import replace
from functools import lru_cache
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax._src import compilation_cache, compiler

import prescco_ppl as pp
from prescco_ppl._models.families.family import Family
from prescco_ppl._models.model import working_models
from prescco_ppl._numerics import batches, store
from prescco_ppl._study.learning import read_study
from prescco_ppl._study.study import Study


def power(exponent, values):
    return (values**exponent,)


def keeping(folder):
    return mock.patch.dict(os.environ, PRESCCO_CACHE="1", PRESCCO_CACHE_DIR=str(folder))


def run(folder, exponent=3):
    """Compute as a new process would, and check the answer."""
    with keeping(folder), mock.patch.object(batches, "_compiled", batches._compiled.__wrapped__):
        (found,) = batches.call(power, exponent, np.arange(4))
    assert found.tolist() == [value**exponent for value in range(4)]


def entries(folder):
    return {path.name: path.stat().st_ino for path in folder.glob("*")}


@pytest.fixture(autouse=True)
def configure():
    """Start without the suite's own JAX cache, and give a function that changes JAX's cache settings."""
    before = {name: value for name, value in jax.config.values.items() if "_cache" in name}

    def change(**settings):
        for name, value in settings.items():
            if jax.config.values[name] != value:
                jax.config.update(name, value)
        compilation_cache.reset_cache()

    change(jax_compilation_cache_dir=None, jax_persistent_cache_min_compile_time_secs=1.0)
    yield change
    change(**before)


@pytest.fixture
def compiles(monkeypatch):
    calls, original = [], compiler.backend_compile_and_load
    batches._compiler_options()
    monkeypatch.setattr(
        compiler,
        "backend_compile_and_load",
        lambda *given, **more: calls.append(1) or original(*given, **more),
    )
    return calls


@pytest.fixture
def uncompiled(monkeypatch):
    """Makes every kernel be traced and looked up again, as in a new process."""
    monkeypatch.setattr(batches, "_compiled", lru_cache(maxsize=0)(batches._compiled.__wrapped__))


def test_a_second_run_compiles_nothing(tmp_path, compiles):
    run(tmp_path)
    run(tmp_path)
    assert len(compiles) == 1
    run(tmp_path, 4)
    assert len(compiles) == len(entries(tmp_path)) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + bytes([b[99] ^ 1]) + b[100:]]
)
def test_a_damaged_entry_is_made_again(tmp_path, compiles, damage):
    run(tmp_path)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    run(tmp_path)
    run(tmp_path)
    assert len(compiles) == 2


@pytest.mark.filterwarnings("error")
def test_an_entry_that_jax_cannot_load_is_made_again(tmp_path, compiles, configure):
    configure(jax_raise_persistent_cache_errors=True)
    run(tmp_path)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(store._checksum(entry.stem, b"no program") + b"no program")
    run(tmp_path)
    run(tmp_path)
    assert len(compiles) == 2


def test_an_entry_under_another_name_is_not_used(tmp_path):
    run(tmp_path, 2)
    run(tmp_path, 3)
    first, second = tmp_path.iterdir()
    second.write_bytes(first.read_bytes())
    run(tmp_path, 2)
    run(tmp_path, 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fault", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_disk_is_passed_over(tmp_path, monkeypatch, compiles, fault):
    def refuse(*_, **__):
        raise OSError(fault, os.strerror(fault))

    run(tmp_path)
    before = entries(tmp_path)
    monkeypatch.setattr(os, "fsync", refuse)
    monkeypatch.setattr(os, "utime", refuse)
    run(tmp_path)
    run(tmp_path, 4)
    assert (entries(tmp_path), len(compiles)) == (before, 2)


@pytest.mark.filterwarnings("error")
def test_a_folder_that_cannot_be_made_is_passed_over(tmp_path):
    (tmp_path / "file").touch()
    run(tmp_path / "file" / "cache")


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_the_folder_is_private_or_is_not_used(tmp_path, compiles):
    run(folder := tmp_path / "new")
    assert not folder.stat().st_mode & 0o77
    before = entries(folder)
    folder.chmod(0o777)
    run(folder)
    assert (entries(folder), len(compiles)) == (before, 2)


def test_the_oldest_entries_go_first(tmp_path, monkeypatch):
    run(tmp_path)
    (old,) = tmp_path.iterdir()
    os.utime(old, (0, 0))
    monkeypatch.setattr(store, "MOST_BYTES", 1.7 * old.stat().st_size)
    run(tmp_path, 4)
    assert len(kept := list(tmp_path.iterdir())) == 1
    assert old not in kept


def test_a_users_own_jax_cache_is_used_in_place_of_ours(tmp_path, compiles, configure):
    configure(
        jax_compilation_cache_dir=str(tmp_path / "theirs"), jax_persistent_cache_min_compile_time_secs=0
    )
    run(tmp_path / "ours")
    before = entries(tmp_path / "theirs")
    run(tmp_path / "ours")
    assert (entries(tmp_path / "theirs"), entries(tmp_path / "ours"), len(compiles)) == (before, {}, 1)


def test_a_user_who_turns_jaxs_cache_off_gets_none(tmp_path, configure):
    configure(jax_enable_compilation_cache=False)
    run(tmp_path)
    assert not entries(tmp_path)


def test_jax_is_left_as_it_was_found(tmp_path):
    before = dict(jax.config.values)
    run(tmp_path)
    with keeping(tmp_path), pytest.raises(TypeError):
        batches.call(power, "three", np.arange(4))
    assert (jax.config.values, compilation_cache._cache) == (before, None)


def test_no_other_computation_reaches_the_folder(tmp_path, configure):
    configure(jax_persistent_cache_min_compile_time_secs=0)
    with keeping(tmp_path):
        jax.jit(lambda x: x + 61.25)(1.0)
        batches.call(power, 61.25, np.ones(2))
        batches.call(lambda _, values: (values + 47.5,), None, np.ones(2))
    assert not entries(tmp_path)


def outcome_law(data, outcome_model, **more):
    model = pp.Model("albumin", "years", "died", covariates=["age", "sex"], horizon=10)
    model = replace(model, outcome_model=outcome_model, **more)
    schema, table, _ = read_study(model, data, "raise", None)
    return Study.of(model, schema, table).unfitted("outcome", working_models(model)["outcome"])


def density(law):
    """The density at one row. It compiles all of a model's structure."""
    return law.log_density(np.full(1, 3.0), np.ones((1, len(law.program.covariates))), np.ones(1)).item()


def shifted_by(shift):
    def outcome(x, z):
        numpyro.sample("y", dist.Normal(numpyro.param("level", 0.0) + shift(z["age"]), 1.0))

    return outcome


def test_values_that_a_users_model_closes_over_stay_off_the_disk(tmp_path, pbc, uncompiled):
    ages = pbc["age"].to_numpy()
    with keeping(tmp_path):
        density(outcome_law(pbc, shifted_by(lambda age: jnp.mean(age[:, None] > ages, -1))))
    assert not entries(tmp_path)


def test_editing_a_large_table_in_a_users_model_changes_the_result(tmp_path, pbc):
    for value in (0.5, 2.0):
        table = np.full(4000, value)
        with keeping(tmp_path):
            law = outcome_law(pbc, shifted_by(lambda age, table=table: jnp.take(table, age.astype(int))))
            assert density(law) == pytest.approx(-((3 - value) ** 2 + np.log(2 * np.pi)) / 2)


def test_a_users_model_may_call_back_into_python(tmp_path, pbc, uncompiled):
    def doubled(age):
        return jax.pure_callback(lambda value: 2 * value, age, age, vmap_method="broadcast_all")

    for _ in range(2):
        with keeping(tmp_path):
            found = density(outcome_law(pbc, shifted_by(doubled)))
        assert found == pytest.approx(-(1 + np.log(2 * np.pi)) / 2)


LEARNING = "cr(years, df=3) + bs(age, df=4) + scale(bili) + poly(dose, 2) + sex"
STRUCTURES = {name: (name, {}) for name in pp.families.__all__ if "outcome" in Family(name).kind.roles} | {
    "transforms": (pp.families.normal(LEARNING, step=True), {"horizon": "auto"}),
    "numbered sites": (pp.families.normal("years + (1 | site)"), {}),
    "numeric categories": (pp.families.normal("C(site)"), {}),
    "smooth terms": (pp.families.normal_scores("s(years) + s(age):sex"), {"outcome_limits": "seen"}),
    "smooth numeric categories": (pp.families.normal("s(C(site))"), {}),
    "learnt limits": ("normal", {"outcome_limits": "seen"}),
}
HOLDING_DATA = {"ordinal", "beta_binomial"}


def study_for(name, data, stretch):
    """The outcome's law in a study whose every number depends on `stretch`."""
    family, more = STRUCTURES[name]
    columns = {column: data[column] * stretch for column in ("age", "years", "bili")}
    columns["dose"] = data["id"] % 9 * stretch
    data = data.assign(**columns, site=(data["id"] % 4 + 1) * stretch, albumin=data["albumin"] * stretch / 20)
    if isinstance(family, str) and Family(family).kind.discrete:
        data = data.assign(albumin=data["site"])
    if "outcome_limits" in more:
        more = {"outcome_limits": (data["albumin"].min(), None)}
    return outcome_law(data, family, **more)


@pytest.mark.parametrize("name", STRUCTURES)
def test_code_is_kept_only_if_it_is_the_same_for_other_patients(pbc, name):
    laws = [study_for(name, pbc, stretch) for stretch in (1, 2)]
    first, second = (law.reduced.program for law in laws)
    assert (first == second) == (name not in HOLDING_DATA)
    assert store.is_cacheable((first, 3)) == (name not in HOLDING_DATA)


def test_other_formulas_outcomes_and_limits_compile_nothing_more(tmp_path, pbc, compiles):
    def fit(outcome, formula, data, **recording):
        family = pp.families.normal(formula)
        model = pp.Model(
            outcome, "years", "died", covariates=["age", "sex"], outcome_model=family, **recording
        )
        pp.fit(model, data, score="rank").predict(data)

    with keeping(tmp_path):
        fit("albumin", "years + age", pbc, outcome_step=0.01)
        compiles.clear()
        scores = pbc.assign(score=(pbc["albumin"] * 10).round().clip(25, 42))[50:]
        fit("score", "cr(years, df=2) * sex + log(age)", scores, outcome_step=1, outcome_limits=(25, 42))
    assert not compiles


def test_the_command_gives_the_same_with_and_without_its_cache(tmp_path, pbc, pbc_fit):
    folder = tmp_path / "cache"

    def fit(data, *flags, **switches):
        data.to_csv(tmp_path / "study.csv", index=False)
        settings = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
        settings |= {"PRESCCO_CACHE": "1", "PRESCCO_CACHE_DIR": str(folder), **switches}
        words = "--outcome albumin --time years --event died --covariates age sex --horizon 10 --json"
        line = [sys.executable, "-m", "prescco_ppl", "fit", tmp_path / "study.csv", *words.split(), *flags]
        done = subprocess.run(line, env=settings, capture_output=True, check=True)
        return done.stdout, done.stderr

    plain = fit(pbc, "--no-cache")
    assert json.loads(plain[0])["zeta"] == pytest.approx(pbc_fit.zeta)
    assert fit(pbc, PRESCCO_CACHE="0") == plain
    assert not folder.exists()
    assert fit(pbc) == plain
    assert (written := entries(folder))
    assert fit(pbc) == plain
    # Other patients' values ask for no other code.
    fit(pbc.assign(albumin=pbc["albumin"] + 1, age=pbc["age"] + 1, years=pbc["years"] * 1.01))
    assert entries(folder) == written
