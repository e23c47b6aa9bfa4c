import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_ndtr

import qham
from qham import theory


def cells(low, high, width):
    return np.arange(low + width / 2, high, width)


def orders(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])


def viscous_step(x, t, *step):
    places, _, density = cole_hopf(400, t, *step)
    return np.interp(x, places, density)


def cole_hopf(reach, t, left, right, ell, p, q):
    """Places, the rods up to each, and the density there, from Burgers's equation for the ASEP."""
    s, B, S = np.linspace(-reach, reach, 200_001), p - q, (p + q) / 2
    chi = [density / (1 - (ell - 1) * density) for density in (left, right)]
    logs = [
        B / S * (c * s - B * c * (1 - c) * t)
        + log_ndtr(side * (s - B * (1 - 2 * c) * t) / np.sqrt(2 * S * t))
        for c, side in zip(chi, (-1, 1), strict=True)
    ]
    total = np.logaddexp(*logs)
    mixed = chi[0] * np.exp(logs[0] - total) + chi[1] * np.exp(logs[1] - total)
    return s + (ell - 1) * S / B * total, S / B * total, mixed / (1 + (ell - 1) * mixed)


def test_the_derived_equation_is_the_published_one():
    ell, p, q = sympy.symbols("ell p q", positive=True)
    derived = theory.hydrodynamic_equation()
    rho, x = derived.density, derived.x
    chi = rho / (1 - (ell - 1) * rho)
    published = -(p - q) * (chi * (1 - ell * rho)).diff(x) + (p + q) / 2 * chi.diff(x, 2)
    assert derived.equation.lhs == rho.diff(derived.t)
    field, *_ = sympy.field([ell, p, q, *(rho.diff(x, n) for n in range(3))], sympy.QQ)
    assert field(derived.equation.rhs) == field(published) == -field(derived.current.diff(x))
    assert theory.hydrodynamic_equation(2, 0, 0).equation.rhs == 0


@st.composite
def problems(draw):
    ell = draw(st.sampled_from([1, 2, 2.5, 10]))
    coverage = draw(st.lists(st.sampled_from([0, 1]) | st.floats(0, 1), min_size=2, max_size=30))
    options = {
        "ell": ell,
        "p": draw(st.sampled_from([0, 0.3, 1])),
        "q": draw(st.sampled_from([0, 0.3, 2])),
        "x": draw(st.sampled_from([0.5, 1, 3, 40])) * np.arange(len(coverage)),
        "boundary": draw(st.sampled_from(["ring", "closed"])),
        "diffusion": draw(st.booleans()),
    }
    return np.array(coverage) / ell, options


@given(problems())
def test_the_scheme_is_conservative_bounded_and_monotone(problem):
    """The output is clipped, so a step that left the bounds would show as lost mass."""
    start, options = problem
    times, full = [0.01, 3, 200], 1 / options["ell"]
    density = theory.solve_hydrodynamics(start, times, **options).density
    np.testing.assert_allclose(density.sum(axis=1), start.sum(), rtol=1e-12, atol=1e-300)
    assert density.min() >= 0
    assert density.max() <= full
    # Both profiles span all densities, so that they take the same steps.
    start[:2] = 0, full
    higher = np.append(
        start[:2], np.minimum(start[2:] + full * (np.arange(len(start) - 2) % 2), full)
    )
    low, high = (theory.solve_hydrodynamics(s, times, **options).density for s in (start, higher))
    assert (high >= low - 1e-15).all()


def test_mass_is_kept_over_a_million_steps():
    start = np.random.default_rng(1).random(20) / 10
    solution = theory.solve_hydrodynamics(start, 1e4, 10, 0.7, 0.3, boundary="closed")
    assert solution.steps > 10**6
    assert solution.density.sum() == pytest.approx(start.sum(), rel=1e-12)


@pytest.mark.parametrize(("ell", "p", "q"), [(1, 1, 0), (3, 0.7, 0.3), (10, 0.2, 0.5)])
@pytest.mark.parametrize("coverages", [(0.2, 0.7), (0.9, 0.15)])
def test_first_order_convergence_to_the_shock_and_the_fan(ell, p, q, coverages):
    left, right = np.array(coverages) / ell
    widths, errors = 2.0 ** -np.arange(6, 11), []
    for width in widths:
        x = cells(-2, 2, width)
        start = np.where(x < 0, left, right)
        found = theory.solve_hydrodynamics(
            start, 1, ell, p, q, x=x, boundary="fixed", diffusion=False
        )
        exact = theory.step_solution(x, 1, left, right, ell, p, q, cell_width=width)
        errors.append(np.abs(found.density - exact).sum() * width)
    is_fan = (p - q) * (right - left) < 0
    scaled = errors / (widths * (np.log(1 / widths) if is_fan else 1))
    assert errors[-1] < 0.01 * abs(right - left)
    assert scaled[-2:].max() < 1.3 * scaled[:3].max()


@pytest.mark.parametrize(
    "wave", [(0.2, 0.9, 1, 1, 0), (0.05, 0.3, 3, 0.7, 0.3), (0.09, 0.02, 10, 0, 1)]
)
def test_second_order_convergence_to_the_travelling_wave(wave):
    errors = []
    for width in (1, 0.5, 0.25):
        x = cells(-250, 250, width)
        start = theory.travelling_wave(x, 0, *wave)
        found = theory.solve_hydrodynamics(start, 30, *wave[2:], x=x, boundary="fixed")
        errors.append(np.abs(found.density - theory.travelling_wave(x, 30, *wave)).max())
        step = theory.step_solution(x, 0, *wave)
        assert abs((start - step).sum() * width) < 1e-3
    np.testing.assert_allclose(orders(errors), 2, atol=0.15)


@pytest.mark.parametrize("step", [(0.3, 0.05, 3, 1, 0), (0.05, 0.3, 3, 0.7, 0.3)])
def test_a_step_follows_the_stretched_solution_of_burgers_equation(step):
    errors = []
    for width in (0.5, 0.25, 0.125):
        x = cells(-150, 150, width)
        start = np.where(x < 0, *step[:2])
        found = theory.solve_hydrodynamics(start, 20, *step[2:], x=x, boundary="fixed")
        errors.append(np.abs(found.density - viscous_step(x, 20, *step)).max())
    np.testing.assert_allclose(orders(errors), 2, atol=0.15)


def test_without_bias_a_small_wave_decays_at_the_collective_diffusion_constant():
    def profile(x):
        return 0.2 + 1e-6 * np.sin(2 * np.pi * x / 200)

    found = theory.solve_hydrodynamics(profile, [[300, 0]], 3, 1, 1, x=np.arange(200))
    assert found.density.shape == (1, 2, 200)
    decay = np.ptp(found.density[0, 0]) / np.ptp(found.density[0, 1])
    assert decay == pytest.approx(np.exp(-300 * (2 * np.pi / 200 / 0.6) ** 2), rel=2e-4)


@given(st.floats(0, 1), st.floats(0, 1), st.sampled_from([1, 2.5, 10]), st.sampled_from([0, 1, 3]))
def test_the_step_solution_is_the_entropy_solution(left, right, ell, q):
    """Osher's formula: ρ(x, t) makes t·j(ρ) − xρ least for a step up, and greatest for one down."""
    left, right = left / ell, right / ell
    x, between = np.linspace(-25, 25, 40), np.linspace(left, right, 2001)[:, None]
    found = theory.step_solution(x, 1, left, right, ell, 1, q)
    values = theory.current(between, ell, 1, q) - x * between
    best = values.min(axis=0) if left < right else values.max(axis=0)
    np.testing.assert_allclose(theory.current(found, ell, 1, q) - x * found, best, atol=1e-5)


@given(st.lists(st.floats(0.01, 1), min_size=1, max_size=6), st.sampled_from([1, 2.5, 4]))
def test_profiles_keep_rods_and_holes_in_every_picture(coverage, ell):
    edges, density = np.arange(len(coverage) + 1.0) ** 2, np.array(coverage) / ell
    rods = density * np.diff(edges)
    asep = theory.convert_profile(edges, density, ell, to="asep")
    zrp = theory.convert_profile(*asep, ell, source="asep", to="zrp")
    np.testing.assert_allclose(asep[1] * np.diff(asep[0]), rods)
    np.testing.assert_allclose(np.diff(zrp[0]), rods)
    np.testing.assert_allclose(zrp[1] * rods, np.diff(edges) - ell * rods, atol=1e-12)
    back = theory.convert_profile(*zrp, ell, source="zrp", to="rods")
    np.testing.assert_allclose(np.concatenate(back), np.concatenate([edges, density]))


def test_evolving_rods_is_evolving_their_asep():
    edges = np.linspace(0, 100, 401)
    start = 0.15 + 0.1 * np.cos(np.pi * cells(0, 100, 0.25) / 100)
    rods = theory.solve_hydrodynamics(start, 40, 3, x=cells(0, 100, 0.25), boundary="closed")

    def as_asep(density, x):
        shrunk, chi = theory.convert_profile(edges, density, 3, to="asep")
        return np.interp(x, (shrunk[1:] + shrunk[:-1]) / 2, chi)

    x = cells(0, 70, 0.125)
    asep = theory.solve_hydrodynamics(as_asep(start, x), 40, x=x, boundary="closed")
    assert np.abs(as_asep(rods.density, x) - asep.density).max() < 3e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.solve_hydrodynamics([0.1, np.nan], 1), "profile must be finite"),
        (lambda: theory.solve_hydrodynamics([0.1, 0.6], 1, ell=2), "profile counts rods per site"),
        (lambda: theory.solve_hydrodynamics([0.1, 0.2], -1), "must not be negative"),
        (lambda: theory.solve_hydrodynamics([0.1, 0.2], 1e300), "shorter time"),
        (lambda: theory.solve_hydrodynamics([], 1), "at least two cells"),
        (lambda: theory.solve_hydrodynamics(np.sin, 1), "give x"),
        (lambda: theory.solve_hydrodynamics([0, 0, 0], 1, x=[0, 1, 3]), "equal steps"),
        (lambda: theory.solve_hydrodynamics([0, 0], 1, boundary="open"), "boundary"),
        (lambda: theory.step_solution(0, 1, 0.1, 0.6, 2), "right counts rods per site"),
        (lambda: theory.step_solution(0, -1, 0.1, 0.2), "t must not be negative"),
        (lambda: theory.travelling_wave(0, 1, 0.6, 0.1), "spread out"),
        (lambda: theory.convert_density(0, to="zrp"), "no rods"),
        (lambda: theory.convert_density(1.1, 2, source="asep", to="rods"), "ASEP density"),
        (lambda: theory.convert_profile([0, 1], [0.1, 0.1], to="asep"), "one entry more"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(qham.ArgumentError, match=message):
        call()
