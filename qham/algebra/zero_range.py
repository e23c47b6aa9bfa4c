"""Sites that hold any number of particles, beside one counter: the paper's section 3."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from qham.algebra import deciding_states, ladders
from qham.algebra.chain import require_terms
from qham.algebra.coefficients import Coefficient, State, add_scaled, as_exact_rate, without_zeros
from qham.algebra.interface import Operator
from qham.algebra.ladders import COUNTER, Ladder
from qham.algebra.operator_space import OperatorSpace
from qham.algebra.operators import LocalSum
from qham.algebra.subspaces import Subspace
from qham.arguments import BOUNDARIES, as_choice, as_integer, is_sequence
from qham.bases.basis import Basis
from qham.bases.occupations import Occupations
from qham.bases.open_rods import OpenRods
from qham.bases.rods import EndTuple, Rods
from qham.errors import ArgumentError, TooLargeError
from qham.messages import counted, excerpt, format_count
from qham.runtime.progress import with_progress

_HIGHEST_LEVEL = 10**4  # A limit on the time, since the test for zero tries every lower one.


class ZeroRangeSpace(OperatorSpace):
    """Sites 1…`sites` with any number of particles each, and a counter. There is no cutoff.

    A state is the tuple of the occupations, with the counter's value as one more entry if it is
    used. As in the paper, a⁻ creates a particle and a⁺ annihilates one, with no factor √n.

    >>> from qham.algebra import ZeroRangeSpace, commutator
    >>> z = ZeroRangeSpace(sites=3)
    >>> z.a_plus(1) * z.a_minus(1), z.a_minus(1) * z.a_plus(1), commutator(z.x, z.x_minus)
    (1, m(1), -x-)
    >>> (z.a_plus(1) * z.a_minus(2) * z.x_plus).apply((2, 0, 1))
    {(1, 1, 1, 1): 1}
    """

    _arithmetic = ladders

    def __init__(self, sites: int) -> None:
        self.sites = as_integer("sites", sites, 1)
        self._freeze()

    def a_minus(self, site: int) -> Operator:
        """a⁻, which creates a particle."""
        return self._on_site(site, shift=1)

    def a_plus(self, site: int) -> Operator:
        """a⁺, which annihilates a particle."""
        return self._on_site(site, shift=-1)

    def m(self, site: int, least: int = 1) -> Operator:
        """1 if the site is occupied, or holds at least so many particles, and else 0."""
        return self._on_site(site, least=as_integer("least", least, 0, _HIGHEST_LEVEL))

    def n(self, site: int) -> Operator:
        """The number of particles on a site."""
        return self._on_site(site, power=1)

    @property
    def x(self) -> Operator:
        """The value of the counter."""
        return LocalSum(self, {(Ladder(COUNTER, power=1),): 1})

    @property
    def x_plus(self) -> Operator:
        """x₊, which adds 1 to the counter."""
        return LocalSum(self, {(Ladder(COUNTER, shift=1),): 1})

    @property
    def x_minus(self) -> Operator:
        """x₋, which takes 1 from the counter."""
        return LocalSum(self, {(Ladder(COUNTER, shift=-1),): 1})

    def H_zrp(self, p: Any, q: Any, *, boundary: str = "ring") -> Operator:
        """H^ZRP, for the gaps between rods. A particle hops left at rate p and right at rate q.

        >>> import sympy
        >>> from qham.algebra import ZeroRangeSpace
        >>> ZeroRangeSpace(2).H_zrp(*sympy.symbols("p q"), boundary="closed")
        p m(2) + q m(1) - p a-(1) a+(2) - q a+(1) a-(2)
        """
        require_terms(4 * self.sites, 2, f"H on {format_count(self.sites)} sites")
        rods = range(1, self._count_rods(boundary) + 1)
        hops = self.sum(hop for rod in rods for hop in self._hops(p, q, boundary, rod))
        return hops.summed() - hops

    def V(self, p: Any, q: Any, *, boundary: str = "ring", rod: int = 1) -> Operator:
        """V = p a⁻_{i−1} a⁺_i (1 − x₊) + q a⁺_{i−1} a⁻_i (1 − x₋), which counts the hops of a rod.

        Site i is the gap ahead of it: `rod` on a ring, and `rod` + 1 on a segment.
        """
        if not (count := self._count_rods(boundary)):
            raise ArgumentError("a segment with one gap has no rod; give at least two sites")
        right, left = self._hops(p, q, boundary, as_integer("rod", rod, 1, count))
        return right * (1 - self.x_plus) + left * (1 - self.x_minus)

    def H_extended(self, p: Any, q: Any, *, boundary: str = "ring", rod: int = 1) -> Operator:
        """H = H^ZRP + V, under which x is the displacement of a rod."""
        return self.H_zrp(p, q, boundary=boundary) + self.V(p, q, boundary=boundary, rod=rod)

    def without_counter(self, operator: Operator) -> Operator:
        """⟨s|operator|0⟩ on the counter alone, which leaves an operator on the sites.

        >>> from qham.algebra import ZeroRangeSpace
        >>> z = ZeroRangeSpace(2)
        >>> z.without_counter(-z.x * z.V(3, 1))
        3 a+(1) a-(2) - a-(1) a+(2)
        """
        return LocalSum(self, ladders.at_level(self._terms(operator), COUNTER, 0))

    def translated(self, operator: Operator, steps: int = 1) -> Operator:
        """The same formula, with every site moved round the ring to the right."""
        shift = as_integer("steps", steps, None)

        def moved(unit: Ladder) -> Ladder:
            position = COUNTER if unit.position == COUNTER else (unit.position + shift) % self.sites
            return unit._replace(position=position)

        terms = self._terms(operator).items()
        return LocalSum(self, {tuple(sorted(map(moved, units))): c for units, c in terms})

    def sector(self, particles: int, cutoff: int | None = None) -> Subspace:
        """The states with so many particles, in a `ZRP`'s order, and with x = −cutoff…cutoff."""
        basis = Occupations(self.sites, as_integer("particles", particles))
        name, reach = counted(basis.particles, "particle"), None
        if cutoff is not None:
            name += f", |x| ≤ {(reach := as_integer('cutoff', cutoff))}"
        return Subspace(
            self,
            name,
            basis.size * (2 * (reach or 0) + 1),
            functools.partial(_states, basis, reach),
            functools.partial(_is_state, basis, reach),
        )

    @property
    def full(self) -> Subspace:
        """An error, since the whole space cannot be listed."""
        raise ArgumentError(
            f"{self} has infinitely many states; choose some with on=, such as a sector(particles) "
            "or a model"
        )

    def as_word(self, word: Any) -> tuple[int, ...]:
        """A state of this space as a tuple, or an error."""
        if isinstance(word, EndTuple):
            raise ArgumentError(f"{word} holds the right ends of rods; give the gaps between them")
        entries = list(itertools.islice(word, self.sites + 2)) if is_sequence(word) else []
        if len(entries) - self.sites not in (0, 1):
            raise ArgumentError(
                f"a state of {self} is a tuple of {counted(self.sites, 'occupation')}, and then "
                f"perhaps the counter, not {excerpt(word)}"
            )
        occupations = (as_integer("an occupation", n) for n in entries[: self.sites])
        return (*occupations, *(as_integer("the counter", x, None) for x in entries[self.sites :]))

    def __reduce__(self) -> tuple[Any, ...]:
        return ZeroRangeSpace, (self.sites,)

    def __repr__(self) -> str:
        return f"ZeroRangeSpace(sites={self.sites})"

    def _on_site(self, site: int, **kind: int) -> Operator:
        return LocalSum(self, ladders.normalized(Ladder(self._as_site(site) - 1, **kind)))

    def _count_rods(self, boundary: str) -> int:
        return self.sites - (as_choice("boundary", boundary, BOUNDARIES) == "closed")

    def _hops(self, p: Any, q: Any, boundary: str, rod: int) -> tuple[Operator, Operator]:
        """A rod's hops right and left. Annihilating first matters if both its gaps are the same."""
        ahead = rod + (boundary == "closed")
        behind = ahead - 1 or self.sites
        return (
            as_exact_rate("p", p) * self.a_minus(behind) * self.a_plus(ahead),
            as_exact_rate("q", q) * self.a_minus(ahead) * self.a_plus(behind),
        )

    def _terms(self, operator: Operator) -> ladders.Terms:
        return dict(self.as_operator(operator).expand().terms)

    def _word_of(self, basis: Basis, state: Any) -> tuple[int, ...]:
        if isinstance(basis, Rods | OpenRods):
            raise ArgumentError(
                f"the states of this model are rods, and those of {self} are their gaps; "
                "give qham.to_zrp(model).target, or the tracer of a ring"
            )
        if isinstance(basis, Occupations) and basis.sites != self.sites:
            raise ArgumentError(f"the model has {counted(basis.sites, 'site')}, unlike {self}")
        return self.as_word(state)

    def _has(self, word: object) -> bool:
        try:
            return isinstance(word, tuple) and bool(self.as_word(word))
        except ArgumentError:
            return False

    def _summed(self, operator: Operator) -> Operator:
        with contextlib.suppress(TooLargeError):
            operator = operator.expand()
        return super()._summed(operator)

    def _start(self, operator: Operator, state: State) -> State:
        """A counter that is needed and not given starts at 0."""
        if not (_counts(operator) or any(len(word) > self.sites for word in state)):
            return state
        total: State = {}
        for word, weight in state.items():
            add_scaled(total, {(*word, 0)[: self.sites + 1]: weight})
        return without_zeros(total)

    def _deciding_words(self, operator: Operator, words: Subspace) -> tuple[Iterable[Any], int]:
        """A state that names no counter stands for all its values."""
        if not _counts(operator):
            return words, words.size
        values = deciding_states.deciding_levels(self._terms(operator), COUNTER)
        choices = ([(*w, x) for x in values] if len(w) == self.sites else [w] for w in words)
        return itertools.chain.from_iterable(choices), words.size * len(values)

    def _deciding_form(self, operator: Operator) -> Operator:
        return operator.expand()

    @with_progress
    def _survivor(self, operator: Operator) -> tuple[int, ...] | None:
        return deciding_states.survivor(self._terms(operator), self.sites)

    def _trace(self, operator: Operator) -> Coefficient:
        return operator.trace(self.full)

    def _require_within(self, other: Any) -> None:
        if not (isinstance(other, ZeroRangeSpace) and other.sites >= self.sites):
            raise ArgumentError(f"{excerpt(other)} lacks some of the sites of {self}")


def _counts(operator: Operator) -> bool:
    return COUNTER + 1 in operator.support


def _states(basis: Occupations, reach: int | None) -> Iterator[tuple[int, ...]]:
    if reach is None:
        return iter(basis)
    return ((*state, x) for state in basis for x in range(-reach, reach + 1))


def _is_state(basis: Occupations, reach: int | None, word: tuple[int, ...]) -> bool:
    occupations, counter = word[: basis.sites], word[basis.sites :]
    fits = not counter if reach is None else bool(counter) and abs(counter[0]) <= reach
    return fits and sum(occupations) == basis.particles
