"""The A/B space, in which rods and monomers share one chain and operators map between them."""

from __future__ import annotations

import bisect
import itertools
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from qham.algebra.chain import Chain
from qham.algebra.exclusion import Spin, bias, exclusion_hamiltonian, total_spin, weight
from qham.algebra.interface import Operator
from qham.algebra.padded import PaddedWords
from qham.arguments import as_integer
from qham.bases.basis import Basis
from qham.bases.rods import Rods
from qham.errors import ArgumentError
from qham.messages import excerpt, format_count
from qham.runtime.memory import require_memory

# Q_k has 2^(k−1) terms. Beyond this k, their common factors are pulled out.
_LAST_EXPANDED_Q = 10
# The factored form nests k deep, and Python's stack must hold it.
_LAST_Q = 100
_BYTES_PER_FACTOR = 8  # A pointer to a swap that is stored once.


@dataclass(frozen=True, eq=False)
class Driven:
    """The Hamiltonians for any p and q, and the U_q(sl₂) generators lifted to rods.

    `weight` is (p/q)^(2S̃³), and (p/q − 1)(S̃⁺S̃⁻ − (q/p) S̃⁻S̃⁺) = weight − 1 on the rods.
    """

    H_monomer: Operator
    H_rod: Operator
    S_plus: Operator
    S_minus: Operator
    S_3: Operator
    weight: Operator

    def __repr__(self) -> str:
        return f"<Driven operators of {self.H_rod.chain}: {', '.join(vars(self))}>"


class TwoSpeciesSpace(Chain):
    """The chain of ℓK sites over 0, A and B that holds every closed segment with K holes and rods.

    Its subspaces are "monomers" (ℳ) and "rods" (𝒟). Operators are built on first use.

    >>> from qham.algebra import TwoSpeciesSpace, commutator
    >>> space = TwoSpeciesSpace(K=4, ell=2)
    >>> space.P.apply("0AAAA0BB")
    {'0AA0BBBB': 1}
    >>> space.S_minus.apply("0AAAA0BB")
    {'0AAAAAAB': 1, 'AAAAAA0B': 1}
    >>> commutator(space.H_rod, space.S_minus).matrix("rods").is_zero_matrix
    True
    """

    def __init__(self, K: int, ell: int = 2) -> None:
        self.K, self.ell = as_integer("K", K, 1), as_integer("ell", ell, 1)
        self.monomer_chain = Chain(self.K, "0A")
        super().__init__(self.K * self.ell, "0AB")

    @cached_property
    def monomers(self) -> PaddedWords:
        """ℳ: K letters 0 or A, padded with B."""
        return PaddedWords(self, "monomers", self.K, 1)

    @cached_property
    def rods(self) -> PaddedWords:
        """𝒟: the same with each A written ℓ times."""
        return PaddedWords(self, "rods", self.K, self.ell)

    @property
    def subspace_names(self) -> tuple[str, ...]:
        """The subspaces that can be asked for by name."""
        return ("rods", "monomers", "full")

    def to_monomers(self, word: str) -> str:
        """What P does to a word of the rods, by rewriting its letters directly."""
        return self.monomers.from_occupations(self.rods.occupations(word))

    def to_rods(self, word: str) -> str:
        """What Pᵗ does to a word of the monomers, by rewriting its letters directly."""
        return self.rods.from_occupations(self.monomers.occupations(word))

    @cached_property
    def P(self) -> Operator:
        """Rods to monomers: Π_i [1 + ((s_n^{B−} s_n^{A+} Π_j P_{j,j−1})^(ℓ−1) − 1) n_i^A]."""
        n = self.sites
        to_padding = self.s_minus(n, "B") * self.s_plus(n, "A")
        brackets = (
            self._bracket(i, [to_padding, *reversed(self._swaps[i - 1 :])])
            for i in range(n - 1, 0, -1)
        )
        return self._map(self.product(brackets).named("P"), "rods", "monomers")

    @cached_property
    def Pt(self) -> Operator:
        """Monomers to rods. It is the transpose and the inverse of P only between ℳ and 𝒟."""
        n = self.sites
        from_padding = self.s_minus(n, "A") * self.s_plus(n, "B")
        brackets = (self._bracket(i, [*self._swaps[i - 1 :], from_padding]) for i in range(1, n))
        return self._map(self.product(brackets).named("Pt", "P^t"), "monomers", "rods")

    @cached_property
    def H_monomer(self) -> Operator:
        """Hᵐ, the SEP of the A particles."""
        return exclusion_hamiltonian(self).named("H_monomer", "H^m")

    @cached_property
    def H_rod(self) -> Operator:
        """Hᵈ, the ℓ-SEP of the A particles."""
        return exclusion_hamiltonian(self, self.ell).named("H_rod", "H^d")

    def embed(self, operator: Operator) -> Operator:
        """An operator of `monomer_chain`, the K two-state sites, with the label A added."""
        if isinstance(operator, Operator) and operator.chain == self.monomer_chain:
            return operator.moved_to(self)
        return self.as_operator(operator)

    def lift(self, operator: Operator) -> Operator:
        """Pᵗ O P, for a monomer operator O of this space or of `monomer_chain`.

        >>> from qham.algebra import TwoSpeciesSpace
        >>> space = TwoSpeciesSpace(K=3, ell=2)
        >>> space.lift(space.monomer_chain.permutation(1, 3)).apply("AA00BB")
        {'00AABB': 1}
        """
        return self.product([self.Pt, self.embed(operator), self.P])

    @cached_property
    def S_plus(self) -> Operator:
        """S̃⁺, which turns one rod into a hole, in every way."""
        return self._lifted_spin.S_plus

    @cached_property
    def S_minus(self) -> Operator:
        """S̃⁻, which turns one hole into a rod, in every way."""
        return self._lifted_spin.S_minus

    @cached_property
    def S_3(self) -> Operator:
        """S̃³, which is K/2 − N on the rods."""
        return self._lifted_spin.S_3

    @cached_property
    def casimir(self) -> Operator:
        """S̃² = S̃⁻S̃⁺ + S̃³(S̃³ + 1), which is S(S + 1) on a multiplet of spin S."""
        square = self.S_minus * self.S_plus + self.S_3 * (self.S_3 + 1)
        return square.named("casimir", r"\tilde S^2")

    def n_tilde(self, k: int) -> Operator:
        """ñ_k = Pᵗ n_k P: 1 if the k-th object from the left is a rod, and 0 if it is a hole."""
        k = as_integer("k", k, 1, self.K)
        return self.lift(self.n(k)).named(f"n_tilde({k})", rf"\tilde n_{{{k}}}")

    def Q(self, k: int, alpha: int | None = None) -> Operator:
        """The diagonal operator Q_k, or its part Q_k^α in which α rods precede the k-th object.

        >>> from qham.algebra import TwoSpeciesSpace
        >>> TwoSpeciesSpace(K=4, ell=2).Q(2)
        Q(2) = v(1) nA(2) + nA(1) nA(3)
        """
        k = as_integer("k", k, 1, self.K)
        if k > _LAST_Q:
            raise ArgumentError(
                f"Q_k is built as an operator up to k = {_LAST_Q}, not {k}; "
                "for its expectation at any k use mean_Q"
            )
        if alpha is None:
            alphas, label = range(k), (f"Q({k})", f"Q_{{{k}}}")
        else:
            alpha = as_integer("alpha", alpha, 0, k - 1)
            alphas, label = range(alpha, alpha + 1), (f"Q({k}, {alpha})", f"Q_{{{k}}}^{{{alpha}}}")
        build = self._expanded_Q if k <= _LAST_EXPANDED_Q else self._factored_Q
        diagonal = build(k, alphas).named(*label)
        # Transposing the factored form would reverse the order that makes it quick.
        diagonal.T = diagonal
        return diagonal

    def driven(self, p: Any, q: Any) -> Driven:
        """The Hamiltonians and the symmetry generators for rates p and q, which may be symbols.

        >>> from qham.algebra import TwoSpeciesSpace
        >>> TwoSpeciesSpace(K=2, ell=2).driven(p=3, q=1).S_minus.apply("00BB")
        {'0AAB': 3, 'AA0B': 1}
        """
        ratio = bias(p, q)
        self._require_maps()
        power = weight(self, self.K, {"0": ratio, "A": Fraction(1) / ratio})
        return Driven(
            exclusion_hamiltonian(self, 1, p, q).named("H_monomer", "H^m"),
            exclusion_hamiltonian(self, self.ell, p, q).named("H_rod", "H^d"),
            *self._lifted(total_spin(self.monomer_chain, p, q)),
            self.lift(power).named("weight", r"(p/q)^{2\tilde S^3}"),
        )

    def _word_of(self, basis: Basis, state: Any) -> str:
        """The rods or the monomers of a closed segment are padded."""
        if isinstance(basis, Rods) and not basis.ring and self.sites > basis.L:
            words = self.monomers if set(basis.lengths) == {1} else self.rods
            return words.embed(basis.word(state))
        return super()._word_of(basis, state)

    def __reduce__(self) -> tuple[Any, ...]:
        return TwoSpeciesSpace, (self.K, self.ell)

    def __repr__(self) -> str:
        return f"TwoSpeciesSpace(K={self.K}, ell={self.ell})"

    @cached_property
    def _swaps(self) -> list[Operator]:
        """P_{j,j−1} for j = 2…n."""
        self._require_maps()
        return [
            self.permutation(j, j - 1).named(f"P({j},{j - 1})", f"P_{{{j},{j - 1}}}")
            for j in range(2, self.sites + 1)
        ]

    def _require_maps(self) -> None:
        """Refuse P and Pᵗ, before any time goes into an operator that they are to lift."""
        require_memory(
            _BYTES_PER_FACTOR * self.ell * self.sites**2,
            f"the factors of P on {format_count(self.sites)} sites",
            "choose a smaller K or ell, or rewrite words with to_monomers and to_rods",
        )

    def _bracket(self, i: int, step: list[Operator]) -> Operator:
        return 1 + self.product([self.product(step * (self.ell - 1)) - 1, self.n(i)])

    def _map(self, operator: Operator, source: str, target: str) -> Operator:
        operator.maps = {source: target} if self.ell > 1 else {}
        return operator

    @cached_property
    def _lifted_spin(self) -> Spin:
        self._require_maps()
        return self._lifted(total_spin(self))

    def _lifted(self, spin: Spin) -> Spin:
        return Spin(
            self.lift(spin.S_plus).named("S_plus", r"\tilde S^+"),
            self.lift(spin.S_minus).named("S_minus", r"\tilde S^-"),
            self.lift(spin.S_3).named("S_3", r"\tilde S^3"),
        )

    def _expanded_Q(self, k: int, alphas: range) -> Operator:
        """Σ_α Σ_r (Π_i n_{r_i}) (Π_{s∈S_r} v_s) n_{k+(ℓ−1)α}, for rods with left ends r."""
        extra, terms = self.ell - 1, []
        for alpha in alphas:
            last = k + extra * alpha
            for places in itertools.combinations(range(1, k), alpha):
                r = [place + extra * i for i, place in enumerate(places)]
                holes = (place for place in range(1, k) if place not in places)
                S_r = [place + extra * bisect.bisect(places, place) for place in holes]
                terms.append(self.projector([*r, last, *S_r], "A" * (alpha + 1) + "0" * len(S_r)))
        return self.sum(terms)

    def _factored_Q(self, k: int, alphas: range) -> Operator:
        """The same sum by Horner's scheme. rest[α] is all that follows `placed` objects, α rods."""
        extra = self.ell - 1
        rest = [self.n(k + extra * alpha) if alpha in alphas else self.zero for alpha in range(k)]
        for placed in reversed(range(k - 1)):
            starts = [placed + extra * alpha + 1 for alpha in range(placed + 1)]
            rest = [
                self.product([rest[alpha], self.v(site)])
                + self.product([rest[alpha + 1], self.n(site)])
                for alpha, site in enumerate(starts)
            ]
        return rest[0]


def as_space(space: Any) -> TwoSpeciesSpace:
    """A TwoSpeciesSpace, or an error."""
    if not isinstance(space, TwoSpeciesSpace):
        raise ArgumentError(f"space must be like TwoSpeciesSpace(K=4, ell=2), not {excerpt(space)}")
    return space
