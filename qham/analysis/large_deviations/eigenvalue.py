"""λ(s) = lim ln⟨e^(sx)⟩/t, with its bounds, its vectors and the process that they define."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from qham.analysis.backends import as_backend
from qham.analysis.large_deviations.reachable import (
    deciding,
    exact_steps,
    greatest,
    own_blocks,
    smallest_blocks,
)
from qham.arguments import DEFAULT_RTOL, as_float, as_floats, as_tolerance, shaped
from qham.arrays import Floats
from qham.errors import ArgumentError
from qham.generator.kinds import kinds_of
from qham.generator.wavefronts import Renumbered
from qham.models.doob import DoobTransform
from qham.models.model import Counter, as_counter
from qham.runtime.progress import Progress, with_progress
from qham.solvers.methods import series
from qham.solvers.perron import logarithms
from qham.solvers.perron.eigenvalue import Curve
from qham.solvers.perron.eigenvector import log_eigenvector
from qham.solvers.perron.logarithms import Logs
from qham.solvers.perron.tilted_block import TiltedBlock


@dataclass(frozen=True, repr=False, eq=False)
class Perron:
    """`lower` ≤ λ(s) ≤ `upper`, the best `value` between them, and the eigenvectors of H(s).

    `states` is the size of the generator that gave λ. The vectors are on `counter.basis`, and are
    computed when first asked for: H(s)·right = −λ·right and left·H(s) = −λ·left, where `right` sums
    to 1 and left·right = 1. For an array of s, the states are the last axis. In a chain of several
    classes, they belong to the block of the class that sets λ, and are zero elsewhere.
    """

    s: Any
    value: Any
    lower: Any
    upper: Any
    states: int
    counter: Counter
    _initial: Any = None
    _rtol: float = DEFAULT_RTOL

    @cached_property
    def right(self) -> Floats:
        """The distribution at the end of a long run, with each run weighted by e^(sx)."""
        return logarithms.exp(self._right)

    @cached_property
    def left(self) -> Floats:
        """The factor by which each start multiplies ⟨e^(sx)⟩ at long times."""
        with np.errstate(over="ignore"):
            left = logarithms.exp(self._left)
        if np.isinf(left).any():
            raise ArgumentError("left spans more than floats can hold; use log_left")
        return left

    @cached_property
    def log_right(self) -> Floats:
        """ln right, which keeps the entries that are too small for floats."""
        return self._right.sum(axis=0)

    @cached_property
    def log_left(self) -> Floats:
        """ln left."""
        return self._left.sum(axis=0)

    @cached_property
    def _right(self) -> Logs:
        return self._logs(transposed=True)

    @cached_property
    def _left(self) -> Logs:
        return self._logs(transposed=False)

    @series()
    def _logs(self, transposed: bool) -> Logs:
        fields = np.asarray(self.s)
        self.counter.model.table.require_memory(per_state=64 * fields.size, directions=0)
        logs = np.empty((2, *fields.shape, self.counter.basis.size))
        for index, s in np.ndenumerate(fields):
            vector = _log_vector(self.counter, float(s), self._initial, self._rtol, transposed)
            terms = vector if transposed else vector + self._right[:, *index]
            logs[:, *index] = vector - logarithms.log_of_sum(terms)
        return logs

    def __repr__(self) -> str:
        shown = (f"{name}={getattr(self, name)}" for name in ("s", "value", "lower", "upper"))
        return f"Perron({', '.join(shown)}, states={self.states})"


@with_progress
def scgf(
    counter: Counter,
    s: Any,
    *,
    initial: Any = None,
    rtol: float = DEFAULT_RTOL,
    backend: str = "serial",
) -> Any:
    """The scaled cumulant generating function λ(s) = lim ln⟨e^(sx)⟩/t, at a number or an array.

    The start is stationary unless `initial` is given, which matters only if the chain has transient
    states or several closed classes. An array is quicker than a loop: each s starts from the last.
    With `backend` "petsc", the processes of an MPI job share the work, and each gets the result.

    >>> import qham
    >>> round(qham.scgf(qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3).tracer(), 0.3), 10)
    0.075561833
    """
    return perron(counter, s, initial=initial, rtol=rtol, backend=backend).value


@with_progress
@series()
def perron(
    counter: Counter,
    s: Any,
    *,
    initial: Any = None,
    rtol: float = DEFAULT_RTOL,
    backend: str = "serial",
) -> Perron:
    """λ(s) with bounds that enclose it, rounding included, and the left and right vectors of H(s).

    `backend` applies to λ and its bounds. The vectors are found whole, by the process that asks.

    >>> import qham
    >>> x = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3).tracer()
    >>> top = qham.perron(x, 0.3)
    >>> top.lower <= top.value <= top.upper, top.upper - top.lower < 1e-11
    (True, True)
    >>> bool(abs(x.tilted(0.3) @ top.right + top.value * top.right).max() < 1e-10)
    True
    """
    counter, fields, tolerance = as_counter(counter), as_floats("s", s), as_tolerance(rtol)
    distinct, places = np.unique(fields, return_inverse=True)
    found = np.empty((3, len(distinct)))
    workers = as_backend(backend)
    with (
        workers.together(s=fields, rtol=tolerance),
        Progress("λ(s)", len(distinct), "points") as progress,
    ):
        curves = [Curve(block) for block in smallest_blocks(counter, initial, workers)]
        # Outward from s = 0, where the solution is known.
        for k in np.lexsort((np.abs(distinct), distinct < 0)):
            value, lower, upper = greatest(c.root(float(distinct[k]), tolerance) for c in curves)
            found[:, k] = float(value), _rounded(lower, -math.inf), _rounded(upper, math.inf)
            progress.advance()
    values, lowers, uppers = (shaped(row, fields) for row in found[:, places.ravel()])
    states = sum(curve.block.total for curve in curves)
    return Perron(
        shaped(fields, fields), values, lowers, uppers, states, counter, initial, tolerance
    )


@with_progress
@series()
def doob_transform(
    counter: Counter, s: Any, *, initial: Any = None, rtol: float = DEFAULT_RTOL
) -> DoobTransform:
    """The model whose typical runs are the rare ones in which x grows at the rate λ′(s).

    It has the states `counter.basis`, and each rate times e^(s·increment)·left[new]/left[old].

    >>> import qham
    >>> driven = qham.doob_transform(qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3).tracer(), 2)
    >>> round(qham.transport(driven.counter()).v, 6)
    0.598376
    """
    counter, tilt, tolerance = as_counter(counter), as_float("s", s), as_tolerance(rtol)
    logs = _log_vector(counter, tilt, initial, tolerance, transposed=False)
    table = counter.model.table
    table.require_memory(per_entry=112)
    edges = sources, targets, channels = table.edges()
    steps, kinds = kinds_of(exact_steps(table, counter, Fraction(tilt)))
    # The process never leaves the class on which left is positive. Other states keep their rates.
    inside, rates = np.isfinite(logs[0]), table.weights[channels]
    own = inside[sources]
    exponents = logs[:, targets[own]] - logs[:, sources[own]]
    exponents += logarithms.split(steps)[:, kinds[channels[own]]]
    rates[own] = logarithms.exp(exponents, rates[own])
    return DoobTransform(counter, tilt, edges, rates, bool(inside.all()))


def _log_vector(counter: Counter, s: float, initial: Any, rtol: float, transposed: bool) -> Logs:
    """ln left, or if `transposed` ln right, up to a constant."""

    def solve(block: TiltedBlock) -> Logs:
        return log_eigenvector(block.transposed() if transposed else block, s, rtol / 2)

    if counter.lift and counter.model.table.irreducible:
        # The sector is smaller, and has no copies of a jam that tie with each other.
        (block,), (orbits, offsets, unit) = smallest_blocks(counter, initial), counter.lift()
        logs, shifts = solve(block), logarithms.multiples(offsets, Fraction(s) * unit)
        if isinstance(pattern := block.table.pattern, Renumbered):
            logs = pattern.restored(logs.T).T
        if transposed:
            logs[1] -= np.log(np.bincount(orbits))
        return logs[:, orbits] + (-shifts if transposed else shifts)
    states, block = deciding(own_blocks(counter, initial), s)
    logs = np.repeat([[-math.inf], [0]], counter.basis.size, axis=1)
    logs[:, states] = solve(block)
    return logs


def _rounded(bound: Fraction, outward: float) -> float:
    """The nearest float that is still a bound."""
    nearest = float(bound)
    inside = nearest > bound if outward < 0 else nearest < bound
    return math.nextafter(nearest, outward) if inside else nearest
