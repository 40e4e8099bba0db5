"""On a cluster of this machine's own, which listens on loopback alone."""

import os
from contextlib import suppress
from dataclasses import replace

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr

import prescco_ppl as pp
from benchmarks.bootstrap import MODEL, simulate
from tests.test_workers import simulate as in_each_study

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


def test_a_bootstrap_gives_the_serial_draws_when_a_worker_is_killed(client, tmp_path):
    centre, parent, marker = np.array([1.0, 1.5]), os.getpid(), tmp_path / "killed"

    def outcome(x, z):
        if os.getpid() != parent:  # the first worker to run the model dies
            with suppress(FileExistsError), marker.open("xb", buffering=0) as file:
                file.write(b"%d" % os.getpid())
                os._exit(1)
        b = numpyro.sample("b", dist.Normal(centre, 10).to_event(1))
        numpyro.sample("y", dist.Normal(b[0] + b[1] * x, numpyro.sample("sigma", dist.HalfNormal(5))))

    fit, before = pp.fit(replace(MODEL, outcome_model=outcome), DATA), set(client.run(os.getpid).values())
    serial, tree = (pp.bootstrap(fit, 3, executor=executor) for executor in (None, client))
    # Dask replaces the worker only if that takes under 15 seconds, so the test does not wait for it.
    assert int(marker.read_text()) in before - set(client.run(os.getpid).values())
    assert tree.attrs["failed"] == 0
    xr.testing.assert_allclose(
        tree["posterior"].to_dataset(), serial["posterior"].to_dataset(), rtol=1e-9, atol=0
    )


def test_a_sensitivity_analysis_gives_the_serial_table(client):
    serial, shared = (pp.sensitivity(MODEL, DATA, horizon=[1, 2], executor=e).table for e in (None, client))
    pd.testing.assert_frame_equal(shared, serial, rtol=1e-8)


@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
def test_an_error_in_a_task_is_raised_and_the_client_stays_usable(client):
    with pytest.raises(ZeroDivisionError):
        in_each_study(lambda: 1 / 0, executor=client)
    in_each_study(int, executor=client)
