import itertools
import math
import subprocess
import sys
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qham
from qham import theory

rho, ell, p, q, z, t = sympy.symbols("rho ell p q z t", positive=True)


def placements(L, N, length, boundary):
    """Sets of right ends whose rods neither overlap nor stick out."""
    count = 0
    for ends in itertools.combinations(range(L), N):
        sites = [end - k for end in ends for k in range(length)]
        if boundary == "ring" or min(sites, default=0) >= 0:
            count += len({site % L for site in sites}) == len(sites)
    return count


@given(st.integers(1, 10), st.integers(1, 4), st.sampled_from(["ring", "closed"]))
def test_partition_functions_count_placements(L, length, boundary):
    counts = [placements(L, N, length, boundary) for N in range(L + 1)]
    assert theory.partition_function(L, range(L + 1), length, boundary=boundary).tolist() == counts
    weights = [count * Fraction(2, 3) ** N for N, count in enumerate(counts)]
    mean = sum(N * weight for N, weight in enumerate(weights)) / sum(weights)
    variance = sum((N - mean) ** 2 * weight for N, weight in enumerate(weights)) / sum(weights)
    functions = theory.grand_partition_function, theory.rod_number_mean, theory.rod_number_variance
    for function, value in zip(functions, (sum(weights), mean, variance), strict=True):
        assert function(L, "2/3", length, boundary=boundary) == value
        assert function(L, 2 / 3, length, boundary=boundary) == pytest.approx(
            float(value), rel=1e-12
        )
        assert function(L, z, length, boundary=boundary).subs(z, sympy.Rational(2, 3)) == value


def test_partition_functions_take_symbolic_sizes_and_mean_lengths():
    L, N = sympy.symbols("L N", integer=True, positive=True)
    assert theory.partition_function(L, N, ell).subs({L: 12, N: 4, ell: 2}) == 105
    assert theory.rod_number_mean(L, 1, 2).subs(L, 6).doit() == sympy.Rational(5, 3)
    for boundary, factor in (("closed", 1), ("ring", 4)):
        states = len(qham.LASEP(L=15, lengths=[1, 2, 3, 4], boundary=boundary).basis)
        assert factor * theory.partition_function(15, 4, 2.5, boundary=boundary) == states


@pytest.mark.parametrize("length", [1, 3, 10])
def test_a_long_ring_has_the_infinite_systems_density_and_fluctuations(length):
    density = np.array([0.1, 0.5, 0.8]) / length
    fugacity, L = theory.fugacity(density, length), 20_000
    np.testing.assert_allclose(theory.rod_number_mean(L, fugacity, length) / L, density, rtol=1e-9)
    variance = theory.rod_number_variance(L, fugacity, length)
    np.testing.assert_allclose(variance / L, theory.compressibility(density, length), rtol=1e-8)


@given(st.floats(0, 0.999999, allow_subnormal=False), st.floats(1, 30))
def test_density_and_fugacity_are_inverses(coverage, length):
    fugacity = theory.fugacity(coverage / length, length)
    back = theory.density_from_fugacity(fugacity, length)
    assert back == pytest.approx(coverage / length, rel=1e-12, abs=1e-300)


def test_the_symbolic_density_can_be_evaluated_and_differentiated():
    assert theory.density_from_fugacity(sympy.Integer(4), 3) == sympy.Rational(1, 4)
    assert theory.density_from_fugacity(z, 2).subs(z, 2) == sympy.Rational(1, 3)
    density, point = theory.density_from_fugacity(z, ell), {z: sympy.Rational(7, 2), ell: 5}
    value = theory.density_from_fugacity(3.5, 5)
    assert float(density.subs(point)) == pytest.approx(value, rel=1e-14)
    assert float((z * density.diff(z)).subs(point)) == pytest.approx(
        theory.compressibility(value, 5)
    )
    slope = np.diff(theory.density_from_fugacity(3.5, [5 - 1e-5, 5 + 1e-5]))[0] / 2e-5
    assert float(density.diff(ell).subs(point)) == pytest.approx(slope)


def test_mixed_lengths_fluctuate_as_a_renewal_process():
    """Counts the rods, of lengths 1 and 5 at random, that geometric gaps put on L sites."""
    L, gap = 1600, 1
    steps = np.convolve([0, 0.5, 0, 0, 0, 0.5], (gap / (1 + gap)) ** np.arange(60) / (1 + gap))
    reach, at_least = np.ones(1), []
    for _ in range(L // 2):
        reach = np.convolve(reach, steps)[: L + 1]
        at_least.append(reach.sum())
    variance = np.arange(1, L, 2) @ at_least - sum(at_least) ** 2
    assert variance / L == pytest.approx(theory.compressibility(0.25, 3, 4), rel=2e-3)


def test_the_formulas_agree_with_one_another_in_symbols():
    current, chi = theory.current(rho, ell, p, q), theory.effective_density(rho, ell)
    peak, variance = (
        theory.density_at_maximal_current(ell),
        theory.single_file_variance(rho, t, ell, p),
    )
    for residual in (
        theory.fugacity(rho, ell).diff(rho) * theory.compressibility(rho, ell)
        / theory.fugacity(rho, ell) - 1,
        current - (p - q) * chi * theory.hole_density(rho, ell),
        theory.velocity(rho, ell, p, q) - (p - q) * (1 - chi),
        theory.coverage_density(rho, ell) + theory.hole_density(rho, ell) - 1,
        current.diff(rho) - theory.wave_speed(rho, ell, p, q),
        current.diff(rho, 2) + 2 * (p - q) / (1 - (ell - 1) * rho) ** 3,
        theory.wave_speed(peak, ell, p, q),
        current.subs(rho, peak) - theory.maximal_current(ell, p, q),
        variance.diff(t) - theory.single_file_diffusion(rho, t, ell, p),
    ):  # fmt: skip
        point = {rho: sympy.Rational(1, 7), ell: 4, p: 3, q: sympy.Rational(2, 5), t: 11}
        assert sympy.simplify(residual.subs(point)) == 0


def test_the_generators_velocity_tends_to_the_infinite_systems():
    rings = [qham.LASEP(L=4 * N, N=N, ell=3, p="7/10", q="3/10") for N in (2, 4)]
    small, large = (
        qham.transport(ring.tracer(), method="generator", exact=True).v for ring in rings
    )
    # 1/v is linear in 1/N.
    assert 1 / (2 / large - 1 / small) == theory.velocity("1/4", 3, "7/10", "3/10")


def test_the_result_is_of_the_arguments_kind():
    assert type(theory.velocity(Fraction(1, 4), "5/2")) is Fraction
    assert type(theory.velocity(0.25, 2)) is float
    assert theory.velocity(sympy.Rational(1, 4), 2, 0.7) == sympy.Rational(7, 15)
    assert theory.velocity([[0.1], [0.2]], [1, 2, 3]).shape == (2, 3)
    assert theory.maximal_current(sympy.Integer(2)) == 1 / (1 + sympy.sqrt(2)) ** 2
    assert all(theory.hole_density(1 / length, length) >= 0 for length in range(1, 200))


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (theory.velocity, (0.34, 3), "between 0 and 1/ell = 0.333"),
        (theory.velocity, ([0.1, -0.1],), "but it is -0.1"),
        (theory.velocity, (sympy.Rational(2, 3), 2, p), "between 0 and 1/ell"),
        (theory.velocity, ([0.1, math.nan],), "NaN"),
        (theory.velocity, ([0.1, 0.2], [1, 2, 3]), "matching shapes"),
        (theory.velocity, ([0.1, 0.2], ell), "symbolic"),
        (theory.velocity, (0.1, 0.5), "at least 1"),
        (theory.velocity, (0.1, 1, -1), "p must not be negative"),
        (theory.fugacity, (0.5, 2), "infinite fugacity"),
        (theory.density_from_fugacity, (-1,), "fugacity must not be negative"),
        (theory.single_file_variance, (0.5, -1), "t must not be negative"),
        (theory.single_file_variance, (0, 1), "lone rod"),
        (theory.single_file_diffusion, (0.5, 0), "large times"),
        (theory.grand_partition_function, (5000, 1.0), "beyond the range of floats"),
        (theory.partition_function, (10, 3, 1.5), "total length"),
        (partial(theory.partition_function, boundary="open"), (10, 3), "boundary"),
    ],
)
def test_bad_input(function, arguments, message):
    with pytest.raises(qham.ArgumentError, match=message):
        function(*arguments)


def test_the_velocity_needs_no_heavy_library():
    code = "import qham, sys; qham.theory.velocity(0.1); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"sympy", "scipy", "numba"} & set(loaded)
