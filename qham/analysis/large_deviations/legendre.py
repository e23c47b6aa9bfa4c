"""The rate function I(j) = max over s of s·j − λ(s), a Legendre–Fenchel transform.

It is enclosed by concavity (`concave`) and the bounds on λ.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from qham.analysis.large_deviations.concave import ConcaveFunction
from qham.analysis.large_deviations.reachable import (
    deciding,
    greatest,
    own_blocks,
    smallest_blocks,
    start_matters,
)
from qham.arguments import DEFAULT_RTOL, as_floats, as_number, as_tolerance, shaped
from qham.errors import ArgumentError, ConvergenceError, ReducibleError
from qham.generator.unrounded import unrounded
from qham.models.model import Counter, as_counter
from qham.runtime.progress import Progress, with_progress
from qham.solvers.graph.closed_classes import reachable
from qham.solvers.methods import Evidence, series
from qham.solvers.perron import cycles
from qham.solvers.perron.collatz_wielandt import Goal, Root
from qham.solvers.perron.eigenvalue import Curve
from qham.solvers.perron.flows import opposed_flow
from qham.solvers.perron.tilted_block import TiltedBlock

# The part of the tolerance that one value of λ may take. A chord adds up and magnifies several.
_ERROR_FRACTION = 1 / 64
# A chord whose slope is known to one part in this many is good enough.
_CHORD_ACCURACY = 100
# No enclosure can show that j is exactly v. A j that agrees this closely, 10⁴ times better than
# floats can, is taken for it.
_RESOLUTION = Fraction(1, 10**20)
# That question may cost a stationary state, so it waits until the peak is this near to s = 0.
_NEAR_ZERO = 1e-8
# What the narrowest enclosures of λ leave, among the subnormal floats.
_LEAST_TOLERANCE = Fraction(1e-317)


@with_progress
@series()
def rate_function(
    counter: Counter, j: Any, *, initial: Any = None, rtol: float = DEFAULT_RTOL
) -> Any:
    """I(j), such that the chance of x(t) ≈ j·t falls as e^(−t·I(j)), at a number or an array.

    It is zero at j = v, and infinite where x cannot go.

    >>> import qham
    >>> x = qham.LASEP(L=12, N=4, ell=2, p=1, q=0).tracer()
    >>> qham.rate_function(x, [-0.1, 0, 1]).round(6).tolist()
    [inf, 1.0, 0.419097]
    """
    counter, currents, tolerance = as_counter(counter), as_floats("j", j), as_tolerance(rtol)
    if start_matters(counter, initial):
        _require_one_route(counter, initial)
    transform = _Transform(smallest_blocks(counter, initial), tolerance)
    # Near v, the rounding of a fraction to a float would show in I.
    given = currents if np.asarray(j).dtype.kind in "iuf" else np.array(j, dtype=object)
    exact = [unrounded("j", as_number("j", item)) for item in given.ravel().tolist()]
    found = dict.fromkeys(sorted(set(exact)), math.nan)
    with Progress("I(j)", len(found), "points") as progress:
        for current in found:
            found[current] = transform.at(current)
            progress.advance()
    return shaped([found[current] for current in exact], currents)


class _Transform:
    """What all values of I need: the curves of λ, and the ends of the range."""

    def __init__(self, blocks: list[TiltedBlock], rtol: float) -> None:
        self.curves, self.rtol = [Curve(block) for block in blocks], rtol
        self._tight = {
            sign: [cycles.tight_entries(block, sign) for block in blocks] for sign in (1, -1)
        }
        #: The directions in which no cycle carries x.
        self.bounded = [
            sign for sign, tight in self._tight.items() if all(x is not None for x in tight)
        ]
        #: Where the last maximum lay, and the tilt that changes a rate by a factor of e.
        self._last = 0.0
        self.unit = 1 / (blocks[0].longest_step or 1)

    def at(self, j: Fraction) -> float:
        if any(sign * j >= 0 for sign in self.bounded):
            return math.inf if j else float(-self.least_value.value)
        objective, reach = _Objective(self, j), self.unit / 4
        best = objective.maximize([0.0, self._last, self._last + reach, self._last - reach])
        if best is None:
            raise ConvergenceError(
                f"I({float(j):g}) could not be enclosed to rtol = {self.rtol:.1e}; "
                "try a larger rtol"
            )
        Evidence("bound", "to rtol, by concavity, with j taken to 20 digits").report("I(j)")
        self._last, top = best, objective.values[best]
        return float(top.value) if top.lower > 0 else 0.0

    @cached_property
    def least_value(self) -> Root:
        """−I(0) at an end of the range: the growth of the runs whose cycles all count nothing.

        It is the limit of λ in the bounded direction, and so the least value of λ.
        """
        parts = [
            part
            for curve, tight in zip(self.curves, self._tight[self.bounded[0]], strict=True)
            for _, part in curve.block.classes(np.arange(curve.block.size), tight)
        ]
        return greatest(Curve(part).root(0, self.rtol / 4) for part in parts)

    @cached_property
    def opposed_flow(self) -> Fraction:
        """The part of the steps forward, in unit time, that the steps back undo."""
        return Fraction(max(opposed_flow(curve.block, 0) for curve in self.curves))


class _Objective(ConcaveFunction):
    """s·j − λ(s)."""

    def __init__(self, transform: _Transform, j: Fraction) -> None:
        super().__init__(transform.unit)
        self._transform, self._j, self._best = transform, j, Fraction(0)
        #: How far j would have to move to hide the rounding of λ, where the digits ran out.
        self._j_error = Fraction(0)

    def enclose(self, s: float) -> Root:
        product, rtol = Fraction(s) * self._j, self._transform.rtol * _ERROR_FRACTION
        goal = Goal(rtol, rtol * float(self._best), product, partial(_is_well_above, product))
        try:
            root = greatest(curve.enclose(s, goal) for curve in self._transform.curves)
        except ArgumentError as error:
            raise ArgumentError(
                f"I({float(self._j):g}) is out of reach, for it needs too strong a tilt: {error}"
            ) from None
        objective = Root(product - root.value, product - root.upper, product - root.lower)
        self._best = max(self._best, objective.lower)
        if s and root.width > 2 * goal.width(root) and not _is_well_above(product, root):
            j_error = root.width / Fraction(_ERROR_FRACTION) / abs(Fraction(s))
            self._j_error = max(self._j_error, j_error)
        return objective

    def tolerance(self, best: float) -> Fraction:
        """Relative to I, unless j is v to 20 digits or the digits of λ have run out."""
        reach = Fraction(abs(best) or min(abs(s) for s in self.values if s))
        shift = Fraction(0)
        if not self.values[best].upper and reach < _NEAR_ZERO * self.unit:
            shift = _RESOLUTION * (abs(self._j) or self._scale_of_zero())
        if self._j_error:
            terms = max(abs(self._j), self._transform.opposed_flow)
            shift = max(shift, min(self._j_error, _RESOLUTION * terms))
        relative = Fraction(self._transform.rtol) / 2 * self.values[best].lower
        return max(relative, shift * reach, _LEAST_TOLERANCE)

    def ceiling(self, first: float, last: float) -> Fraction | float:
        """s·j + I(0), if the range ends at 0. Towards that end there may be no visible peak."""
        s = max(first, last) if self._j > 0 else min(first, last)
        if not self._transform.bounded or math.isinf(s):
            return math.inf
        # Further from the end this bound is not needed, and I(0) may be dear.
        if abs(self._j) * Fraction(self.unit) > self._best * Fraction(self._transform.rtol):
            return math.inf
        return Fraction(s) * self._j - self._transform.least_value.lower

    def _scale_of_zero(self) -> Fraction:
        """What j = 0 is compared with: the flows that cancel in v, or the slopes of λ if less."""
        ends = min(self.values), max(self.values)
        slopes = (abs(self.values[s].value / Fraction(s)) for s in ends)
        return min(self._transform.opposed_flow, *slopes)


def _is_well_above(product: Fraction, root: Root) -> bool:
    """Whether λ exceeds s·j so clearly that more digits would not sharpen a chord."""
    return root.width * _CHORD_ACCURACY <= root.lower - product


def _require_one_route(counter: Counter, initial: Any) -> None:
    """I is the transform of λ only if one run can visit every class that may set λ."""
    classes = own_blocks(counter, initial)
    still = [each for each in classes if cycles.is_bounded(each[1])]
    moving = [states for states, block in classes if not cycles.is_bounded(block)]
    if still:
        moving.append(deciding(still, 0)[0])
    table = counter.model.table
    onward = [(reachable(table, states), states) for states in moving]
    onward.sort(key=lambda pair: len(pair[0]))
    for (_, later), (reached, earlier) in pairwise(onward):
        if later[0] not in reached:
            first, second = (counter.basis.label(int(states[0])) for states in (earlier, later))
            raise ReducibleError(
                f"this start leads to the classes of {first} and of {second}, which no run visits "
                "both of, so I(j) need not be convex; give as initial a state in one of them"
            )
