"""What the symmetry says of spectra: multiplets on a closed segment, and nesting on a ring."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qham.algebra.exclusion import total_spin
from qham.algebra.subspaces import require_words
from qham.algebra.two_species import TwoSpeciesSpace, as_space
from qham.arguments import DEFAULT_RTOL, as_integer
from qham.bases.basis import binomial
from qham.errors import ConvergenceError
from qham.messages import format_count
from qham.models.lasep import LSEP
from qham.runtime.memory import require_memory
from qham.runtime.precision import working_precision
from qham.runtime.progress import Progress, with_progress

if TYPE_CHECKING:
    import sympy

_BYTES_PER_DENSE_ENTRY = 64  # Room for eight matrices of floats, for the eigensolver.
# Roots are only put in order, by their values as floats.
_ROOT_BITS = 64


@dataclass(frozen=True)
class Multiplet:
    """An eigenvalue of H, shared by the 2·spin + 1 closed segments (L, N) in `members`."""

    energy: float | sympy.Expr
    spin: sympy.Rational
    members: tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Nesting:
    """The spectra of the rings with N and N + 1 rods at one momentum, and the eigenvalues of the
    first that the second lacks, counted with multiplicity."""

    inner: NDArray[Any]
    outer: NDArray[Any]
    missing: NDArray[Any]

    @property
    def nested(self) -> bool:
        """Whether the first spectrum lies in the second."""
        return not len(self.missing)


@with_progress
def multiplets(space: TwoSpeciesSpace, *, exact: bool = False) -> list[Multiplet]:
    """The whole spectrum of the closed ℓ-SEP with K holes and rods, by falling spin, then energy.

    >>> from qham.algebra import TwoSpeciesSpace, multiplets
    >>> for multiplet in multiplets(TwoSpeciesSpace(K=3, ell=2), exact=True):
    ...     print(multiplet)
    Multiplet(energy=0, spin=3/2, members=((3, 0), (4, 1), (5, 2), (6, 3)))
    Multiplet(energy=1, spin=1/2, members=((4, 1), (5, 2)))
    Multiplet(energy=3, spin=1/2, members=((4, 1), (5, 2)))
    """
    import sympy

    K = as_space(space).K
    _require_dense(binomial(K, K // 2), f"the multiplets for K = {K}")
    require_words(space)
    found = []
    with Progress("sorting multiplets", K // 2 + 1, "sectors") as progress:
        for fewest in range(K // 2 + 1):
            members = tuple((K + (space.ell - 1) * N, N) for N in range(fewest, K - fewest + 1))
            spin = sympy.Rational(K - 2 * fewest, 2)
            energies = (_exact_energies if exact else _float_energies)(space, fewest)
            found += [Multiplet(energy, spin, members) for energy in energies]
            progress.advance()
    return found


@with_progress
def ring_nesting(K: int, N: int, ell: int = 2, momentum: int = 0) -> Nesting:
    """Compare the ℓ-SEP on the rings of N and of N + 1 rods that have K holes and rods in all.

    On a ring of L sites, `momentum` m means the wave number 2πm/L. For N < K/2 the spectra nest
    at m = 0. For ℓ > 1 they do not at every m.

    >>> from qham.algebra import ring_nesting
    >>> ring_nesting(K=6, N=2, ell=2).nested, ring_nesting(K=6, N=2, ell=2, momentum=1).nested
    (True, False)
    """
    K, ell = as_integer("K", K, 1), as_integer("ell", ell, 1)
    N, momentum = as_integer("N", N, 0, K - 1), as_integer("momentum", momentum, None)
    outer, inner = (_ring_spectrum(K, rods, ell, momentum) for rods in (N + 1, N))
    missing, unmatched = [], outer.tolist()
    for energy in inner:
        partners = (e for e in unmatched if math.isclose(e, energy, rel_tol=2 * DEFAULT_RTOL))
        if (partner := next(partners, None)) is None:
            missing.append(energy)
        else:
            unmatched.remove(partner)
    return Nesting(inner, outer, np.array(missing))


def _float_energies(space: TwoSpeciesSpace, N: int) -> list[float]:
    """The eigenvalues of Hᵈ on the states of N rods that S̃⁺ annihilates."""
    H = space.H_rod.to_scipy(space.rods.sector(N))
    if N == 0:
        return [float(H[0, 0])]
    # The rods and the monomers are listed alike, so S̃⁺ has the matrix of S⁺, which is quicker.
    remove = total_spin(space).S_plus.to_scipy(
        space.monomers.sector(N), into=space.monomers.sector(N - 1)
    )
    # S⁻S⁺ has whole eigenvalues.
    values, vectors = np.linalg.eigh((remove.T @ remove).toarray())
    return list(_energies_within(H, vectors[:, values < 0.5]).tolist())


def _exact_energies(space: TwoSpeciesSpace, N: int) -> list[sympy.Expr]:
    """The eigenvalues that N rods have beyond those of N − 1, as algebraic numbers."""
    import flint
    import sympy

    def characteristic(rods: int) -> Any:
        rows = space.H_rod.matrix(space.rods.sector(rods)).tolist()
        return flint.fmpz_mat([[int(entry) for entry in row] for row in rows]).charpoly()

    # This division raises unless it is exact.
    new = characteristic(N) / characteristic(N - 1) if N else characteristic(N)
    ranked = []
    for factor, multiplicity in new.factor()[1]:
        polynomial = sympy.Poly([int(c) for c in reversed(factor.coeffs())], sympy.Symbol("x"))
        # SymPy numbers real roots upward, and FLINT is much the quicker to locate them.
        with working_precision(_ROOT_BITS):
            places = sorted(float(root.real) for root, _ in factor.complex_roots())
        for index, place in enumerate(places):
            ranked += [(place, sympy.rootof(polynomial, index))] * multiplicity
    return [root for _, root in sorted(ranked, key=lambda pair: pair[0])]


def _ring_spectrum(K: int, N: int, ell: int, momentum: int) -> NDArray[Any]:
    from qham.analysis.spectrum import spectrum

    ring = LSEP(L=K + (ell - 1) * N, N=N, ell=ell)
    _require_dense(ring.basis.size // ring.L, f"the ring of {N} rods on {ring.L} sites")
    return spectrum(ring, momentum=momentum)


def _energies_within(H: Any, basis: NDArray[Any]) -> NDArray[Any]:
    """The eigenvalues of a symmetric H in an invariant subspace, vouched for by their residuals."""
    energies, mixing = np.linalg.eigh(basis.T @ (H @ basis))
    vectors = basis @ mixing
    errors = np.linalg.norm(H @ vectors - vectors * energies, axis=0)
    if (errors > DEFAULT_RTOL * energies).any():
        raise ConvergenceError(
            f"the eigenvalues are known only to within {errors.max():.1e}, which is more than "
            f"{DEFAULT_RTOL:g} of the smallest; choose a smaller K"
        )
    return np.asarray(energies)


def _require_dense(size: int, what: str) -> None:
    from flint import fmpz

    # Python would take seconds to square a count of a million digits.
    require_memory(
        int(fmpz(size) ** 2) * _BYTES_PER_DENSE_ENTRY,
        f"{what}, with a dense matrix of {format_count(size)} rows,",
        "choose a smaller K",
    )
