"""An operator's matrix between two subspaces, exact or in floats."""

from __future__ import annotations

import cmath
import itertools
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from qham.algebra.coefficients import Action, Coefficient, Word
from qham.algebra.printing import ket
from qham.algebra.subspaces import BYTES_PER_WORD, Subspace, WordSpace
from qham.algebra.survivors import random_words
from qham.analysis.exact_operator import Entries
from qham.arguments import as_float, is_symbolic, to_sympy
from qham.errors import ArgumentError
from qham.expressions.zero import first_nonzero, is_zero
from qham.generator.matrices import BYTES_PER_EXACT_ENTRY
from qham.messages import format_count
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress

if TYPE_CHECKING:
    import scipy.sparse
    import sympy

_SAMPLED_COLUMNS = 16  # Enough to tell the number of entries roughly, for the memory check.


def is_matrix(value: object) -> bool:
    """Whether a value is an array or a matrix of NumPy, SciPy or SymPy."""
    # SymPy's p[1] is a number, but has the shape of p, or raises when asked for it.
    return not getattr(value, "is_Indexed", False) and bool(getattr(value, "shape", ()))


def exact_matrix(act: Action, source: Subspace, target: Subspace) -> sympy.SparseMatrix:
    """The SymPy matrix."""
    import sympy

    entries, shape = entries_of(act, source, target), (target.size, source.size)
    return sympy.SparseMatrix(*shape, {at: to_sympy(value) for at, value in entries.items()})


def float_matrix(act: Action, source: Subspace, target: Subspace) -> scipy.sparse.csr_array:
    """The SciPy matrix, which is complex only if an entry is."""
    from scipy import sparse

    entries, shape = entries_of(act, source, target), (target.size, source.size)
    numbers = {value: _rounded(value) for value in set(entries.values())}
    rows, columns = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    values = np.array([numbers[value] for value in entries.values()])
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def _rounded(value: Coefficient) -> float | complex:
    name = "an entry of the matrix"
    if not is_symbolic(value) or value.free_symbols:
        return as_float(name, value)
    from qham.expressions.numbers import rounded

    if (number := rounded(value)) is None:
        number = complex(*(as_float(name, part) for part in value.as_real_imag()))
    if cmath.isinf(number):
        raise ArgumentError(f"{name} is beyond the range of floats; rescale it, or work exactly")
    return number if number.imag else number.real


def diagonal(act: Action, words: Iterable[Word]) -> Iterator[Coefficient]:
    """The entries of an operator that must leave each word as it is."""
    with Progress("evaluating the operator", unit="words") as progress:
        for word in words:
            image = act({word: 1})
            yield image.pop(word, 0)
            if (other := first_nonzero(image.items())) is not None:
                raise ArgumentError(
                    f"the operator is not diagonal: it takes {ket(word)} to {ket(other)}; "
                    "its summed() is the observable with the same mean in every state"
                )
            progress.advance()


def entries_of(act: Action, source: Subspace, target: Subspace) -> Entries:
    """Those that are not known to vanish, by row and column."""
    _require_room(act, source, target)
    rows = target.positions
    entries: Entries = {}
    with Progress("building the matrix", source.size, "words") as progress:
        for column, word in enumerate(source):
            for result, coefficient in act({word: 1}).items():
                if result in rows:
                    entries[rows[result], column] = coefficient
                elif not is_zero(coefficient):
                    raise _leaves(act, source, target, word, result)
            progress.advance()
    return entries


def _require_room(act: Action, source: Subspace, target: Subspace) -> None:
    what = f"a matrix of {format_count(target.size)} by {format_count(source.size)} words"
    mend = "take it on a smaller subspace, or apply the operator to words"
    listing = (source.size + target.size) * (BYTES_PER_WORD + source.chain.sites)
    require_memory(listing, what, mend)
    if source.name == "full":
        sample = random_words(source.chain, _SAMPLED_COLUMNS)
    else:
        sample = list(itertools.islice(source, 0, None, 1 + source.size // _SAMPLED_COLUMNS))
    entries = source.size * sum(len(act({word: 1})) for word in sample) // len(sample)
    require_memory(listing + entries * BYTES_PER_EXACT_ENTRY, what, mend)


def _leaves(
    act: Action, source: Subspace, target: Subspace, word: Word, result: Word
) -> ArgumentError:
    def receives_all(name: str) -> bool:
        other = source.chain.subspace(name)
        return all(image in other for start in source for image in act({start: 1}))

    names = [name for name in source.chain.subspace_names if name != "full"]
    suggestion = repr(next(filter(receives_all, names), "full"))
    if not isinstance(source.chain, WordSpace):
        suggestion = "a sector with other particles or a larger cutoff"
    return ArgumentError(
        f"the operator takes {word} in the subspace {source.name!r} to {result}, which is outside "
        f"{target.name!r}; give a subspace that holds every image, such as into={suggestion}"
    )
