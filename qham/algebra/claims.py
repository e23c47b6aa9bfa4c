"""The identities of the A/B space, as objects that can be checked."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qham.algebra.coefficients import Coefficient
from qham.algebra.comparison import commutator
from qham.algebra.exclusion import bias
from qham.algebra.interface import Operator
from qham.algebra.subspaces import Where
from qham.algebra.two_species import TwoSpeciesSpace, as_space
from qham.algebra.zero_range import ZeroRangeSpace
from qham.arguments import to_sympy
from qham.expressions.zero import first_nonzero, vanishes
from qham.runtime.progress import Progress, with_progress

if TYPE_CHECKING:
    import sympy


@dataclass(frozen=True, eq=False)
class Identity:
    """The claim left = right on a subspace, or ⟨s|left = ⟨s|right if `summed`.

    ⟨s| is the row vector that sums the coefficients of all words.
    """

    name: str
    left: Operator
    right: Operator | int
    on: Where = "rods"
    summed: bool = False

    @with_progress
    def residual(self) -> sympy.Expr:
        """The largest magnitude among the entries of left − right, from every word: exactly 0 if
        the claim holds. Where an entry has symbols, it is the first such entry."""
        from qham.expressions.numbers import log_size

        numbers, others = set(), {}
        for entry in map(to_sympy, filter(None, self._entries())):
            if vanishes(entry) is not False:
                others[entry] = entry
            elif entry.is_number:
                numbers.add(entry)
            else:
                return entry
        if not numbers:
            # This raises if one of them is not proved to be zero.
            first_nonzero(others.items())
        size = abs if all(number.is_Rational for number in numbers) else log_size
        return abs(max(numbers, key=size, default=to_sympy(0)))

    def _entries(self) -> Iterator[Coefficient]:
        chain, residue = self.left.chain, self.left - self.right
        residue = residue.summed() if self.summed else residue
        if isinstance(chain, ZeroRangeSpace) and self.on == "full":
            # It has no largest entry, so the first that is not zero stands for them.
            found = chain._survivor(residue)
            yield from residue.apply(found).values() if found else ()
            return
        words, count = chain._deciding_words(residue, chain.subspace(self.on))
        with Progress(self.name, count, "words") as progress:
            for word in words:
                yield from residue.act({word: 1}).values()
                progress.advance()

    def __repr__(self) -> str:
        return f"<Identity {self.name} on {self.on!r}>"


def identities(space: TwoSpeciesSpace) -> list[Identity]:
    """Every identity behind the SU(2) symmetry of the closed ℓ-SEP.

    >>> from qham.algebra import TwoSpeciesSpace, identities
    >>> claims = identities(TwoSpeciesSpace(K=3, ell=2))
    >>> claims[2], {claim.residual() for claim in claims}
    (<Identity P H_rod = H_monomer P on 'rods'>, {0})
    """
    K, P, Pt, H = as_space(space).K, space.P, space.Pt, space.H_rod
    plus, minus, third = space.S_plus, space.S_minus, space.S_3
    labels = range(1, K + 1)
    Q = {k: space.Q(k) for k in labels}
    n = {k: space.n_tilde(k) for k in labels}

    def diffusion(k: int) -> Identity:
        before, after = max(k - 1, 1), min(k + 1, K)
        return Identity(
            f"<s| Q({k}) H_rod = <s| (2 Q({k}) - Q({before}) - Q({after}))",
            space.product([Q[k], H]),
            2 * Q[k] - Q[before] - Q[after],
            summed=True,
        )

    return [
        Identity("Pt P = 1", Pt * P, 1),
        Identity("P Pt = 1", P * Pt, 1, on="monomers"),
        Identity("P H_rod = H_monomer P", P * H, space.H_monomer * P),
        Identity("[S_plus, S_minus] = 2 S_3", commutator(plus, minus), 2 * third),
        *_symmetries(H, plus, minus, third),
        *(Identity(f"Q({k}) = n_tilde({k})", Q[k], n[k]) for k in labels),
        *map(diffusion, labels),
    ]


def driven_identities(space: TwoSpeciesSpace, p: Any, q: Any) -> list[Identity]:
    """Every identity behind the U_q(sl₂) symmetry of the closed ℓ-ASEP. Rates may be symbols."""
    driven, ratio = as_space(space).driven(p, q), bias(p, q)
    H, plus, minus, third = driven.H_rod, driven.S_plus, driven.S_minus, driven.S_3
    return [
        Identity("P H_rod = H_monomer P", space.P * H, driven.H_monomer * space.P),
        Identity(
            "(p/q - 1) (S_plus S_minus - (q/p) S_minus S_plus) = (p/q)^(2 S_3) - 1",
            (ratio - 1) * (plus * minus - minus * plus / ratio),
            driven.weight - 1,
        ),
        *_symmetries(H, plus, minus, third),
    ]


def _symmetries(H: Operator, plus: Operator, minus: Operator, third: Operator) -> list[Identity]:
    """What SU(2) and U_q(sl₂) have in common."""
    return [
        Identity("[S_3, S_plus] = S_plus", commutator(third, plus), plus),
        Identity("[S_3, S_minus] = -S_minus", commutator(third, minus), -minus),
        Identity("[H_rod, S_plus] = 0", commutator(H, plus), 0),
        Identity("[H_rod, S_minus] = 0", commutator(H, minus), 0),
        Identity("[H_rod, S_3] = 0", commutator(H, third), 0),
    ]
