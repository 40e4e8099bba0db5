import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import pytest

import prescco_ppl as pp
from prescco_ppl import _workers as workers
from prescco_ppl._workers import run_tasks


def run(function, shared, items, **options):
    results = list(run_tasks(function, shared, items, title="Test", **options))
    assert sorted(position for position, _ in results) == list(range(len(results)))
    return [result for _, result in sorted(results, key=lambda pair: pair[0])]


class Forgetful(Executor):
    """Runs each call at once, as a worker that is replaced by a new one at the tenth."""

    _max_workers = 1

    def __init__(self):
        self.sizes = []

    def submit(self, function, *arguments):
        self.sizes.append(len(pickle.dumps(arguments)))
        if len(self.sizes) == 10:
            workers._jobs.clear()
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_by_default_it_runs_here_and_pickles_nothing():
    lock = threading.Lock()
    assert run(lambda shared, item: (shared, item), lock, iter("ab")) == [(lock, "a"), (lock, "b")]
    assert run(max, 0, [], workers=4) == []


def test_its_own_pool_takes_closures_and_keeps_the_shared_object(monkeypatch):
    monkeypatch.setenv("PRESCCO_THREADS", "3")
    offset, before = 100, dict(os.environ)

    def task(seen, item):
        seen.append(item)
        threads = os.environ["PRESCCO_THREADS"], os.environ["OPENBLAS_NUM_THREADS"]
        return item() + offset, threads, os.getpid(), len(seen)

    values, threads, pids, counts = zip(
        *run(task, [], [lambda k=k: k for k in range(30)], workers=2), strict=True
    )
    assert values == tuple(range(100, 130))
    assert set(threads) == {("1", "1")}
    assert os.getpid() not in pids
    assert counts.count(1) == len(set(pids))
    assert dict(os.environ) == before


def test_the_shared_object_is_sent_again_only_to_a_worker_that_lacks_it():
    executor = Forgetful()
    assert run(lambda big, k: len(big) + k, bytes(10**5), range(50), executor=executor) == list(
        range(10**5, 10**5 + 50)
    )
    assert sum(size > 10**5 for size in executor.sizes) <= 4


def test_an_error_in_a_task_is_raised_and_the_executor_stays_open():
    with ThreadPoolExecutor(2) as executor:
        with pytest.raises(ZeroDivisionError):
            run(lambda a, b: a / b, 1, [1, 0, 2], executor=executor)
        assert run(lambda a, b: a / b, 1, [1, 2], executor=executor) == [1, 0.5]


KILLED = """
import os, time
from prescco_ppl._workers import run_tasks

def task(_, seconds):
    print(os.getpid(), flush=True)
    time.sleep(seconds)

list(run_tasks(task, None, [300, 300], workers=2, title="Test"))
"""


def test_workers_end_when_their_parent_is_killed():
    with subprocess.Popen([sys.executable, "-c", KILLED], stdout=subprocess.PIPE) as parent:
        pids = [int(parent.stdout.readline()) for _ in range(2)]
        parent.kill()
        try:
            parent.communicate(timeout=120)  # the pipe stays open while any worker lives
        except subprocess.TimeoutExpired:
            for pid in pids:
                os.kill(pid, signal.SIGTERM)
            raise
    assert len(set(pids)) == 2


def test_a_dead_worker_is_explained():
    with pytest.raises(BrokenProcessPool, match="__main__"):
        run(lambda _, code: os._exit(code), None, [1, 1], workers=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"executor": 4}, "pass workers="),
        ({"executor": ThreadPoolExecutor}, "must be a concurrent.futures executor"),
        ({"executor": Forgetful(), "workers": 2}, "not both"),
        ({"executor": Forgetful()}, "cannot be sent"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(pp.ModelError, match=message):
        run(max, threading.Lock(), [1, 2], **options)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forking_pool_is_refused_before_it_can_hang():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with pool, pytest.raises(pp.ModelError, match="spawn"):
        run(max, 0, [1, 2], executor=pool)
