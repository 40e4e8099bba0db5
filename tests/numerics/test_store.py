"""Compiled code that is kept between runs changes no result, whatever has happened to its folder."""

import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

from prescco_ppl._estimation.grids.projection import _tail_basis_kernel
from prescco_ppl._numerics import batches, store

ARGUMENTS = np.array(1.0), np.linspace(-1, 1, 12).reshape(3, 4), np.full((3, 4), 0.25)


def run(folder, kernel=_tail_basis_kernel, static=3, arguments=ARGUMENTS):
    """As a new process would."""
    with batches.keeping_compiled(folder), pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "_compiled", batches._compiled.__wrapped__)
        return batches.call(kernel, static, *arguments)[0].tolist()


@pytest.fixture(autouse=True)
def without_jaxs_cache():
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    yield
    jax.config.update("jax_enable_compilation_cache", True)
    compilation_cache.reset_cache()


@pytest.fixture
def compiles(monkeypatch):
    calls, compile_ = [], jax.stages.Lowered.compile
    batches._compiler_options()
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *given: calls.append(1) or compile_(*given))
    return calls


def test_a_second_run_compiles_nothing(tmp_path, compiles):
    assert run(tmp_path / "new") == run(tmp_path / "new") == run(None)
    assert len(compiles) == 1
    assert run(tmp_path / "new", static=4) == run(None, static=4)


def test_a_users_code_is_known_by_what_it_computes(tmp_path, compiles):
    def scaled(factor):
        return lambda static, x: (jnp.asarray([1.0, factor] * 50) * x,)

    found = [run(tmp_path, scaled(factor), None, [np.ones(100)])[1] for factor in (2.0, 3.0, 2.0)]
    assert (found, len(compiles)) == ([2, 3, 2], 2)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + bytes([b[99] ^ 1]) + b[100:]]
)
def test_a_damaged_entry_is_made_again(tmp_path, compiles, damage):
    expected = run(tmp_path)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert run(tmp_path) == run(tmp_path) == expected
    assert len(compiles) == 2


def test_an_entry_from_another_processor_is_not_used(tmp_path, compiles, monkeypatch):
    expected = run(tmp_path)
    monkeypatch.setattr(store, "_processor", lambda: "another")
    monkeypatch.setattr(store, "_circumstances", store._circumstances.__wrapped__)
    assert (run(tmp_path), len(compiles)) == (expected, 2)


def test_a_folder_that_cannot_be_written_is_passed_over(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "cache") == run(None)


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_to_is_not_read(tmp_path, compiles):
    expected = run(tmp_path)
    tmp_path.chmod(0o777)
    assert (run(tmp_path), len(compiles)) == (expected, 2)


def test_the_oldest_entries_go_first(tmp_path, monkeypatch):
    run(tmp_path)
    (old,) = tmp_path.iterdir()
    os.utime(old, (0, 0))
    monkeypatch.setattr(store, "MOST_BYTES", 1.7 * old.stat().st_size)
    run(tmp_path, static=4)
    assert len(kept := list(tmp_path.iterdir())) == 1
    assert old not in kept


def test_the_command_gives_the_same_with_and_without_its_cache(tmp_path, pbc_fit):
    def demo(*flags):
        settings = os.environ | {"PRESCCO_CACHE": "1", "PRESCCO_CACHE_DIR": str(tmp_path / "cache")}
        line = [sys.executable, "-m", "prescco_ppl", "demo", "--json", *flags]
        settings["JAX_ENABLE_COMPILATION_CACHE"] = str(bool(flags))
        return subprocess.run(line, env=settings, capture_output=True, check=True).stdout

    plain = demo("--no-cache")
    assert json.loads(plain)["zeta"] == pytest.approx(pbc_fit.zeta)
    assert not list(tmp_path.iterdir())
    assert demo() == plain
    assert list((tmp_path / "cache").iterdir())
    assert demo() == plain
