"""Symmetric Gauss–Seidel sweeps with modified pivots, as a preconditioner.

Write Hᵀ + discount = D − L − U, with L and U the rates to lower and higher states. The
preconditioner is (E − L)·E⁻¹·(E − U), where the pivots E make it nearly exact on constant vectors,
as in a modified incomplete LU factorization (Gustafsson 1978). By Eisenstat's trick (1981), with
y = (1 − E⁻¹U)⁻¹·x, the preconditioned product is y + (1 − E⁻¹L)⁻¹·(x + (E⁻¹D − 2)·y): one sweep
down and one up, and no product with H. The transposed sweeps scatter along the same rows.

If the states are numbered by wavefronts, threads share each one, and the digits stay the same. The
transposed sweeps run on one thread, since two states of a wavefront may scatter to the same third.
A transposed copy of the rows would lift that, but costs a third more memory and gains little.
"""

from typing import Any, NamedTuple

import numpy as np

from qham.arrays import Floats, Integers, Vector, Words
from qham.generator.rows import Rows, entry, row
from qham.runtime.kernels import inlined, kernel
from qham.runtime.stages import Queue, Stages, next_task, take_task
from qham.runtime.threads import over_spans

#: What the sweeps hold for each state: the pivot, its excess, a work vector, and room for numbers.
SWEEP_VECTORS = 4
#: How much of the dropped fill goes back into the pivots. By trial: more slows most chains.
RELAXATION = 0.7

# Enough to tell, to a few percent, how much of the flow runs each way.
_SAMPLED_ROWS = 2000


class _Splitting(NamedTuple):
    """`Rows`, their rates, how many of each row's entries lead lower, E⁻¹, and E⁻¹D − 2."""

    starts: Words
    entries: Words
    shift: int
    rates: Vector
    per_entry: bool
    lower: Words
    inverse_pivots: Vector
    excess: Vector


class GaussSeidel:
    """The preconditioned H (`forward`) or Hᵀ of an irreducible chain, in the rates' precision.

    There is a rate for each channel, or else `per_entry` of the rows. Without a `relaxation`, that
    is chosen from how much of the flow runs each way. `wavefronts` are those of the rows' pattern.
    """

    def __init__(
        self,
        rows: Rows,
        rates: Vector,
        relaxation: float | None = None,
        discount: float = 0.0,
        per_entry: bool = False,
        wavefronts: Integers | None = None,
    ) -> None:
        inverse_pivots, excess, self._work = np.empty((3, rows.size), dtype=rates.dtype)
        short = np.diff(rows.starts).max(initial=0) <= np.iinfo(np.uint8).max
        lower = np.empty(rows.size, dtype=np.uint8 if short else rows.starts.dtype)
        bounds = np.array([0, rows.size]) if wavefronts is None else wavefronts
        self._up = Stages(bounds, shared=wavefronts is not None)
        self._down = Stages(rows.size - bounds[::-1], shared=wavefronts is not None)
        self._matrix = _Splitting(*rows, rates, per_entry, lower, inverse_pivots, excess)
        if relaxation is None:
            below, above = _weigh_triangles(self._matrix, max(1, rows.size // _SAMPLED_ROWS))
            # Where the flow runs one way, plain sweeps already follow it, and relaxation hurts.
            two_way = min(1.0, 2.5 * min(below, above) / (max(below, above) or 1)) ** 2
            relaxation = RELAXATION * two_way
        self._up.run(_find_pivots, self._matrix, relaxation, discount, self._work)

    def precondition(self, right_side: Floats, scale: float = 1.0, forward: bool = False) -> Vector:
        """The right side of the preconditioned system, divided by `scale`."""
        vector, out = self._work, np.empty_like(self._work)

        def prepare(a: int, b: int) -> None:
            np.divide(right_side[a:b], scale, out=vector[a:b], casting="same_kind")
            if not forward:
                vector[a:b] *= self._matrix.inverse_pivots[a:b]
            out[a:b] = 0

        over_spans(prepare, len(out))
        # The right side is already in the work vector, which spares another.
        if forward:
            _scatter_up(self._matrix, out, vector, out)
        else:
            self._up.run(_gather_up, self._matrix, vector, vector, out)
        return out

    def recover(self, vector: Vector, scale: float = 1.0, forward: bool = False) -> Floats:
        """The solution of the original system, times `scale`. `vector` is overwritten."""
        self.sweep_down(vector, vector, forward)
        if forward:
            vector *= self._matrix.inverse_pivots
        out = np.empty(len(vector))
        over_spans(lambda a, b: np.multiply(vector[a:b], scale, out[a:b], dtype=float), len(out))
        return out

    def apply(self, vector: Vector, out: Vector, forward: bool) -> None:
        """The preconditioned product."""
        self.sweep_down(vector, out, forward)
        self.sweep_up(vector, out, forward)

    def sweep_down(self, vector: Vector, out: Vector, forward: bool = False) -> None:
        """out = T⁻¹·vector, where T is 1 − LᵀE⁻¹ if `forward`, else 1 − E⁻¹U."""
        if forward:
            out[:] = vector
            _scatter_down(self._matrix, out)
        else:
            self._down.run(_gather_down, self._matrix, vector, out)

    def sweep_up(self, vector: Vector, out: Vector, forward: bool = False) -> None:
        """out += T⁻¹·(vector + excess·out), where T is 1 − UᵀE⁻¹ if `forward`, else 1 − E⁻¹L."""
        if forward:
            self._work.fill(0)
            _scatter_up(self._matrix, vector, self._work, out)
        else:
            self._up.run(_gather_up, self._matrix, vector, self._work, out)


@inlined
def _entry(m: _Splitting, k: Any) -> tuple[Any, Any]:
    """The state that an entry leads to, and its rate."""
    state, channel = entry(m, k)
    return state, m.rates[np.uint64(k) if m.per_entry else channel]


@inlined
def _middle(m: _Splitting, i: Any) -> Any:
    """Where a row's entries to lower states end."""
    return np.uint64(m.starts[i]) + np.uint64(m.lower[i])


@kernel
def _weigh_triangles(m: _Splitting, stride: int) -> tuple[float, float]:
    below = above = 0.0
    for i in range(0, len(m.excess), stride):
        for k in row(m, i):
            j, rate = _entry(m, k)
            below += rate * (j < i)
            above += rate * (j > i)
    return below, above


@kernel
def _find_pivots(
    queue: Queue, m: _Splitting, relaxation: float, discount: float, upward: Vector
) -> None:
    """Fill in the last three fields. `upward` is room for the row sums of E⁻¹U."""
    first, last = take_task(queue)
    while first < last:
        for i in range(first, last):
            below = above = fill = 0.0
            lower = 0
            for k in row(m, i):
                j, rate = _entry(m, k)
                if j < i:
                    below += rate
                    fill += rate * upward[j]
                    lower += 1
                elif j > i:
                    above += rate
            diagonal = below + above + discount
            inverse = 1 / (diagonal - relaxation * fill)
            m.inverse_pivots[i], m.excess[i] = inverse, diagonal * inverse - 2
            m.lower[i], upward[i] = lower, above * inverse
        first, last = next_task(queue)


@inlined
def _gathered(m: _Splitting, first: Any, last: Any, vector: Vector) -> Any:
    """Σ rate·vector[state] over some entries. It is quicker two at a time."""
    one, k = np.uint64(1), np.uint64(first)
    even = odd = vector.dtype.type(0)
    if (last - k) & one:
        j, rate = _entry(m, k)
        even, k = rate * vector[j], k + one
    while k < last:
        (j, rate), (next_j, next_rate) = _entry(m, k), _entry(m, k + one)
        odd += rate * vector[j]
        even += next_rate * vector[next_j]
        k += one + one
    return even + odd


@inlined
def _scatter(m: _Splitting, first: Any, last: Any, value: Any, vector: Vector) -> None:
    """vector[state] += rate·value, for some entries."""
    one, k = np.uint64(1), np.uint64(first)
    if (last - k) & one:
        j, rate = _entry(m, k)
        vector[j] += rate * value
        k += one
    while k < last:
        (j, rate), (next_j, next_rate) = _entry(m, k), _entry(m, k + one)
        vector[j] += rate * value
        vector[next_j] += next_rate * value
        k += one + one


@kernel
def _gather_down(queue: Queue, m: _Splitting, vector: Vector, out: Vector) -> None:
    one, size = np.uint64(1), np.uint64(len(out))
    first, last = take_task(queue)
    while first < last:
        for done in range(first, last):
            i = size - one - done
            # An entry from a state to itself must add nothing.
            own, out[i] = vector[i], 0
            out[i] = own + m.inverse_pivots[i] * _gathered(m, _middle(m, i), m.starts[i + one], out)
        first, last = next_task(queue)


@kernel
def _gather_up(queue: Queue, m: _Splitting, vector: Vector, work: Vector, out: Vector) -> None:
    first, last = take_task(queue)
    while first < last:
        for i in range(first, last):
            total = _gathered(m, m.starts[i], _middle(m, i), work)
            work[i] = value = vector[i] + m.excess[i] * out[i] + m.inverse_pivots[i] * total
            out[i] += value
        first, last = next_task(queue)


@kernel
def _scatter_down(m: _Splitting, out: Vector) -> None:
    one, size = np.uint64(1), np.uint64(len(out))
    for done in range(size):
        i = size - one - done
        _scatter(m, m.starts[i], _middle(m, i), out[i] * m.inverse_pivots[i], out)


@kernel
def _scatter_up(m: _Splitting, vector: Vector, work: Vector, out: Vector) -> None:
    for i in range(np.uint64(len(out))):
        value = vector[i] + m.excess[i] * out[i] + work[i]
        out[i] += value
        _scatter(m, _middle(m, i), m.starts[i + np.uint64(1)], value * m.inverse_pivots[i], work)
