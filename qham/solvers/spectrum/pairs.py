"""Real vectors and sparse matrices to about 32 digits, with each number the sum of two floats."""

from __future__ import annotations

from typing import Any

import numpy as np
from flint import arb, arb_mat

from qham.arrays import DoubleDoubles, Floats, Integers
from qham.numerics import double_double
from qham.runtime.kernels import kernel
from qham.solvers.spectrum.block import Block


class PairMatrix:
    """A real block or its transpose, scaled by the nearest powers of two, which round nothing."""

    def __init__(self, block: Block, transposed: bool) -> None:
        sources, targets, channels, _ = block.moves
        rates, states = block.constants.rates[channels], np.arange(block.size)
        escapes, starts = (
            np.empty((block.size, 2)),
            np.searchsorted(sources, np.arange(block.size + 1)),
        )
        _multiply(starts, np.zeros_like(sources), rates, np.array([[1.0, 0.0]]), escapes)
        inside, exponents = targets >= 0, block.scaling.exponents
        old, new = sources[inside], targets[inside]
        signs = -block.constants.phases[block.angles[inside], 0, 0]
        hops = rates[inside] * np.ldexp(signs, exponents[old] - exponents[new])[:, None]
        rows, columns = (np.concatenate([ends, states]) for ends in (old, new))
        if transposed:
            rows, columns = columns, rows
        order = np.argsort(rows, kind="stable")
        self._starts = np.searchsorted(rows[order], np.arange(block.size + 1))
        self._columns, self._entries = columns[order], np.concatenate([hops, escapes])[order]

    def __matmul__(self, vector: DoubleDoubles) -> DoubleDoubles:
        result = np.empty_like(vector)
        _multiply(self._starts, self._columns, self._entries, vector, result)
        return result


def add_multiples(vector: DoubleDoubles, factors: Floats, rows: DoubleDoubles) -> None:
    """vector += factors·rows, where the factors are floats or pairs."""
    pairs = factors if factors.ndim == 2 else np.stack([factors, np.zeros_like(factors)], axis=1)
    _add_multiples(vector, pairs, rows)


def from_balls(numbers: list[Any]) -> DoubleDoubles:
    """The midpoints of some of FLINT's real balls."""
    return np.array([(float(x), float(x - float(x))) for x in numbers])


def to_balls(rows: DoubleDoubles) -> Any:
    """FLINT's matrix with these rows."""
    return arb_mat([[arb(high) + low for high, low in row.tolist()] for row in rows])


@kernel
def _multiply(
    starts: Integers,
    columns: Integers,
    entries: DoubleDoubles,
    vector: DoubleDoubles,
    result: DoubleDoubles,
) -> None:
    for i in range(len(result)):
        high = low = 0.0
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            term, rest = double_double.dd_product(
                entries[k, 0], entries[k, 1], vector[j, 0], vector[j, 1]
            )
            high, low = double_double.dd_sum(high, low, term, rest)
        result[i, 0], result[i, 1] = double_double.dd_sum(high, 0.0, low, 0.0)


@kernel
def _add_multiples(vector: DoubleDoubles, factors: DoubleDoubles, rows: DoubleDoubles) -> None:
    for j in range(len(factors)):
        factor, factor_low, row = factors[j, 0], factors[j, 1], rows[j]
        for i in range(len(vector)):
            term, rest = double_double.dd_product(factor, factor_low, row[i, 0], row[i, 1])
            high, low = double_double.dd_sum(vector[i, 0], vector[i, 1], term, rest)
            vector[i, 0], vector[i, 1] = double_double.dd_sum(high, 0.0, low, 0.0)
