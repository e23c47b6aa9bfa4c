"""What every operator offers. Its space builds the results, from the classes in `operators`."""

from __future__ import annotations

import copy
import functools
import sys
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from qham.algebra import diagonal, matrices
from qham.algebra.coefficients import (
    Coefficient,
    State,
    Word,
    as_coefficient,
    is_scalar,
    shown,
    tidy,
    without_zeros,
)
from qham.algebra.diagonal import Terms
from qham.algebra.printing import LATEX, TEXT, Formula, describe, ket
from qham.algebra.refusals import Refusals
from qham.algebra.subspaces import Subspace, Where
from qham.algebra.substitution import Substitution, read_substitutions
from qham.analysis.exact_operator import Entries, ExactOperator
from qham.arguments import as_integer, is_symbolic
from qham.errors import ArgumentError, TooLargeError, UnsupportedError
from qham.expressions.zero import is_zero
from qham.messages import excerpt
from qham.runtime.memory import require_memory
from qham.runtime.progress import with_progress

if TYPE_CHECKING:
    import scipy.sparse
    import sympy

MAX_TERMS = 10**6  # Some hundreds of megabytes.
_HIGHEST_POWER = 10**4  # A limit on the time, since a power is formed factor by factor.
_REMEMBERED_WORDS = 2**15  # For each named operator. More would trade memory for time.
_WORDS_BETWEEN_MEMORY_CHECKS = 2**18  # About 50 MB.
# The method behind each of NumPy's functions, for an operator in the first place and in the second.
_UFUNCS = {
    "add": ("__add__", "__radd__"),
    "subtract": ("__sub__", "__rsub__"),
    "multiply": ("__mul__", "__rmul__"),
    "divide": ("__truediv__", "__rtruediv__"),
    "power": ("__pow__", "__rpow__"),
    "equal": ("__eq__", "__eq__"),
    "not_equal": ("__ne__", "__ne__"),
    "exp": ("exp",),
}


class Operator(Refusals, ExactOperator):
    """A linear map on the states of a `Chain` or a `ZeroRangeSpace`, with exact coefficients.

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
    >>> (2 ** chain.n(1) * hop * 2 ** -chain.n(1)).expand()
    1/2 s+(1) s-(2)
    """

    #: For a commutator, its two sides, whose size sets that of its rounding.
    _cancelled: tuple[Operator, ...] = ()

    def __init__(self, chain: Any) -> None:
        #: The space that made it.
        self.chain: Any = chain
        self.label: tuple[str, str] | None = None
        self.maps: Mapping[str, str] = {}
        self._images: dict[Word, State] | None = None

    def apply(self, state: Any) -> State:
        """The image of a word or of a {word: coefficient}, as a {word: coefficient}."""
        image = self.act(self.chain._start(self, self.chain.as_state(state)))
        return {word: shown(image[word]) for word in sorted(image)}

    def matrix(self, on: Where = "full", *, into: Where | None = None) -> sympy.SparseMatrix:
        """The exact matrix on a subspace: its name, a `Subspace`, a list of words, or a model.

        Entry [i, j] is the coefficient of word i in the image of word j. An image that leaves the
        subspace (or `into`, if given) is an error: nothing is projected away.
        """
        return matrices.exact_matrix(self.act, *self._spaces(on, into))

    def to_scipy(self, on: Where = "full", *, into: Where | None = None) -> scipy.sparse.csr_array:
        """`matrix`, in floats."""
        return matrices.float_matrix(self.act, *self._spaces(on, into))

    @with_progress
    def diagonal(self, on: Where = "full") -> list[Any]:
        """Its value on each word of a subspace, where it must be diagonal."""
        return list(map(shown, matrices.diagonal(self.act, self.chain._listed(on))))

    @with_progress
    def trace(self, on: Where = "full") -> Any:
        """The trace on the whole space, or on a subspace that the operator does not leave."""
        if isinstance(on, str) and on == "full":
            return shown(self.chain._trace(self))
        entries, size = self._entries(on)
        return shown(tidy(sum(entries.get((k, k), 0) for k in range(size))))

    @with_progress
    def expand(self, max_terms: int = MAX_TERMS) -> Any:
        """The same operator multiplied out, unless a step would take more than `max_terms`."""
        return self.chain._from_terms(self._expanded(as_integer("max_terms", max_terms, 1)))

    @with_progress
    def normal_form(self, max_terms: int = MAX_TERMS) -> Any:
        """The unique expanded form, in which each v is written as 1 less the number operators."""
        terms = self.expand(max_terms).normal_terms(max_terms)
        if terms is None:
            raise too_many_terms(max_terms)
        return self.chain._from_terms(terms)

    def named(self, text: str, latex: str | None = None) -> Operator:
        """The same operator, printed by name within others. It remembers the images of words."""
        twin = copy.copy(self)
        twin.__dict__.pop("T", None)
        twin.label = (text, text if latex is None else latex)
        twin._images = {} if self._is_worth_remembering() else None
        return twin

    @functools.cached_property
    def T(self) -> Operator:
        """The transpose on the whole space."""
        transpose = self._transposed()
        if self.label:
            transpose = transpose.named(f"{self.label[0]}.T", rf"{{{self.label[1]}}}^{{\mathsf T}}")
        transpose.__dict__["T"] = self
        return transpose

    def summed(self) -> Operator:
        """The diagonal operator D with ⟨s|D = ⟨s|self, where ⟨s| sums over all states.

        >>> from qham.algebra import ZeroRangeSpace
        >>> ZeroRangeSpace(sites=2).a_plus(2).summed()
        m(2)
        """
        return self.chain._summed(self)

    @with_progress
    def subs(self, *values: Any, **names: Any) -> Operator:
        """With values for its symbols: a dict, put in all at once, or `old, new`, or such pairs."""
        if names:
            raise ArgumentError("subs takes no keywords; give SymPy symbols, as in subs({p: 1})")
        return functools.reduce(Operator._with_values, read_substitutions(values), self)

    @with_progress
    def diff(self, symbol: Any, order: int = 1) -> Operator:
        """The derivative by a SymPy symbol."""
        if not (is_symbolic(symbol) and (symbol.is_Symbol or symbol.is_Indexed)):
            raise ArgumentError(f"diff needs a SymPy symbol, not {excerpt(symbol)}")
        result = self
        for _ in range(as_integer("order", order, 0, _HIGHEST_POWER)):
            constant = result.free_symbols.isdisjoint(symbol.free_symbols)
            result = self.chain.zero if constant else result._derivative(symbol)
        return result

    def exp(self) -> Operator:
        """The exponential of a diagonal operator. `q ** operator` has any other base."""
        import sympy

        return self._exponential(sympy.E)

    def inverse(self) -> Operator:
        """The inverse of a diagonal operator, which `** -1` and `/` also take."""
        return self._diagonal_power(-1)

    @property
    def is_zero(self) -> bool:
        """Whether the operator annihilates every word."""
        return self == 0

    @functools.cached_property
    def support(self) -> frozenset[int]:
        """The sites that appear in the operator as it is written, with 0 for a counter."""
        return self._support()

    @functools.cached_property
    def free_symbols(self) -> frozenset[Any]:
        """The SymPy symbols that appear in the operator as it is written."""
        held = (getattr(part, "free_symbols", ()) for part in self._constituents())
        return frozenset().union(*held)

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
        return self.chain._add_up([(1, self), (1, self.chain.as_operator(other))])

    def __radd__(self, other: Any) -> Operator:
        return self.chain.as_operator(other) + self

    def __sub__(self, other: Any) -> Operator:
        return self.chain._add_up([(1, self), (-1, self.chain.as_operator(other))])

    def __rsub__(self, other: Any) -> Operator:
        return self.chain.as_operator(other) - self

    def __neg__(self) -> Operator:
        return self * -1

    def __pos__(self) -> Operator:
        return self

    def __mul__(self, other: Any) -> Operator:
        if is_scalar(other):
            return self.chain._add_up([(as_coefficient("a coefficient", other), self)])
        return self._times(self.chain.as_operator(other))

    __rmul__ = __matmul__ = __rmatmul__ = __mul__

    def __truediv__(self, other: Any) -> Operator:
        if isinstance(other, Operator):
            return self * other.inverse()
        if is_zero(divisor := as_coefficient("the divisor of an operator", other)):
            raise ArgumentError("an operator cannot be divided by zero")
        return self * (Fraction(1) / divisor)

    def __rtruediv__(self, other: Any) -> Operator:
        return self.chain.as_operator(other) / self

    def __pow__(self, exponent: Any, modulus: Any = None) -> Operator:
        if modulus is not None or isinstance(exponent, Operator):
            raise UnsupportedError("the power of an operator must be a number")
        value = as_coefficient("the power of an operator", exponent)
        if type(value) is not int or value < 0:
            return self._diagonal_power(value)
        count = as_integer("the power of an operator", exponent, 0, _HIGHEST_POWER)
        return self._whole_power(count) if count else self.chain.identity

    def __rpow__(self, base: Any) -> Operator:
        # Before Python 3.12.5, Fraction.__pow__ rounds itself to a float and then calls this.
        if (caller := sys._getframe(1)).f_code is getattr(Fraction.__pow__, "__code__", None):
            base = caller.f_locals[caller.f_code.co_varnames[0]]
        return self._exponential(as_coefficient("the base of a power", base))

    def __eq__(self, other: object) -> bool:
        if matrices.is_matrix(other):
            raise UnsupportedError(
                "compare an operator and a matrix with qham.testing.assert_equal"
            )
        if not isinstance(other, Operator) and not is_scalar(other):
            return NotImplemented
        return self.chain._survivor(self - other) is None

    if not TYPE_CHECKING:
        # A class with its own == would lose it.
        __hash__ = Refusals.__hash__

    def __bool__(self) -> bool:
        return not self.is_zero

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        """NumPy calls this for `np.exp(operator)`, and for one of its numbers on the left."""
        others = [x[()] if hasattr(x, "ndim") else x for x in inputs]
        arrays = any(getattr(other, "ndim", 0) for other in others)
        if arrays or options or method != "__call__" or ufunc.__name__ not in _UFUNCS:
            raise UnsupportedError(
                f"NumPy's {ufunc.__name__} does not take an operator{' and an array' * arrays}; "
                "use its to_scipy() or apply(), or compare with qham.testing.assert_equal"
            )
        del others[place := int(inputs[0] is not self)]
        return getattr(self, _UFUNCS[ufunc.__name__][place])(*others)

    def __repr__(self) -> str:
        return describe(self._formula(), self.chain, self.maps, TEXT)

    def latex(self) -> str:
        """The operator as LaTeX. A long one is cut short with dots."""
        return describe(self._formula(), self.chain, self.maps, LATEX)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"

    def moved_to(self, chain: Any) -> Operator:
        """The same formula on a space that has all of this one's sites and letters."""
        self.chain._require_within(chain)
        moved = self._moved(chain)
        return moved.named(*self.label) if self.label else moved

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

    def _entries(self, on: Where) -> tuple[Entries, int]:
        words = self.chain.subspace(on)
        return matrices.entries_of(self.act, words, words), words.size

    def _remembered_image(self, word: Word) -> State:
        if self._images is None:
            return self._image(word)
        if (image := self._images.get(word)) is None:
            if len(self._images) >= _REMEMBERED_WORDS:
                self._images.clear()
            image = self._images[word] = self._image(word)
        return image

    def _is_worth_remembering(self) -> bool:
        return True

    def _with_values(self, values: Substitution) -> Operator:
        return self if values.symbols.isdisjoint(self.free_symbols) else self._substituted(values)

    def _times(self, other: Operator) -> Operator:
        return self.chain.product([self, other])

    def _whole_power(self, count: int) -> Operator:
        return self.chain.product([self] * count) if count > 1 else self

    @with_progress
    def _exponential(self, base: Coefficient) -> Operator:
        terms = self._diagonal_terms("an exponent")
        factors = diagonal.exponential_factors(self.chain, terms, base)
        return self.chain.product(map(self.chain._from_terms, factors))

    @with_progress
    def _diagonal_power(self, exponent: Coefficient) -> Operator:
        terms = self._diagonal_terms("an inverse, or a negative or fractional power,")
        return self.chain._from_terms(diagonal.power(self.chain, terms, exponent))

    def _diagonal_terms(self, purpose: str) -> Terms:
        terms, is_diagonal = self._expanded(MAX_TERMS), self.chain._arithmetic.is_diagonal
        others = {units: scale for units, scale in terms.items() if not is_diagonal(units)}
        if (word := self.chain._survivor(self.chain._from_terms(others))) is not None:
            raise ArgumentError(
                f"{purpose} needs a diagonal operator, but this one changes {ket(word)}; "
                "take its matrix() on a subspace, or use qham.evolve for exp(−Ht)"
            )
        return {units: scale for units, scale in terms.items() if units not in others}

    @abstractmethod
    def _image(self, word: Word) -> State: ...

    @abstractmethod
    def _expanded(self, max_terms: int) -> Terms: ...

    @abstractmethod
    def _transposed(self) -> Operator: ...

    @abstractmethod
    def _support(self) -> frozenset[int]: ...

    @abstractmethod
    def _moved(self, chain: Any) -> Operator: ...

    @abstractmethod
    def _constituents(self) -> list[Any]:
        """The coefficients and the operators that it is made of."""

    @abstractmethod
    def _substituted(self, values: Substitution) -> Operator: ...

    @abstractmethod
    def _derivative(self, symbol: Any) -> Operator: ...

    @abstractmethod
    def _formula(self) -> Formula: ...


def too_many_terms(max_terms: int) -> TooLargeError:
    return TooLargeError(
        f"multiplying this operator out takes more than {max_terms:,} terms; "
        "apply it to words as it stands, or raise max_terms"
    )
