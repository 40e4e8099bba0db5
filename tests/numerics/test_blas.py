"""BLAS has one thread while the package works, and the user's own number afterwards."""

from contextlib import suppress

from threadpoolctl import threadpool_limits

from prescco_ppl._blas import _libraries, one_blas_thread
from prescco_ppl._progress import progress_bar


def threads():
    return {library["num_threads"] for library in _libraries().info()}


def test_the_users_setting_comes_back_even_after_an_error():
    with threadpool_limits(2, "blas"):
        with suppress(KeyError), progress_bar("Fitting"):
            during = threads()
            raise KeyError
        assert (during, threads()) == ({1}, {2})


def test_the_limit_lasts_until_the_last_of_two_overlapping_jobs_ends():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == {2}
