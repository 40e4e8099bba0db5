"""On a cluster of this machine's own, which listens on loopback alone."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import prescco_ppl as pp
from benchmarks.bootstrap import MODEL, simulate
from prescco_ppl._bootstrap.resampling import Resampler
from prescco_ppl._workers import run_tasks

distributed = pytest.importorskip("distributed")
DATA = simulate(np.random.default_rng(1), 300)


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_bootstrap_gives_the_serial_draws_when_a_worker_is_killed(client, tmp_path, monkeypatch):
    fit, marker = pp.fit(MODEL, DATA), tmp_path / "killed"
    serial = pp.bootstrap(fit, 12)

    def draw_or_die(resampler, number):
        if number == 5 and not marker.exists():
            marker.write_text(str(os.getpid()))
            os._exit(1)
        return resampler.draw(number)

    before = set(client.run(os.getpid).values())
    monkeypatch.setattr(Resampler, "draw", draw_or_die)
    tree = pp.bootstrap(fit, 12, executor=client)
    # Dask replaces the worker only if that takes under 15 seconds, so the test does not wait for it.
    assert int(marker.read_text()) in before - set(client.run(os.getpid).values())
    assert tree.attrs["failed"] == 0
    xr.testing.assert_allclose(
        tree["posterior"].to_dataset(), serial["posterior"].to_dataset(), rtol=1e-9, atol=0
    )


def test_a_sensitivity_analysis_gives_the_serial_table(client):
    serial, shared = (pp.sensitivity(MODEL, DATA, horizon=[1, 2], executor=e).table for e in (None, client))
    pd.testing.assert_frame_equal(shared, serial, rtol=1e-8)


def test_an_error_in_a_task_is_raised_and_the_client_stays_usable(client):
    with pytest.raises(ZeroDivisionError):
        list(run_tasks(lambda a, b: a / b, 1, [1, 0, 2], executor=client, title="Test"))
    assert dict(run_tasks(lambda a, b: a / b, 1, [2, 2], executor=client, title="Test")) == {0: 0.5, 1: 0.5}


def test_dask_is_not_imported_unless_the_user_does():
    code = (
        "import sys; from prescco_ppl._workers import run_tasks;"
        "list(run_tasks(max, 0, [1], title='')); sys.exit('distributed' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
