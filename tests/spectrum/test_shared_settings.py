"""BLAS's threads and FLINT's precision belong to the whole process, and so to the user."""

import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import flint
import pytest
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the limits are read)
from threadpoolctl import threadpool_info, threadpool_limits

import qham
from qham.runtime.blas import one_blas_thread
from tests.spectrum.exact_roots import assert_same


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    with threadpool_limits(2, user_api="blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads to set")
        yield


def defective():
    """Only the characteristic polynomial, in ball arithmetic, gives its eigenvalues."""
    moves = [(i, i + 1, 1) for i in range(11)] + [(i, 0, Fraction(1, 3)) for i in range(12)]
    return qham.MarkovChain(moves)


def test_the_limit_lasts_until_the_last_of_two_overlapping_calls_ends(two_threads):
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    during = blas_threads()
    second.__exit__(None, None, None)
    assert (during, blas_threads()) == ({1}, {2})


def test_a_failure_gives_the_threads_back(two_threads):
    with pytest.raises(ZeroDivisionError), one_blas_thread():
        Fraction(1, 0)
    assert blas_threads() == {2}


def test_calls_from_several_threads_leave_the_settings_alone(two_threads):
    models = [defective(), qham.LASEP(L=7, N=3, p=0.7, q=0.3)] * 8
    alone = [qham.spectrum(model).tolist() for model in models[:2]] * 8
    bits, interval = flint.ctx.prec, sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            together = [values.tolist() for values in pool.map(qham.spectrum, models)]
    finally:
        sys.setswitchinterval(interval)
    assert together == alone
    assert (flint.ctx.prec, blas_threads()) == (bits, {2})


def test_the_users_precision_plays_no_part():
    with flint.ctx.workprec(2):
        found = qham.spectrum(defective(), rtol=1e-15)
    assert_same(found, [0] + [4 / 3] * 11, rtol=1e-15)
