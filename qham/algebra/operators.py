"""Operators on words: expanded local sums, and sums and products that are left as they stand."""

from __future__ import annotations

import copy
import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from qham.algebra import terms as arithmetic
from qham.algebra.coefficients import (
    Coefficient,
    State,
    add_scaled,
    as_coefficient,
    count_summands,
    is_scalar,
    require_expansion,
    shown,
    without_zeros,
)
from qham.algebra.terms import Terms
from qham.arguments import as_integer
from qham.errors import ArgumentError, TooLargeError
from qham.expressions.zero import is_zero
from qham.runtime.memory import require_memory
from qham.runtime.progress import with_progress

if TYPE_CHECKING:
    import scipy.sparse
    import sympy

    from qham.algebra.chain import Chain
    from qham.algebra.subspaces import Where

# `*` multiplies out up to this many pairs of terms, and leaves a longer product as it stands.
_EAGER_PAIRS = 1000
_MAX_TERMS = 10**6
_HIGHEST_POWER = 10**4
# By this power it shows whether the coefficients grow, and it has cost little.
_TELLING_POWER = 8
_REMEMBERED_WORDS = 2**15
_WORDS_BETWEEN_MEMORY_CHECKS = 2**18


class Operator(ABC):
    """A linear map on the words of a `Chain`, with exact coefficients.

    Combine operators and numbers with `+`, `-`, `*` (the right factor acts first), `/` and `**`.
    `==` is exact equality on the whole space, and an operator is false if it is zero. What can be
    neither proved nor refuted raises `UndecidedError`.

    >>> from qham.algebra import Chain
    >>> chain = Chain(3)
    >>> hop = chain.s_plus(1) * chain.s_minus(2)
    >>> hop.apply("A0A")
    {'0AA': 1}
    >>> hop.T * hop == chain.n(1) * chain.v(2)
    True
    """

    __array_ufunc__ = None  # So that a NumPy number on the left defers to us.

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.label: tuple[str, str] | None = None
        self.maps: Mapping[str, str] = {}
        self._images: dict[str, State] | None = None

    def apply(self, state: str | Mapping[str, Any]) -> State:
        """The image of a word or of a {word: coefficient}, as a {word: coefficient}."""
        image = self.act(self.chain.as_state(state))
        return {word: shown(image[word]) for word in sorted(image)}

    def matrix(self, on: Where = "full", *, into: Where | None = None) -> sympy.SparseMatrix:
        """The exact matrix on a subspace: its name, a `Subspace`, or a list of words.

        Entry [i, j] is the coefficient of word i in the image of word j. An image that leaves the
        subspace (or `into`, if given) is an error: nothing is projected away.
        """
        from qham.algebra.matrices import exact_matrix

        return exact_matrix(self, on, into)

    def to_scipy(self, on: Where = "full", *, into: Where | None = None) -> scipy.sparse.csr_array:
        """`matrix`, in floats."""
        from qham.algebra.matrices import float_matrix

        return float_matrix(self, on, into)

    @with_progress
    def expand(self, max_terms: int = _MAX_TERMS) -> LocalSum:
        """The same operator multiplied out, unless a step would take more than `max_terms`."""
        return LocalSum(self.chain, self._expanded(as_integer("max_terms", max_terms, 1)))

    @with_progress
    def normal_form(self, max_terms: int = _MAX_TERMS) -> LocalSum:
        """The unique expanded form, in which each v is written as 1 less the number operators."""
        terms = self.expand(max_terms).normal_terms(max_terms)
        if terms is None:
            raise _too_many_terms(max_terms)
        return LocalSum(self.chain, terms)

    def named(self, text: str, latex: str | None = None) -> Operator:
        """The same operator, printed by name within others. It remembers the images of words."""
        twin = copy.copy(self)
        twin.__dict__.pop("T", None)
        twin.label = (text, text if latex is None else latex)
        # A few sites are read faster than a memory of whole words is kept.
        twin._images = None if isinstance(self, LocalSum) and len(self.support) <= 2 else {}
        return twin

    @functools.cached_property
    def T(self) -> Operator:
        """The transpose on the whole space."""
        transpose = self._transposed()
        if self.label:
            transpose = transpose.named(f"{self.label[0]}.T", rf"{{{self.label[1]}}}^{{\mathsf T}}")
        transpose.__dict__["T"] = self
        return transpose

    @property
    def is_zero(self) -> bool:
        """Whether the operator annihilates every word."""
        return self == 0

    @functools.cached_property
    def support(self) -> frozenset[int]:
        """The sites that appear in the operator as it is written."""
        return self._support()

    def act(self, state: State) -> State:
        """`apply` without checks or conversions, for loops over words known to be valid."""
        total: State = {}
        next_check = _WORDS_BETWEEN_MEMORY_CHECKS
        for word, weight in state.items():
            for result, coefficient in self._remembered_image(word).items():
                total[result] = total.get(result, 0) + weight * coefficient
            if len(total) > next_check:
                next_check *= 2
                require_memory(next_check * (200 + len(word)), "the image of this state")
        return without_zeros(total)

    def __add__(self, other: Any) -> Operator:
        return self.chain.sum([self, other])

    def __radd__(self, other: Any) -> Operator:
        return self.chain.sum([other, self])

    def __sub__(self, other: Any) -> Operator:
        return add_up(self.chain, [(1, self), (-1, self.chain.as_operator(other))])

    def __rsub__(self, other: Any) -> Operator:
        return self.chain.as_operator(other) - self

    def __neg__(self) -> Operator:
        return self * -1

    def __pos__(self) -> Operator:
        return self

    def __mul__(self, other: Any) -> Operator:
        if is_scalar(other):
            return add_up(self.chain, [(as_coefficient("a coefficient", other), self)])
        other = self.chain.as_operator(other)
        if (
            isinstance(self, LocalSum)
            and isinstance(other, LocalSum)
            and len(self.terms) * len(other.terms)
            <= max(_EAGER_PAIRS, len(self.terms), len(other.terms))
        ):
            return LocalSum(self.chain, arithmetic.multiply(self.terms, other.terms))
        return self.chain.product([self, other])

    __rmul__ = __matmul__ = __mul__

    def __truediv__(self, other: Any) -> Operator:
        if is_zero(divisor := as_coefficient("the divisor of an operator", other)):
            raise ArgumentError("an operator cannot be divided by zero")
        return self * (Fraction(1) / divisor)

    def __pow__(self, exponent: Any) -> Operator:
        count = as_integer("the power of an operator", exponent, 0, _HIGHEST_POWER)
        power = self if count else self.chain.identity
        for done in range(1, count):
            if not isinstance(power, LocalSum):
                return self.chain.product([power, *[self] * (count - done)])
            if done == _TELLING_POWER and isinstance(self, LocalSum):
                # Coefficients that have grown go on growing, and those of every power are kept.
                growth = _most_summands(power) - _most_summands(self)
                require_expansion(growth * count**2 // (2 * done), count, "an operator")
            power *= self
        return power

    def __eq__(self, other: object) -> bool:
        from qham.algebra.comparison import find_difference

        if not isinstance(other, Operator) and not is_scalar(other):
            return NotImplemented
        return find_difference(self, other) is None

    def __bool__(self) -> bool:
        return not self.is_zero

    def __repr__(self) -> str:
        from qham.algebra.printing import TEXT, describe

        return describe(self, TEXT)

    def latex(self) -> str:
        """The operator as LaTeX. A long one is cut short with dots."""
        from qham.algebra.printing import LATEX, describe

        return describe(self, LATEX)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"

    def _remembered_image(self, word: str) -> State:
        if self._images is None:
            return self._image(word)
        if (image := self._images.get(word)) is None:
            if len(self._images) >= _REMEMBERED_WORDS:
                self._images.clear()
            image = self._images[word] = self._image(word)
        return image

    def moved_to(self, chain: Chain) -> Operator:
        """The same formula on a chain that has all of this one's sites and letters."""
        from qham.algebra.chain import as_chain

        if as_chain(chain).sites < self.chain.sites or not set(self.chain.alphabet) <= set(
            chain.alphabet
        ):
            raise ArgumentError(f"{chain} lacks some of the sites or letters of {self.chain}")
        moved = self._moved(chain)
        return moved.named(*self.label) if self.label else moved

    @abstractmethod
    def _image(self, word: str) -> State: ...

    @abstractmethod
    def _expanded(self, max_terms: int) -> Terms: ...

    @abstractmethod
    def _transposed(self) -> Operator: ...

    @abstractmethod
    def _support(self) -> frozenset[int]: ...

    @abstractmethod
    def _moved(self, chain: Chain) -> Operator: ...


class LocalSum(Operator):
    """An operator that is multiplied out: a sum of products of site operators."""

    def __init__(self, chain: Chain, terms: Terms) -> None:
        super().__init__(chain)
        self.terms = terms

    def normal_terms(self, max_terms: int) -> Terms | None:
        """The terms of the normal form, or None if there are more than `max_terms`."""
        stream = arithmetic.normal_terms(self.terms, self.chain.alphabet, self.chain.blank)
        terms = dict(itertools.islice(stream, max_terms + 1))
        return terms if len(terms) <= max_terms else None

    def shortest_terms(self) -> Terms:
        """The terms as written, or those of the normal form if they are fewer."""
        normal = self.normal_terms(len(self.terms) - 1)
        return self.terms if normal is None else normal

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_action"}

    @functools.cached_property
    def _action(self) -> Callable[[str], State]:
        return arithmetic.action(self.terms)

    def _image(self, word: str) -> State:
        return self._action(word)

    def _expanded(self, max_terms: int) -> Terms:
        return self.terms

    def _transposed(self) -> Operator:
        return LocalSum(self.chain, arithmetic.transpose(self.terms))

    def _support(self) -> frozenset[int]:
        return frozenset(unit[0] + 1 for units in self.terms for unit in units)

    def _moved(self, chain: Chain) -> Operator:
        return LocalSum(chain, self.terms)


class Sum(Operator):
    """A linear combination of operators, of which some are not multiplied out."""

    def __init__(self, chain: Chain, parts: list[tuple[Coefficient, Operator]]) -> None:
        super().__init__(chain)
        self.parts = parts

    def _image(self, word: str) -> State:
        total: State = {}
        for scale, part in self.parts:
            add_scaled(total, part._remembered_image(word), scale)
        return total

    def _expanded(self, max_terms: int) -> Terms:
        total: Terms = {}
        for scale, part in self.parts:
            add_scaled(total, part._expanded(max_terms), scale)
            if len(total) > max_terms:
                raise _too_many_terms(max_terms)
        return without_zeros(total)

    def _transposed(self) -> Operator:
        return Sum(self.chain, [(scale, part.T) for scale, part in self.parts])

    def _support(self) -> frozenset[int]:
        return frozenset().union(*(part.support for _, part in self.parts))

    def _moved(self, chain: Chain) -> Operator:
        return Sum(chain, [(scale, part.moved_to(chain)) for scale, part in self.parts])


class Product(Operator):
    """A product that is not multiplied out. Its factors act in turn, from the right."""

    def __init__(self, chain: Chain, factors: list[Operator]) -> None:
        super().__init__(chain)
        self.factors = factors

    def _image(self, word: str) -> State:
        state: State = {word: 1}
        for factor in reversed(self.factors):
            if not (state := factor.act(state)):
                break
        return state

    def _expanded(self, max_terms: int) -> Terms:
        total: Terms = {(): 1}
        for factor in reversed(self.factors):
            terms = factor._expanded(max_terms)
            if len(terms) * len(total) > max_terms:
                raise _too_many_terms(max_terms)
            total = arithmetic.multiply(terms, total)
        return total

    def _transposed(self) -> Operator:
        return Product(self.chain, [factor.T for factor in reversed(self.factors)])

    def _support(self) -> frozenset[int]:
        return frozenset().union(*(factor.support for factor in self.factors))

    def _moved(self, chain: Chain) -> Operator:
        return Product(chain, [factor.moved_to(chain) for factor in self.factors])


def add_up(chain: Chain, parts: Iterable[tuple[Coefficient, Operator]]) -> Operator:
    """Σ scale · operator, with the expanded parts merged and repeated parts collected."""
    local: Terms = {}
    local_place = 0
    scales: dict[int, Coefficient] = {}
    others: dict[int, Operator] = {}
    for outer, whole in parts:
        for inner, part in whole.parts if type(whole) is Sum and not whole.label else [(1, whole)]:
            if isinstance(part, LocalSum):
                local_place = local_place if local else len(others)
                add_scaled(local, part.terms, outer * inner)
            else:
                others[id(part)] = part
                add_scaled(scales, {id(part): inner}, outer)
    merged = LocalSum(chain, without_zeros(local))
    kept = [(scale, others[key]) for key, scale in without_zeros(scales).items()]
    if not kept:
        return merged
    if merged.terms:
        kept.insert(local_place, (1, merged))
    return Sum(chain, kept)


def _most_summands(operator: LocalSum) -> int:
    return max(map(count_summands, operator.terms.values()), default=0)


def _too_many_terms(max_terms: int) -> TooLargeError:
    return TooLargeError(
        f"multiplying this operator out takes more than {max_terms:,} terms; "
        "apply it to words as it stands, or raise max_terms"
    )
