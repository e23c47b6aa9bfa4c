"""Sections 5.1 and 5.2: the SEP and the ℓ-SEP in the operators of two-state sites."""

import itertools

import numpy as np
import sympy

from qham.algebra import (
    Chain,
    Identity,
    TwoSpeciesSpace,
    commutator,
    correlation_Q,
    exclusion_hamiltonian,
    mean_Q,
    total_spin,
)
from qham.verify import printed
from qham.verify.brute_force import evolved
from qham.verify.checks import Erratum, Finding, claim
from qham.verify.distances import ROUNDING, exact_distance, largest, relative_distance, worst
from qham.verify.settings import described, rods

_SITES = 6
_SEGMENT = f"segment L={_SITES} ℓ=1"


@claim("5.1", "s∓ = (σˣ ∓ iσʸ)/2, and n, v = (1 ∓ σᶻ)/2", Erratum(8, "s∓ = (σˣ ∓ σʸ)/2"))
def _pauli_matrices(ell: int) -> Finding:
    site = Chain(1)
    built = [operator(1).matrix() for operator in (site.s_minus, site.s_plus, site.n, site.v)]
    numbers = [(sympy.eye(2) + sign * printed.SIGMA_Z) / 2 for sign in (-1, 1)]
    mended, misprint = (
        largest(map(exact_distance, built, [*printed.ladders(unit), *numbers]))
        for unit in (sympy.I, 1)
    )
    return Finding("one site", mended, printed=misprint)


@claim("5.1", "H^SEP = Σ −s⁻s⁺ − s⁺s⁻ + vn + nv")
def _hamiltonian(ell: int) -> Finding:
    return _rod_hamiltonian.measure(1)


@claim("5.1", "S∓ = Σ s∓ and S³ = Σ (½ − n) generate SU(2) and commute with H^SEP")
def _symmetry(ell: int) -> Finding:
    chain = Chain(_SITES)
    H, (plus, minus, third) = exclusion_hamiltonian(chain), total_spin(chain)
    sides = [
        (commutator(plus, minus), 2 * third),
        (commutator(third, plus), plus),
        (commutator(third, minus), -minus),
        (2 * third, chain.sum(1 - 2 * chain.n(k) for k in range(1, _SITES + 1))),
        *((H * generator, generator * H) for generator in (plus, minus, third)),
    ]
    return Finding(_SEGMENT, worst(Identity("SU(2)", *pair, on="full") for pair in sides))


@claim("5.1", "d⟨n_k⟩/dt = ⟨n_{k−1}⟩ + ⟨n_{k+1}⟩ − 2⟨n_k⟩")
def _diffusion(ell: int) -> Finding:
    chain = Chain(_SITES)
    H, n = exclusion_hamiltonian(chain), chain.n
    equations = (
        Identity("diffusion", -n(k) * H, n(k - 1) + n(k + 1) - 2 * n(k), on="full", summed=True)
        for k in range(2, _SITES)
    )
    return Finding(_SEGMENT, worst(equations))


@claim("5.1", "a k-point function follows from k particles")
def _few_particles(ell: int) -> Finding:
    return _duality.measure(1)


@claim("5.2", "H^ℓ-SEP = Σ n⋯n (−s⁻s⁺ − s⁺s⁻ + vn + nv), between sites k and k + ℓ")
def _rod_hamiltonian(ell: int) -> Finding:
    segment = rods(ell, 3, 3, 1, 1, "closed")
    chain, words = Chain(segment.L), list(map(segment.basis.word, segment.basis))
    forms = printed.rod_hamiltonian(chain, ell), exclusion_hamiltonian(chain, ell)
    H = segment.hamiltonian(exact=True)
    return Finding(described(segment), largest(exact_distance(f.matrix(words), H) for f in forms))


@claim("5.4", "⟨Q_k⟩ diffuses, and a product of m of them follows from m particles")
def _duality(ell: int) -> Finding:
    segment, t = rods(ell, 4, 3, 1, 1, "closed"), 0.8
    space, start = TwoSpeciesSpace(7, ell), "A" * (3 * ell) + "00" + "A" * ell + "0"
    words = list(map(segment.basis.word, segment.basis))
    later = evolved(segment.hamiltonian(), np.array(words) == start, t)
    is_rod = np.array([list(word.replace("A" * ell, "A")) for word in words]) == "A"
    residuals = [relative_distance(mean_Q(space, start, t), later @ is_rod)]
    for labels in itertools.accumulate([[2], [5], [6]]):
        expected = later @ is_rod[:, np.subtract(labels, 1)].all(axis=1)
        residuals.append(relative_distance(correlation_Q(space, labels, start, t), expected))
    return Finding(f"{described(segment)}, t={t}", largest(residuals), ROUNDING)
