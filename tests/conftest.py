"""Shared data and fits. Compiling dominates the suite's time, so tests reuse these few model structures."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from benchmarks.visit_studies import Truth

DATA = Path(__file__).parent / "data"

# Workers, subprocesses and notebooks share what any of them compiles.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(DATA.parent.parent / ".pytest_cache" / "jax"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
# The suite leaves the user's own cache folder alone.
os.environ["PRESCCO_CACHE_DIR"] = str(DATA.parent.parent / ".pytest_cache" / "prescco")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("PRESCCO_PROGRESS", "0")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail the run if any test is skipped")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nA test was skipped, which --no-skips counts as a failure.")
        session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED


def pytest_collection_modifyitems(items):
    slow = tuple((DATA.parent / "slow.txt").read_text(encoding="utf-8").splitlines()[1:])
    for item in items:
        if item.name.startswith(slow):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def pbc():
    return pp.datasets.pbc()


@pytest.fixture(scope="session")
def pbc_model():
    return pp.Model(outcome="albumin", time="years", event="died", covariates=["age", "sex"], horizon=10)


@pytest.fixture(scope="session")
def pbc_fit(pbc_model):
    return pp.fit(pbc_model, pp.datasets.pbc())


@pytest.fixture
def paper():
    return pd.read_csv(DATA / "paper_1000.csv")


@pytest.fixture(scope="session")
def paper_model():
    law = pp.families.truncated_normal(low=-1, high=1)
    return pp.Model(outcome="y", time="w", event="delta", time_model=law, censoring_model=law)


@pytest.fixture(scope="session")
def paper_fit(paper_model):
    return pp.fit(paper_model, pd.read_csv(DATA / "paper_1000.csv"))


@pytest.fixture
def flchain():
    data = pd.read_csv(DATA / "flchain.csv")
    return data.assign(y=np.log(data["kappa"] + data["lambda"]), years=data["futime"] / 365.25)


@pytest.fixture(scope="session")
def history_fit():
    """A fit with history to a simulated study, whose true process is known."""
    model = pp.Model("y", "time", "event", covariates=["age"], horizon=6, cluster="id", visit="since")
    return pp.fit(model, Truth().draw(500, 1), score="rank", history=True)
