"""The closed forms in floats, against the same numbers in fractions or in many digits."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qham
from qham import theory

mp = mpmath.MPContext()
mp.dps = 80

small = st.floats(-14, -1).map(lambda power: 10**power)
lengths = st.sampled_from([1, 3, 7, 1000, Fraction(7, 3), 2.1])


def close(value, rel=1e-11):
    return pytest.approx(float(value), rel=rel, abs=0)


@given(small, small, lengths, st.booleans())
def test_formulas_keep_their_digits_near_jamming_and_near_equal_rates(holes, bias, ell, typed):
    rho, p, q = (1 - holes) / ell, Fraction(7, 10) if typed else 0.7, 0.7 * (1 - bias)
    for function, more in [
        (theory.hole_density, ()),
        (theory.compressibility, ()),
        (theory.velocity, (p, q)),
        (theory.current, (p, q)),
        (theory.wave_speed, (p, q)),
        (lambda *given: theory.shock_speed(given[0], *given), (p, q)),
        (lambda *given: theory.convert_density(*given, to="zrp"), ()),
    ]:
        exact = function(*map(Fraction, (rho, ell, *more)))
        assert function(rho, ell, *more) == close(exact)
        assert function([rho, rho / 2], ell, *more)[0] == close(exact)
    gap = 1 / Fraction(rho) - Fraction(ell)
    assert theory.single_file_diffusion(rho, 1 / math.pi, ell) == close(gap)


def test_a_fraction_is_not_rounded_before_it_cancels():
    assert theory.hole_density(["0.333333333333333333", "1/3"], 3.0).tolist() == [1e-18, 0]
    assert theory.maximal_current(1.0, "0.70000000000000000004", "0.7") == close(1e-20)
    assert theory.step_solution(0.5, 1e20, 1, 0, 1, "0.70000000000000000001", "0.7") == close(0.25)


def test_the_float_nearest_to_a_full_lattice_is_full():
    assert not any(theory.velocity(1 / ell, ell) for ell in range(1, 200))


@pytest.mark.parametrize("ell", [10**9, 10**60])
def test_the_fugacity_of_very_long_rods(ell):
    rho = 0.75 / ell
    u = rho / (1 - mp.mpf(rho) * ell)
    z = u * mp.exp((ell - 1) * mp.log1p(u))
    assert theory.fugacity(rho, ell) == close(z)
    assert theory.density_from_fugacity(float(z), ell) == close(rho)
    assert theory.fugacity(theory.density_from_fugacity(1.0, ell), ell) == close(1, 1e-8)


@pytest.mark.parametrize("z", [1e-200, 1e-7, 0.3, 1e7, 1e40])
@pytest.mark.parametrize("L", [900, 10**6])
def test_the_number_of_monomers_is_binomial_at_any_size(L, z):
    assert theory.rod_number_mean(L, z) == close(L * z / (1 + z))
    assert theory.rod_number_variance(L, z) == close(L * z / (1 + z) ** 2)
    if L * z < 500:
        assert theory.grand_partition_function(L, z) == close(math.exp(L * math.log1p(z)))


@pytest.mark.parametrize("boundary", ["ring", "closed"])
@pytest.mark.parametrize(("L", "ell", "z"), [(10**12, 10**11, 1e-11), (3000, 20, 0.5)])
def test_sums_over_long_rods(L, ell, z, boundary):
    for function in (
        theory.grand_partition_function,
        theory.rod_number_mean,
        theory.rod_number_variance,
    ):
        exact = function(L, Fraction(z), ell, boundary=boundary)
        assert function(L, [z, 0.0], ell, boundary=boundary)[0] == close(exact)


@given(st.integers(1, 10**10), st.integers(1, 10**18))
def test_the_tracer_of_a_huge_ring_has_derrida_evans_and_mukamels_constant(N, M):
    K = N + M
    D = mp.binomial(2 * K, 2 * N) / mp.binomial(K, N) ** 2 * M * K / N / (K - 1) / (2 * K - 1)
    assert theory.tracer_diffusion(K, N) == close(D)


@given(st.integers(1, 30), st.integers(1, 30), small, st.sampled_from([1e-290, 1, 1e307]))
def test_the_tracer_keeps_its_digits_near_equal_rates(N, M, bias, p):
    q = p * (1 - bias)
    for function in (theory.tracer_velocity, theory.tracer_diffusion):
        exact = function(N + M, N, 1, Fraction(p), Fraction(q), exact=True)
        assert function(N + M, N, 1, p, q) == close(exact)


def test_a_float_and_a_fraction_may_be_equal_rates():
    tracer = qham.LASEP(L=9, N=3, ell=2, p="7/10", q="7/10").tracer()
    expected = qham.cumulants(tracer, 2, exact=True)[1]
    assert theory.tracer_diffusion(9, 3, 2, 0.7, "7/10", exact=True) == expected


def test_a_float_length_does_not_round_the_number_of_holes():
    N = 10**17 + 1
    assert theory.tracer_velocity(2 * N + 1, N, 2.0, exact=True) == sympy.Rational(1, N)


@given(st.floats(-1.5, 0.8), small, st.sampled_from([1, 3]), st.sampled_from([1, -1]))
def test_the_mean_over_a_narrow_cell_is_the_integral_of_the_fan(speed, width, ell, way):
    t, step = 100, [0.3, 0.05][::way]
    model = ell, (1 + way) / 2, (1 - way) / 2

    def density(x):
        lag = 1 - x / t
        chi = lag / (1 + mp.sqrt(1 + (ell - 1) * lag))
        return min(max(chi / (1 + (ell - 1) * chi), mp.mpf(0.05)), mp.mpf(0.3))

    def mass(x):
        """The integral of ρ over x, from the conservation law."""
        rho = density(x)
        return x * rho - t * rho * (1 - ell * rho) / (1 - (ell - 1) * rho)

    x, width = speed * t, 100 * width
    mean = (mass(mp.mpf(x) + width / 2) - mass(mp.mpf(x) - width / 2)) / width
    assert theory.step_solution(way * x, t, *step, *model, cell_width=width) == close(mean)


@given(st.floats(-30, 30), st.sampled_from([1, 3, 10**6]), small, st.floats(0.2, 1))
def test_the_travelling_wave_inverts_its_parametric_form(phase, ell, low, high):
    left, right = low / ell, high / ell
    a, b = (mp.mpf(rho) / (1 - (ell - 1) * mp.mpf(rho)) for rho in (left, right))
    s, chi = phase / (2 * (b - a)), a + (b - a) / (1 + mp.exp(-phase))
    x = s + (ell - 1) * (a * s + mp.log1p(mp.exp(phase)) / 2)
    wave = theory.travelling_wave(np.array(float(x)), 0, left, right, ell)
    assert wave == pytest.approx(float(chi / (1 + (ell - 1) * chi)), abs=1e-11 * right)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (theory.partition_function, (10**9, 5 * 10**8)),
        (theory.rod_number_mean, (10**9, 1)),
        (theory.rod_number_mean, (10**15, 1.0)),
        (theory.open_tasep_diffusion, (10**9,)),
        (theory.tracer_diffusion, (10**30, 10**29)),
        (theory.fugacity, ("1e-10", 10**9)),
        (theory.fugacity, (sympy.Rational(1, 10**10), 10**9)),
    ],
)
def test_what_is_beyond_reach_is_refused(function, arguments):
    with pytest.raises(qham.TooLargeError):
        function(*arguments)
