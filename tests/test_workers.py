"""Work in other processes and threads. Each simulated study is refused before it can be fitted."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

import prescco_ppl as pp

ROWS = 37

pytestmark = pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")


def simulate(action, studies=2, **options):
    """Call `action` once in each study."""

    def covariates(rng, n):
        if n != ROWS:
            return {"age": rng.normal(size=n)}
        action()
        return {"age": 100 + rng.normal(size=n)}  # no event then comes before its censoring

    law, time = pp.families.normal("1", coef=[0], sigma=1), pp.families.normal("age", coef=[0, 1], sigma=1)
    model = pp.Model("y", "w", "event", covariates=["age"], time_model="normal", censoring_model="normal")
    design = pp.Design(model, outcome=law, time=time, censoring=law, covariates=covariates, n=ROWS)
    failures = pp.simulate(design, studies=studies, new=10, methods=["split"], **options).failures
    assert failures["study"].tolist() == list(range(studies))
    assert failures["failure"].str.contains("event").all()


def test_by_default_it_runs_here_and_pickles_nothing():
    lock, pids = threading.Lock(), []
    simulate(lambda: pids.append((lock, os.getpid())))
    assert pids == [(lock, os.getpid())] * 2


def test_each_worker_has_one_thread_and_one_copy_of_a_closure_and_its_death_is_explained(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("PRESCCO_THREADS", "3")
    before, seen = dict(os.environ), []

    def record():
        seen.append(None)
        threads = {os.environ["PRESCCO_THREADS"], *(str(pool["num_threads"]) for pool in threadpool_info())}
        (tmp_path / f"{os.getpid()} {len(seen)} {'+'.join(threads)}").touch()
        if len(list(tmp_path.iterdir())) == 8:
            os._exit(1)

    with pytest.raises(BrokenProcessPool, match="__main__"):
        simulate(record, studies=8, workers=2)
    # A worker that made a new copy for each study would write one name again and again.
    assert [path.name.split()[2] for path in tmp_path.iterdir()] == ["1"] * 8
    assert not seen
    assert dict(os.environ) == before


def test_an_error_in_a_task_is_raised_and_the_executor_stays_open():
    with ThreadPoolExecutor(2) as executor:
        with pytest.raises(ZeroDivisionError):
            simulate(lambda: 1 / 0, executor=executor)
        simulate(threading.Lock().locked, executor=executor)


KILLED = """
import os, sys, time
from tests.test_workers import pp, simulate

assert pp.simulate and "distributed" not in sys.modules  # Dask is imported only by its users
simulate(lambda: (os.write(1, b"%d\\n" % os.getpid()), time.sleep(300)), workers=2)
"""


def test_workers_end_when_their_parent_is_killed():
    root = Path(__file__).parent.parent
    with subprocess.Popen([sys.executable, "-c", KILLED], stdout=subprocess.PIPE, cwd=root) as parent:
        pids = [int(parent.stdout.readline()) for _ in range(2)]
        parent.kill()
        try:
            parent.communicate(timeout=120)  # the pipe stays open while any worker lives
        except subprocess.TimeoutExpired:
            for pid in pids:
                os.kill(pid, signal.SIGTERM)
            raise
    assert len(set(pids)) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"executor": 4}, "workers="),
        ({"executor": ThreadPoolExecutor}, "concurrent.futures executor"),
        ({"executor": Executor(), "workers": 2}, "not both"),
        ({"executor": Executor()}, "cannot be sent"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(pp.ModelError, match=message):
        simulate(threading.Lock().locked, **options)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forking_pool_is_refused_before_it_can_hang():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with pool, pytest.raises(pp.ModelError, match="spawn"):
        simulate(print, executor=pool)
