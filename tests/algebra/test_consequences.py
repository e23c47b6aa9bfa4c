"""What the symmetry predicts, against the spectra and the evolution of the models themselves."""

import collections
import itertools

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special

import qham
from qham.algebra import TwoSpeciesSpace, correlation_Q, mean_Q, multiplets, ring_nesting
from qham.errors import ArgumentError, TooLargeError

x = sympy.Symbol("x")


def closed(L, N, ell):
    return qham.LSEP(L=L, N=N, ell=ell, boundary="closed")


def full_evolution(space, labels, word, t):
    """⟨Π Q_k⟩ from e^{−Ht} of the rods, and the Q_k as operators."""
    model = closed(len(word), word.count("A") // space.ell, space.ell)
    probabilities = linalg.expm(-t * model.hamiltonian().toarray())[:, model.basis.index(word)]
    words = [space.rods.embed(model.basis.word(state)) for state in model.basis]
    return space.product(map(space.Q, labels)).to_scipy(words).diagonal() @ probabilities


def shared_out(levels):
    spectra = collections.defaultdict(list)
    for level in levels:
        assert len(level.members) == 2 * level.spin + 1
        for member in level.members:
            spectra[member].append(level.energy)
    return spectra


@pytest.mark.parametrize(("K", "ell"), [(1, 2), (2, 1), (5, 4), (6, 2), (9, 3)])
def test_the_multiplets_make_up_the_spectrum_of_every_segment(K, ell):
    spectra = shared_out(multiplets(TwoSpeciesSpace(K, ell)))
    assert sorted(spectra) == [(K + (ell - 1) * N, N) for N in range(K + 1)]
    for (L, N), energies in spectra.items():
        expected = linalg.eigvalsh(closed(L, N, ell).hamiltonian().toarray())
        assert sorted(energies) == pytest.approx(expected, rel=1e-12, abs=1e-13)
        assert sorted(energies) == pytest.approx(qham.spectrum(closed(L, N, ell)), rel=1e-10)


def test_each_multiplet_has_its_spin_under_the_casimir():
    space = TwoSpeciesSpace(6, 2)
    mixed = (space.H_rod + 100 * space.casimir).to_scipy("rods").toarray()
    expected = [
        level.energy + 100 * float(level.spin * (level.spin + 1))
        for level in multiplets(space)
        for _ in level.members
    ]
    assert linalg.eigvalsh(mixed) == pytest.approx(sorted(expected), rel=1e-11)


def test_exact_multiplets():
    space = TwoSpeciesSpace(4, 3)
    energies = shared_out(multiplets(space, exact=True))[8, 2]
    characteristic = closed(8, 2, 3).hamiltonian(exact=True).charpoly(x).as_expr()
    assert sympy.expand(sympy.prod(x - energy for energy in energies)) == characteristic
    space = TwoSpeciesSpace(6, 2)
    for exact, rounded in zip(multiplets(space, exact=True), multiplets(space), strict=True):
        assert float(exact.energy) == pytest.approx(rounded.energy, rel=1e-12)
        assert exact.members == rounded.members


@given(
    st.lists(st.booleans(), min_size=1, max_size=7),
    st.integers(1, 4),
    st.floats(0, 30),
    st.lists(st.integers(0, 6), min_size=1, max_size=4),
)
def test_moments_of_Q_agree_with_the_full_evolution(occupations, ell, t, picks):
    space = TwoSpeciesSpace(len(occupations), ell)
    word = "".join("A" * ell if rod else "0" for rod in occupations)
    expected = [full_evolution(space, [k], word, t) for k in range(1, space.K + 1)]
    assert mean_Q(space, word, t) == pytest.approx(expected, rel=1e-10, abs=1e-14)
    labels = [1 + pick % space.K for pick in picks]
    assert correlation_Q(space, labels, word, t) == pytest.approx(
        full_evolution(space, labels, word, t), rel=1e-10, abs=1e-14
    )


@pytest.mark.parametrize("labels", [[2], [1, 4], [2, 3, 5], [1, 2, 4, 6]])
def test_m_point_functions_of_a_mixture_across_segments(labels):
    space, times = TwoSpeciesSpace(7, 3), [0.3, 2, 40, 1e4]
    start = {"AAAAAAAAAAAA000": 0.25, "0AAAAAA0AAAAAAAAA": 0.75}
    expected = [
        sum(weight * full_evolution(space, labels, word, t) for word, weight in start.items())
        for t in times
    ]
    assert correlation_Q(space, labels, start, times) == pytest.approx(expected, rel=1e-10)


def test_a_profile_means_independent_labels():
    space, profile = TwoSpeciesSpace(4, 2), [0.9, 0.2, 0.5, 0.1]
    mixture = {
        "".join("AA" if rod else "0" for rod in rods): np.prod(
            [rho if rod else 1 - rho for rod, rho in zip(rods, profile, strict=True)]
        )
        for rods in itertools.product([0, 1], repeat=4)
    }
    expected = sum(w * full_evolution(space, [1, 3], word, 0.7) for word, w in mixture.items())
    assert correlation_Q(space, [1, 3], profile, 0.7) == pytest.approx(expected, rel=1e-10)
    assert mean_Q(space, profile, [[0, 0.7]]) == pytest.approx(mean_Q(space, mixture, [[0, 0.7]]))


@pytest.mark.parametrize("t", [1e-6, 0.5, 30, 400])
def test_tiny_means_keep_their_digits(t):
    K, sources = 60, {1: 1.0, 2: 0.25, 45: 1e-40}
    profile = [sources.get(k, 0) for k in range(1, K + 1)]
    with mpmath.workdps(300):
        waves = [
            [mpmath.cospi(mpmath.mpf(m * (2 * k + 1)) / (2 * K)) for k in range(K)]
            for m in range(K)
        ]
        weights = [
            (2 if m else 1)
            * mpmath.exp(-2 * (1 - mpmath.cospi(mpmath.mpf(m) / K)) * t)
            * mpmath.fdot(profile, waves[m])
            for m in range(K)
        ]
        expected = [float(mpmath.fdot(weights, column) / K) for column in zip(*waves, strict=True)]
    space, sound = TwoSpeciesSpace(K, 2), [k for k in range(K) if expected[k] > 1e-270]
    assert mean_Q(space, profile, t)[sound] == pytest.approx(
        [expected[k] for k in sound], rel=1e-10, abs=0
    )
    assert correlation_Q(space, [25], profile, t) == pytest.approx(expected[24], rel=1e-10, abs=0)


def test_a_step_of_a_hundred_thousand_labels_spreads_as_on_the_infinite_line():
    K, t = 10**5, 2000
    early, late = mean_Q(TwoSpeciesSpace(K, 3), "AAA" * (K // 2) + "0" * (K // 2), [t, 1e13])
    tail = np.cumsum(special.ive(np.arange(3000, 0, -1), 2 * t))[::-1][:2000]
    assert tail[-1] < 1e-200
    assert early[K // 2 : K // 2 + 2000] == pytest.approx(tail, rel=1e-10, abs=0)
    assert early.sum() == pytest.approx(K / 2, rel=1e-13) and early.min() >= 0
    assert np.allclose(late, 0.5, rtol=1e-12, atol=0)


def ring_matrices(K, N, ell, p=1, q=1):
    """The ring's H and its translation by one site, from the words."""
    model = qham.LASEP(L=K + (ell - 1) * N, N=N, ell=ell, p=p, q=q)
    words = [model.basis.word(state) for state in model.basis]
    shift = np.zeros((len(words),) * 2, dtype=int)
    for column, word in enumerate(words):
        shift[words.index(word[-1] + word[:-1]), column] = 1
    return model, shift


def characteristic_at_zero_momentum(*ring):
    model, shift = ring_matrices(*ring)
    orbits = sympy.Matrix.hstack(*(sympy.Matrix(shift) - sympy.eye(len(shift))).nullspace())
    block = (orbits.T * orbits).inv() * orbits.T * model.hamiltonian(exact=True) * orbits
    return block.charpoly(x).as_expr()


@pytest.mark.parametrize(("K", "N", "ell"), [(6, 2, 2), (5, 1, 3), (6, 2, 1)])
def test_ring_spectra_agree_with_projecting_on_a_momentum(K, N, ell):
    for momentum in range(-1, K):
        nesting = ring_nesting(K, N, ell, momentum)
        for rods, found in ((N, nesting.inner), (N + 1, nesting.outer)):
            model, shift = ring_matrices(K, rods, ell)
            phase = np.exp(2j * np.pi * momentum / model.L)
            waves = linalg.null_space(shift - phase * np.eye(len(shift)), rcond=1e-8)
            expected = linalg.eigvalsh(waves.conj().T @ model.hamiltonian().toarray() @ waves)
            assert found == pytest.approx(expected, rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("ell", [1, 2, 3, 4])
def test_ring_spectra_nest_at_zero_momentum_below_half_filling(ell):
    assert all(ring_nesting(K, N, ell).nested for K in range(1, 10) for N in range((K + 1) // 2))
    assert not ring_nesting(8, 4, ell).nested


def test_nesting_fails_at_momentum_one_for_rods_but_never_for_monomers():
    assert all(ring_nesting(6, 2, 1, momentum).nested for momentum in range(6))
    missing = ring_nesting(6, 2, 2, momentum=1).missing
    at_any_momentum = linalg.eigvalsh(qham.LSEP(L=9, N=3, ell=2).hamiltonian().toarray())
    assert len(missing) == 2
    assert abs(missing[:, None] - at_any_momentum).min() > 0.01


def test_nesting_at_zero_momentum_is_exact_and_needs_equal_rates():
    def remainder(p, q):
        inner, outer = (characteristic_at_zero_momentum(6, N, 2, p, q) for N in (2, 3))
        return sympy.rem(outer, inner, x)

    assert remainder(1, 1) == 0
    assert remainder(2, 1) != 0


SPACE = TwoSpeciesSpace(3, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mean_Q(SPACE, "A00", 1), "not a word of the rods"),
        (lambda: mean_Q(SPACE, "AA00", -1), "must not be negative"),
        (lambda: mean_Q(SPACE, [1, 0], 1), "K = 3 numbers"),
        (lambda: mean_Q(SPACE, [2, 0, 0], 1), "from 0 to 1"),
        (lambda: mean_Q(SPACE, {"AA00": 0.5}, 1), "must sum to 1"),
        (lambda: mean_Q(SPACE, {}, 1), "must sum to 1"),
        (lambda: mean_Q(SPACE, {"AA00": 2, "000": -1}, 1), "negative"),
        (lambda: mean_Q(3, "AA00", 1), "space must be"),
        (lambda: correlation_Q(SPACE, [], "AA00", 1), "list of k"),
        (lambda: correlation_Q(SPACE, [1, 4], "AA00", 1), "at most 3"),
        (lambda: ring_nesting(4, 4), "N must be at most 3"),
        (lambda: ring_nesting(4, 1, momentum=0.5), "whole number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ArgumentError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: multiplets(TwoSpeciesSpace(30, 2)),
        lambda: ring_nesting(40, 15),
        lambda: correlation_Q(TwoSpeciesSpace(10**5, 2), [1, 2, 3], "0" * 10**5, 1),
    ],
)
def test_what_cannot_fit_is_refused(call):
    with pytest.raises(TooLargeError, match="smaller K"):
        call()
