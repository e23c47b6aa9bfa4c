"""The lowest eigenvalues of a real block by Arnoldi's method in double-double, where floats fail.

Behind one slow rod the products of left and right eigenvectors cancel in up to 17 digits, which no
scaling mends. The runs are those of `subspace`, and the small dense problems are FLINT's.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from flint import acb_mat, arb, arb_mat

from qham.arrays import DoubleDoubles, Integers, Numbers
from qham.numerics.arnoldi_double_double import (
    ROOM,
    SMALL_MATRIX_BITS,
    DoubleDoubleArnoldi,
    add_multiples,
)
from qham.numerics.double_double import dd_product, dd_sum, sums_by_place
from qham.runtime.kernels import kernel
from qham.runtime.memory import require_memory
from qham.runtime.precision import working_precision
from qham.solvers.methods import Method, Rejected
from qham.solvers.spectrum.certificates import Enclosure, from_double_doubles
from qham.solvers.spectrum.polynomial_filters import ExponentialFilter
from qham.solvers.spectrum.scaling import desensitizing
from qham.solvers.spectrum.subspace import InvariantSubspace

_MOST_VALUES = 64  # The work in FLINT grows as the square of their number, for each state.
_WORK_OF_A_PRODUCT = 7  # In double-double, against one in floats.
_BYTES_PER_STORED_RATE = 160  # With its indices, and the copies that sorting makes.
_BYTES_IN_FLINT = 2000  # For each state and eigenvalue: several complex balls, and their lists.


class DoubleDoubleSubspace(InvariantSubspace):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.rows = np.empty((0, self.block.size, 2))

    @cached_property
    def _sparse_rows(self) -> tuple[Integers, Integers, DoubleDoubles]:
        """The block or its transpose, scaled by the nearest powers of two, which round nothing."""
        block, (sources, targets, channels, _) = self.block, self.block.moves
        rates, states = block.constants.rates[channels], np.arange(block.size)
        escapes = sums_by_place(np.repeat(sources, 2), rates.ravel(), block.size)
        inside, exponents = targets >= 0, block.scaling.exponents
        old, new = sources[inside], targets[inside]
        signs = -block.constants.phases[block.angles[inside], 0, 0]
        hops = rates[inside] * np.ldexp(signs, exponents[old] - exponents[new])[:, None]
        sides = (new, old) if self.adjoint else (old, new)
        rows, columns = (np.concatenate([ends, states]) for ends in sides)
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(block.size + 1))
        return starts, columns[order], np.concatenate([hops, escapes])[order]

    def product(self, vector: DoubleDoubles) -> DoubleDoubles:
        _multiply(*self._sparse_rows, vector, result := np.empty_like(vector))
        return result

    @working_precision(SMALL_MATRIX_BITS)
    def values(self) -> Numbers:
        return np.array([complex(z) for z in self._eigenpairs()[0]] if len(self.rows) else [])

    def enclose(self, count: int, cut: float, beyond: float, rtol: float) -> Enclosure:
        adjoint = self._left(count, cut)
        with working_precision(SMALL_MATRIX_BITS):
            values, right, residuals = self._lowest(cut)
            _, left, left_residuals = adjoint._lowest(cut)
            try:
                dual = (left * right.transpose()).solve(left)
            except ZeroDivisionError:
                raise Rejected("the eigenvectors are not independent") from None
            rounded = _floats(acb_mat([values]))[0]
            lows = _floats(acb_mat([values]) - acb_mat([rounded.tolist()]))[0]
            matrices = right, residuals, left, left_residuals, dual, dual * residuals.transpose()
            floats = [_floats(matrix) for matrix in matrices]
        found = from_double_doubles(self.block, (rounded, lows), floats, beyond, rtol)
        if found.relative_error() > rtol:
            # These vectors are right, unlike those of floats, so any gain is real.
            self.better_scaling = desensitizing(np.abs(floats[0].T), np.abs(floats[4].T), 1)
        return found

    def _lowest(self, cut: float) -> tuple[list[Any], Any, Any]:
        """The eigenvalues below the cut, with their eigenvectors and residuals as rows."""
        values, mixing, rows, images = self._eigenpairs()
        kept = [j for j, value in enumerate(values) if value.real < cut]
        columns = mixing.transpose().tolist()
        plain = acb_mat([columns[j] for j in kept])
        scaled = acb_mat([[values[j] * entry for entry in columns[j]] for j in kept])
        return [values[j] for j in kept], plain * rows, plain * images - scaled * rows

    def _eigenpairs(self) -> tuple[list[Any], Any, Any, Any]:
        """The eigenvalues, the eigenvectors in terms of the rows, the rows, and their images."""
        rows, images = _balls(self.rows), _balls(map(self.product, self.rows))
        small = (rows * rows.transpose()).solve(rows * images.transpose())
        values, mixing = acb_mat(small.mid()).eig(right=True, algorithm="approx")
        return [value.mid() for value in values], mixing.mid(), rows, images


def _extend(subspace: DoubleDoubleSubspace, count: int, cutoff: float) -> None:
    block, found, entries = subspace.block, len(subspace.rows), len(subspace.block.moves.sources)
    require_memory(
        _BYTES_PER_STORED_RATE * (entries + block.size)
        + block.size * (24 * (found + ROOM) + _BYTES_IN_FLINT * (found + 8)),
        f"eigenvalues of {block} in 32 digits",
        "ask for fewer or a larger rtol, or choose a smaller system",
    )
    aim = cutoff if cutoff < math.inf else subspace.values().real.max(initial=subspace.frontier)
    # A longer time than in floats, because the other modes must fall twice as far.
    polynomial = ExponentialFilter(block.matrix, block.fastest, aim / 2)

    def filtered(vector: DoubleDoubles) -> DoubleDoubles:
        result, terms = np.zeros_like(vector), np.array([vector, vector])
        for weight in polynomial.weights.values[::-1, 0]:
            terms[1] = subspace.product(result)
            add_multiples(result, np.array([weight, -1 / block.fastest]), terms)
        return result

    space = DoubleDoubleArnoldi(filtered, subspace.rows, subspace.random)
    least = polynomial.gain(cutoff) if cutoff < math.inf else math.inf
    for _ in subspace.run(space, polynomial, cutoff, least, lambda seen: max(count, seen)):
        if found > _MOST_VALUES:
            raise Rejected("the lowest eigenvalues would take too long")
        products = space.stride * polynomial.degree * (entries + 3 * block.size)
        subspace.effort.spend(_WORK_OF_A_PRODUCT * products, ARNOLDI.name)


ARNOLDI = Method("Arnoldi in double-double", _extend)


@kernel
def _multiply(
    starts: Integers, columns: Integers, entries: Numbers, vector: Numbers, result: Numbers
) -> None:
    for i in range(len(result)):
        high = low = 0.0
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            term, rest = dd_product(entries[k, 0], entries[k, 1], vector[j, 0], vector[j, 1])
            high, low = dd_sum(high, low, term, rest)
        result[i, 0], result[i, 1] = dd_sum(high, 0.0, low, 0.0)


def _balls(rows: Any) -> Any:
    return arb_mat([[arb(high) + low for high, low in row.tolist()] for row in rows])


def _floats(matrix: Any) -> Numbers:
    return np.array([complex(entry) for entry in matrix.entries()]).reshape(matrix.nrows(), -1)
