"""No result depends on a setting of the whole process, and no call leaves one changed."""

import decimal
import random
import subprocess
import sys
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the limits are read)
import sympy
from threadpoolctl import threadpool_info, threadpool_limits

import qham
from qham import theory
from qham.algebra import Chain
from qham.runtime import precision

# SymPy sets mpmath's precision to evaluate cosh, as it need not for exp or a root.
HUMP = sympy.cosh(sympy.Rational(1, 3))


def ring(p=0.7):
    return qham.LASEP(L=8, N=3, ell=2, p=p, q=0.3)


def stiff():
    return qham.OpenLASEP([1, 1e-7], entry=0.3)


def defective():
    moves = [(i, i + 1, 1) for i in range(7)] + [(i, 0, Fraction(1, 3)) for i in range(8)]
    return qham.MarkovChain(moves)


def verdicts():
    n = Chain(2).n(1)
    one = sympy.cosh(HUMP) ** 2 - sympy.sinh(HUMP) ** 2
    return one * n == n, (one + sympy.exp(-50)) * n == n


# Between them they reach ball arithmetic, SymPy's floats and LAPACK, in every package.
CALLS = {
    "cumulants": lambda: qham.cumulants(ring(HUMP).tracer(), 3),
    "detailed balance": lambda: qham.stationary(qham.LASEP(6, 2, 1, HUMP, 1, boundary="closed")),
    "scgf": lambda: qham.scgf(ring().tracer(), [-30, 1e-9, 0.3]),
    "perron": lambda: qham.perron(ring(HUMP).tracer(), 0.3).upper,
    "rate function": lambda: qham.rate_function(ring().tracer(), 0.5),
    "spectrum": lambda: qham.spectrum(defective()),
    "gap": lambda: qham.gap(ring(HUMP)),
    "moments": lambda: qham.moments(stiff().current(), 1e8, 2),
    "evolve": lambda: qham.evolve(stiff(), np.eye(4)[0], 1e7),
    "generating function": lambda: qham.generating_function(stiff().current(), 0.1, 1e8),
    "distribution": lambda: qham.distribution(ring().tracer(), 2.0)[1],
    "entry series": lambda: qham.entry_series(qham.OpenLASEP([1, 2, 0.3, 1]), 2).current,
    "algebra": verdicts,
    "printing": lambda: repr((ring(HUMP + 1), (HUMP + 1) * Chain(1).n(1))),
    "rod number": lambda: theory.rod_number_variance(3000, 0.7, 3),
    "symbolic density": lambda: theory.density_from_fugacity(sympy.sqrt(2), 3).evalf(40),
    "symbolic formula": lambda: theory.single_file_variance(1 / sympy.pi, HUMP, 2),
    "open phase": lambda: theory.open_phase(1 / HUMP, HUMP - 1, 3),
    "other floats": lambda: theory.velocity(mpmath.mpf(0.25), 2, decimal.Decimal("0.7123456789")),
}


def outcome(name):
    # SymPy remembers the signs of numbers, and would not evaluate them again.
    sympy.core.cache.clear_cache()
    return np.asarray(CALLS[name]()).tolist()


def settings():
    return {
        "mpmath": mpmath.mp.prec,
        "FLINT": (flint.ctx.prec, flint.ctx.cap, flint.ctx.threads),
        "decimal": decimal.getcontext().prec,
        "BLAS": [pool["num_threads"] for pool in threadpool_info()],
        "float errors": np.geterr(),
        "warnings": list(warnings.filters),
        "limits": (sys.get_int_max_str_digits(), sys.getrecursionlimit()),
        "seeds": (random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]),
    }


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("bits", [4, 700])
def test_the_users_precision_plays_no_part_and_is_kept(name, bits):
    usual = outcome(name)
    with mpmath.workprec(bits), flint.ctx.workprec(bits), decimal.localcontext(prec=bits // 3):
        before = settings()
        found = outcome(name)
        assert settings() == before
    assert found == usual


@pytest.mark.parametrize("name", CALLS)
def test_a_precision_is_set_only_under_the_lock(monkeypatch, name):
    """A race shows itself only by chance, but its cause can be seen in every run."""
    held, usual = [], type(mpmath.mp).prec

    def set_precision(context, bits):
        held.append(context is not mpmath.mp or precision._lock._is_owned())
        usual.fset(context, bits)

    monkeypatch.setattr(type(mpmath.mp), "prec", property(usual.fget, set_precision))
    outcome(name)
    assert all(held)


def test_calls_from_several_threads_give_the_same_digits_and_leave_the_settings_alone():
    names, interval = [name for name in CALLS for _ in range(3)], sys.getswitchinterval()
    with threadpool_limits(2, user_api="blas"):
        alone, before = {name: outcome(name) for name in CALLS}, settings()
        sys.setswitchinterval(1e-5)
        try:
            with ThreadPoolExecutor(6) as pool:
                together = list(pool.map(outcome, names))
        finally:
            sys.setswitchinterval(interval)
        assert settings() == before
    assert together == [alone[name] for name in names]


@pytest.mark.parametrize("library", ["sympy", "networkx"])
def test_a_library_that_another_thread_is_still_importing_is_not_read(monkeypatch, library):
    monkeypatch.setitem(sys.modules, library, types.ModuleType(library))
    chain = qham.MarkovChain([(0, 1, 1.0), (1, 0, 3.0)])
    assert qham.stationary(chain) == pytest.approx([0.75, 0.25])


FIRST_USE = """
import random, sys, qham
from concurrent.futures import ThreadPoolExecutor
names = random.Random({seed}).sample(qham.__all__, len(qham.__all__))
sys.setswitchinterval(1e-4)
with ThreadPoolExecutor(len(names)) as pool:
    list(pool.map(lambda name: getattr(qham, name), names))
"""


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_several_threads_may_be_the_first_to_use_a_name(seed):
    command = [sys.executable, "-c", FIRST_USE.format(seed=seed)]
    job = subprocess.run(command, capture_output=True, text=True, check=False)
    assert job.returncode == 0, job.stderr
