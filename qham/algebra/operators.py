"""Operators on words: expanded local sums, and sums and products that are left as they stand."""

from __future__ import annotations

import contextlib
import copy
import functools
import itertools
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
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
from qham.algebra.matrices import exact_matrix, float_matrix
from qham.algebra.printing import LATEX, TEXT, Formula, describe
from qham.algebra.subspaces import Subspace, Where, WordSpace, as_chain
from qham.algebra.survivors import (
    SAMPLED_WORDS,
    random_words,
    survivor,
    survivor_of_terms,
    words_varying,
)
from qham.algebra.terms import Monomial, Terms
from qham.arguments import as_integer
from qham.errors import ArgumentError, TooLargeError, UndecidedError
from qham.expressions.zero import is_zero
from qham.messages import excerpt
from qham.runtime.memory import require_memory
from qham.runtime.progress import with_progress

if TYPE_CHECKING:
    import scipy.sparse
    import sympy

# `*` multiplies out up to this many pairs of terms, and leaves a longer product as it stands.
_EAGER_PAIRS = 1000
_MAX_TERMS = 10**6  # Some hundreds of megabytes.
_HIGHEST_POWER = 10**4  # A limit on the time, since a power is formed factor by factor.
# By this power it shows whether the coefficients grow, and it has cost little.
_TELLING_POWER = 8
_REMEMBERED_WORDS = 2**15  # For each named operator. More would trade memory for time.
_WORDS_BETWEEN_MEMORY_CHECKS = 2**18  # About 50 MB.
# Trying so few words is quick. With more, it pays to try multiplying out so many pairs of terms.
_FEW_WORDS, _PAIRS_WORTH_EXPANDING = 1000, 200_000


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

    def __init__(self, chain: WordSpace) -> None:
        #: The `Chain` that made it. This module needs only its words.
        self.chain: Any = chain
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
        return exact_matrix(self.act, *self._spaces(on, into))

    def to_scipy(self, on: Where = "full", *, into: Where | None = None) -> scipy.sparse.csr_array:
        """`matrix`, in floats."""
        return float_matrix(self.act, *self._spaces(on, into))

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
        return add_up(self.chain, [(1, self), (1, operator_on(self.chain, other))])

    def __radd__(self, other: Any) -> Operator:
        return operator_on(self.chain, other) + self

    def __sub__(self, other: Any) -> Operator:
        return add_up(self.chain, [(1, self), (-1, operator_on(self.chain, other))])

    def __rsub__(self, other: Any) -> Operator:
        return operator_on(self.chain, other) - self

    def __neg__(self) -> Operator:
        return self * -1

    def __pos__(self) -> Operator:
        return self

    def __mul__(self, other: Any) -> Operator:
        if is_scalar(other):
            return add_up(self.chain, [(as_coefficient("a coefficient", other), self)])
        other = operator_on(self.chain, other)
        if isinstance(self, LocalSum) and isinstance(other, LocalSum):
            left, right = len(self.terms), len(other.terms)
            if left * right <= max(_EAGER_PAIRS, left, right):
                return LocalSum(self.chain, arithmetic.multiply(self.terms, other.terms))
        return product_of(self.chain, [self, other])

    __rmul__ = __matmul__ = __mul__

    def __truediv__(self, other: Any) -> Operator:
        if is_zero(divisor := as_coefficient("the divisor of an operator", other)):
            raise ArgumentError("an operator cannot be divided by zero")
        return self * (Fraction(1) / divisor)

    def __pow__(self, exponent: Any) -> Operator:
        count = as_integer("the power of an operator", exponent, 0, _HIGHEST_POWER)
        power = self if count else operator_on(self.chain, 1)
        for done in range(1, count):
            if not isinstance(power, LocalSum):
                return product_of(self.chain, [power, *[self] * (count - done)])
            if done == _TELLING_POWER and isinstance(self, LocalSum):
                # Coefficients that have grown go on growing, and those of every power are kept.
                growth = _most_summands(power) - _most_summands(self)
                require_expansion(growth * count**2 // (2 * done), count, "an operator")
            power *= self
        return power

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Operator) and not is_scalar(other):
            return NotImplemented
        return survivor_anywhere(self - other) is None

    def __bool__(self) -> bool:
        return not self.is_zero

    def __repr__(self) -> str:
        return describe(_formula(self), self.chain, self.maps, TEXT)

    def latex(self) -> str:
        """The operator as LaTeX. A long one is cut short with dots."""
        return describe(_formula(self), self.chain, self.maps, LATEX)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"

    def _spaces(self, on: Where, into: Where | None) -> tuple[Subspace, Subspace]:
        """The columns and the rows, which are alike unless `into` or `maps` says otherwise."""
        source = self.chain.subspace(on)
        if into is None and self.label and (into := self.maps.get(source.name)):
            warnings.warn(
                f"{self.label[0]} maps the {source.name} to the {into}, so the rows of this matrix "
                f"are words of the {into}; pass into={into!r} to confirm",
                stacklevel=3,
            )
        return source, source if into is None else self.chain.subspace(into)

    def _remembered_image(self, word: str) -> State:
        if self._images is None:
            return self._image(word)
        if (image := self._images.get(word)) is None:
            if len(self._images) >= _REMEMBERED_WORDS:
                self._images.clear()
            image = self._images[word] = self._image(word)
        return image

    def moved_to(self, chain: WordSpace) -> Operator:
        """The same formula on a chain that has all of this one's sites and letters."""
        has_letters = set(self.chain.alphabet) <= set(as_chain(chain).alphabet)
        if chain.sites < self.chain.sites or not has_letters:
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
    def _moved(self, chain: WordSpace) -> Operator: ...


class LocalSum(Operator):
    """An operator that is multiplied out: a sum of products of site operators."""

    def __init__(self, chain: WordSpace, terms: Terms) -> None:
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

    def _moved(self, chain: WordSpace) -> Operator:
        return LocalSum(chain, self.terms)


class Sum(Operator):
    """A linear combination of operators, of which some are not multiplied out."""

    def __init__(self, chain: WordSpace, parts: list[tuple[Coefficient, Operator]]) -> None:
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

    def _moved(self, chain: WordSpace) -> Operator:
        return Sum(chain, [(scale, part.moved_to(chain)) for scale, part in self.parts])


class Product(Operator):
    """A product that is not multiplied out. Its factors act in turn, from the right."""

    def __init__(self, chain: WordSpace, factors: list[Operator]) -> None:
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

    def _moved(self, chain: WordSpace) -> Operator:
        return Product(chain, [factor.moved_to(chain) for factor in self.factors])


def add_up(chain: WordSpace, parts: Iterable[tuple[Coefficient, Operator]]) -> Operator:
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


def product_of(chain: WordSpace, operators: Iterable[Operator]) -> Operator:
    """The product as it stands, less any factors 1."""
    factors: list[Operator] = []
    for factor in operators:
        if isinstance(factor, Product) and not factor.label:
            factors += factor.factors
        elif not (isinstance(factor, LocalSum) and factor.terms == {(): 1}):
            factors.append(factor)
    if any(isinstance(factor, LocalSum) and not factor.terms for factor in factors):
        return LocalSum(chain, {})
    if len(factors) > 1:
        return Product(chain, factors)
    return factors[0] if factors else LocalSum(chain, {(): 1})


def operator_on(chain: WordSpace, value: Any) -> Operator:
    """`Chain.as_operator`."""
    if isinstance(value, Operator):
        chain._require_same(value.chain, "an operator")
        return value
    if not is_scalar(value):
        raise ArgumentError(
            f"expected an operator or a number, not {excerpt(value)}; "
            "to act on a word or a state use .apply()"
        )
    return LocalSum(chain, without_zeros({(): as_coefficient("a coefficient", value)}))


@with_progress
def survivor_anywhere(operator: Operator) -> str | None:
    """A word of the whole space that the operator does not annihilate."""
    chain, sites = operator.chain, sorted(operator.support)
    count = len(chain.alphabet) ** len(sites)
    if count > _FEW_WORDS and not isinstance(operator, LocalSum):
        with contextlib.suppress(UndecidedError):
            if word := survivor(operator.act, random_words(chain, SAMPLED_WORDS), SAMPLED_WORDS):
                return word
        with contextlib.suppress(TooLargeError):
            operator = operator.expand(_PAIRS_WORTH_EXPANDING)
    if isinstance(operator, LocalSum):
        return survivor_of_terms(operator.act, operator.terms, chain)
    return survivor(operator.act, words_varying(chain, sites), count)


def _formula(operator: Operator) -> Formula:
    if isinstance(operator, Product):
        return Formula(operator.label, True, factors=map(_formula, operator.factors))
    bare = isinstance(operator, LocalSum) and list(operator.terms.values()) == [1]
    return Formula(operator.label, bare, summands=_summands(operator))


def _summands(operator: Operator) -> Iterator[tuple[Coefficient, Formula | Monomial]]:
    for scale, part in operator.parts if isinstance(operator, Sum) else [(1, operator)]:
        if isinstance(part, LocalSum):
            yield from ((scale * c, units) for units, c in part.shortest_terms().items())
        else:
            yield scale, _formula(part)


def _most_summands(operator: LocalSum) -> int:
    return max(map(count_summands, operator.terms.values()), default=0)


def _too_many_terms(max_terms: int) -> TooLargeError:
    return TooLargeError(
        f"multiplying this operator out takes more than {max_terms:,} terms; "
        "apply it to words as it stands, or raise max_terms"
    )
