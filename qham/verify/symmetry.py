"""Sections 5.3 and 5.4: the A/B space, the maps P and Pᵗ, and the hidden SU(2) symmetry."""

import collections
import dataclasses
import itertools
from collections.abc import Iterable

import numpy as np
import sympy

from qham.algebra import (
    Chain,
    Identity,
    Operator,
    TwoSpeciesSpace,
    driven_identities,
    identities,
    multiplets,
    ring_nesting,
)
from qham.analysis.spectrum import spectrum
from qham.verify import printed
from qham.verify.checks import Erratum, Finding, claim
from qham.verify.distances import ROUNDING, exact_distance, largest, relative_distance, worst
from qham.verify.settings import P, Q, rods

_K = 4
_ON_ALL_WORDS = Erratum(10, "the subspace; here on all words", needs_rods=True)


@claim("5.3", "the 3×3 matrices of s^{A±}, s^{B±}, n^A and n^B, and v = 1 − n^A − n^B")
def _site_matrices(ell: int) -> Finding:
    site = Chain(1, "0AB")
    residuals = [
        exact_distance(getattr(site, name)(1, species).matrix(), matrix)
        for (name, species), matrix in printed.SITE_MATRICES.items()
    ]
    vacancy = Identity("v", site.v(1), 1 - site.n(1, "A") - site.n(1, "B"), on="full")
    return Finding("one site", largest([*residuals, worst([vacancy])]))


@claim("5.3", "ℳ holds the words with a + v = b, and 𝒟 those of dimers with v = b")
def _subspaces(ell: int) -> Finding:
    space = TwoSpeciesSpace(3, 2)
    ending = [word for word in space.full if "B" not in word.rstrip("B")]
    monomers = {word for word in ending if word.count("A") + word.count("0") == word.count("B")}
    paired = (word for word in ending if "A" not in word.replace("AA", ""))
    dimers = {word for word in paired if word.count("0") == word.count("B")}
    strays = len(monomers ^ set(space.monomers)) + len(dimers ^ set(space.rods))
    return Finding("K=3, stated for ℓ=2", strays)


@claim("5.3", "H^d and H^m are the generators of the closed segments")
def _hamiltonians(ell: int) -> Finding:
    space, residuals = TwoSpeciesSpace(_K, ell), []
    for H, words in ((space.H_rod, space.rods), (space.H_monomer, space.monomers)):
        segments = (rods(words.length, N, _K - N, 1, 1, "closed") for N in range(_K + 1))
        blocks = sympy.diag(*(segment.hamiltonian(exact=True) for segment in segments))
        residuals.append(exact_distance(H.matrix(words), blocks))
    return Finding(_described(space), largest(residuals))


@claim("5.3", "the nine terms of P_ij exchange two sites")
def _permutation(ell: int) -> Finding:
    chain = Chain(3, "0AB")
    forms = printed.permutation(chain, 3, 1), chain.permutation(3, 1)
    images = {word: [word[::-1]] for word in chain.full}
    return Finding("sites 3 and 1", largest(_against_words(form, images) for form in forms))


@claim("5.3", "the products P and Pᵗ map ZRP-equivalent states onto each other")
def _maps(ell: int) -> Finding:
    space = TwoSpeciesSpace(_K, ell)
    pairs = [(_padded(space, row, ell), _padded(space, row, 1)) for row in _rows()]
    down = _against_words(space.P, {long: [short] for long, short in pairs})
    up = _against_words(space.Pt, {short: [long] for long, short in pairs})
    return Finding(_described(space), largest([down, up]))


@claim("5.3", "beyond the paper: Pᵗ is P's transpose between ℳ and 𝒟")
def _transpose(ell: int) -> Finding:
    space = TwoSpeciesSpace(_K, ell)
    up, down = space.Pt.matrix("monomers", into="rods"), space.P.matrix("rods", into="monomers")
    return Finding(_described(space), exact_distance(up, down.T))


@claim("5.3", "PᵗP = 1 on 𝒟, and PPᵗ = 1 on ℳ", _ON_ALL_WORDS)
def _inverse(ell: int) -> Finding:
    return _only_on_subspace(ell, "Pt P", "P Pt")


@claim("5.3", "S̃⁻ = PᵗS⁻P makes each hole a rod in turn, and S̃⁺ each rod a hole")
def _ladders(ell: int) -> Finding:
    space, residuals = TwoSpeciesSpace(_K, ell), []
    for ladder, old, new in ((space.S_minus, "0", "A"), (space.S_plus, "A", "0")):
        images = {
            _padded(space, row, ell): [
                _padded(space, row[:k] + new + row[k + 1 :], ell)
                for k in range(_K)
                if row[k] == old
            ]
            for row in _rows()
        }
        residuals.append(_against_words(ladder, images))
    return Finding(_described(space), largest(residuals))


@claim("5.3", "S̃⁺, S̃⁻ and S̃³ generate SU(2) on 𝒟", _ON_ALL_WORDS)
def _algebra(ell: int) -> Finding:
    return _only_on_subspace(ell, "[S_plus, S_minus]", "[S_3,")


@claim(
    "5.3",
    "[H, S̃] = 0 on closed segments of equal K",
    Erratum(9, "the boundary; here that ring spectra nest", needs_rods=True),
)
def _commutation(ell: int) -> Finding:
    space = TwoSpeciesSpace(_K, ell)
    fewer, more = (spectrum(rods(ell, N, _K - N, 1, 1)) for N in (1, 2))
    lacking = _farthest(fewer, more)
    return Finding(_described(space), worst(_named(space, "[H_rod,")), ROUNDING, lacking)


@claim("5.3", "the spectra of the closed segments are made of SU(2) multiplets")
def _multiplets(ell: int) -> Finding:
    space, energies = TwoSpeciesSpace(_K + 1, ell), collections.defaultdict(list)
    for multiplet in multiplets(space):
        for _, N in multiplet.members:
            energies[N].append(multiplet.energy)
    residual = largest(
        relative_distance(sorted(energies[N]), spectrum(rods(ell, N, space.K - N, 1, 1, "closed")))
        for N in range(1, space.K)
    )
    return Finding(_described(space), residual, ROUNDING)


@claim(
    "5.3",
    "on rings, the spectrum of N < K/2 rods lies in that of N + 1 at zero momentum",
    Erratum(9, "the boundary; here at every momentum", needs_rods=True),
)
def _nesting(ell: int) -> Finding:
    K, N = 7, 2
    nestings = (ring_nesting(K, N, ell, momentum) for momentum in (0, 1))
    at_rest, moving = (_farthest(nesting.inner, nesting.outer) for nesting in nestings)
    return Finding(f"K={K} N={N} ℓ={ell}, p=q=1", at_rest, ROUNDING, moving)


@claim("5.3", "beyond the paper: for p ≠ q the symmetry is U_q(sl₂)")
def _driven(ell: int) -> Finding:
    space = TwoSpeciesSpace(_K, ell)
    return Finding(f"{_described(space)}, any rates", worst(driven_identities(space, P, Q)))


@claim("5.4", "P H^d = H^m P on 𝒟", _ON_ALL_WORDS)
def _intertwining(ell: int) -> Finding:
    return _only_on_subspace(ell, "P H_rod")


@claim(
    "5.4",
    "⟨s̃|ñ_k H = ⟨s̃|(2ñ_k − ñ_{k−1} − ñ_{k+1}), with reflecting ends",
    Erratum(11, "⟨s̃|(ñ_{k−1} − ñ_{k+1} + 2ñ_k)"),
)
def _diffusion(ell: int) -> Finding:
    space = TwoSpeciesSpace(_K, ell)
    n = {k: space.n_tilde(min(max(k, 1), _K)) for k in range(_K + 2)}

    def equation(k: int, right: Operator) -> Identity:
        return Identity("diffusion", n[k] * space.H_rod, right, summed=True)

    mended = worst(equation(k, 2 * n[k] - n[k - 1] - n[k + 1]) for k in range(1, _K + 1))
    misprint = worst([equation(2, printed.diffusion_term(space, 2))])
    return Finding(_described(space), mended, printed=misprint)


@claim("5.4", "for dimers, the printed Q_k is ñ_k on 𝒟, which is thus diagonal there")
def _dimer_labels(ell: int) -> Finding:
    space = TwoSpeciesSpace(_K + 1, 2)
    return Finding(f"K={space.K}, stated for ℓ=2", _against_labels(space, shortfall=1))


@claim(
    "5.4",
    "Q_k = ñ_k on 𝒟 for any ℓ, with S_r up to k + (ℓ−1)α − 1",
    Erratum(12, "up to k + (ℓ−1)α − ℓ", needs_rods=True),
)
def _labels(ell: int) -> Finding:
    space = TwoSpeciesSpace(_K, ell)
    mended = largest([_against_labels(space, shortfall=1), worst(_named(space, "Q("))])
    return Finding(_described(space), mended, printed=_against_labels(space, shortfall=ell))


def _described(space: TwoSpeciesSpace) -> str:
    return f"K={space.K} ℓ={space.ell}"


def _rows() -> Iterable[str]:
    return map("".join, itertools.product("0A", repeat=_K))


def _padded(space: TwoSpeciesSpace, row: str, length: int) -> str:
    return row.replace("A", "A" * length).ljust(space.sites, "B")


def _against_words(operator: Operator, images: dict[str, list[str]]) -> float:
    """The largest miss of an operator that should take each word to the sum of its images."""
    misses = [0]
    for word, expected in images.items():
        image = collections.Counter(operator.apply(word))
        image.subtract(expected)
        misses += map(abs, image.values())
    return float(max(misses))


def _against_labels(space: TwoSpeciesSpace, shortfall: int) -> float:
    return worst(
        Identity("Q", printed.Q(space, k, shortfall), space.n_tilde(k))
        for k in range(1, space.K + 1)
    )


def _named(space: TwoSpeciesSpace, *starts: str) -> list[Identity]:
    return [identity for identity in identities(space) if identity.name.startswith(starts)]


def _only_on_subspace(ell: int, *starts: str) -> Finding:
    """Some identities on their subspace, and then on words outside it."""
    space = TwoSpeciesSpace(_K, ell)
    named = _named(space, *starts)
    misfit = worst(dataclasses.replace(identity, on=_strays(space)) for identity in named)
    return Finding(_described(space), worst(named), printed=misfit)


def _strays(space: TwoSpeciesSpace) -> list[str]:
    """Words outside ℳ and 𝒟, with no padding: only holes, or holes and a piece of a rod."""
    piece = "A" * (space.ell - 1)
    return ["0" * space.sites, piece.ljust(space.sites, "0"), "A".rjust(space.sites, "0")]


def _farthest(inner: Iterable[complex], outer: Iterable[complex]) -> float:
    """How far an eigenvalue of `inner` can be from all those of `outer`."""
    return float(np.abs(np.subtract.outer(list(inner), list(outer))).min(axis=1).max())
