"""The Dyson series of a counter's moments, and v(t) and D(t) from it.

With x± → e^(±s), the perturbation is −V = Σ_j s^j·W_j/j!, where W_j holds each rate times the j-th
power of its increment. The time-ordered integrals are then the levels of one block-triangular
exponential: a level for each power of s, or for each power of V and of s.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import ArrayLike

from qham.analysis.cumulants import cumulants
from qham.analysis.finite_time import increments_of, started_chain
from qham.arguments import DEFAULT_RTOL, as_integer, as_times, as_tolerance, multiply, shaped
from qham.arrays import Floats
from qham.errors import ArgumentError
from qham.models.model import Counter, as_counter
from qham.numerics.balls import as_ball
from qham.runtime.progress import with_progress
from qham.solvers.evolution.certificates import Finish
from qham.solvers.evolution.hierarchy import LEAST_RESULT, BallSum, Hierarchy, Monomial
from qham.solvers.evolution.propagation import propagate

# Limits on the work, which grows as the square of the order, and for Dyson terms as its 4th power.
_HIGHEST_POWER_OF_X, _HIGHEST_DYSON_MOMENT = 64, 24
# After this many hops, ⟨x⟩² would take too many digits from the variance.
_HOPS_WITHOUT_CENTRING = 1e6
# Counting from a velocity this many times the true one would take too many from the mean.
_MOST_OVERSHOOT = 100


@dataclass(frozen=True, repr=False)
class DysonTransport:
    """v = d⟨x⟩/dt and D = d Var(x)/dt = direct + memory, with no factor ½, at the times `t`.

    `direct` is the first-order Dyson term of d⟨x²⟩/dt: all of D if hops were independent. `memory`
    is the second-order term, less d⟨x⟩²/dt. In the long-time limit `t` is infinite, and `mean` and
    `variance` are None.
    """

    t: Any
    mean: Any
    variance: Any
    v: Any
    D: Any
    direct: Any
    memory: Any

    def __repr__(self) -> str:
        if getattr(self.t, "ndim", 0):
            return f"<DysonTransport: mean, variance, v, D, direct, memory at {self.t.size} times>"
        names = ("t", "v", "D", "direct", "memory")
        return f"DysonTransport({', '.join(f'{name}={getattr(self, name)}' for name in names)})"


@with_progress
def moments(
    counter: Counter,
    t: ArrayLike,
    order: int = 2,
    *,
    initial: Any = None,
    rtol: float = DEFAULT_RTOL,
) -> Floats:
    """[⟨x⟩, …, ⟨x^order⟩] at the time t, or a row of them for each time.

    The start is stationary unless `initial` gives a state or a vector over `counter.basis`.

    >>> import qham
    >>> x = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3).tracer()
    >>> qham.moments(x, t=2, order=2, initial="AAAAAAAA0000").round(6).tolist()
    [-0.328545, 0.535577]
    """
    count = as_integer("order", order, minimum=1, maximum=_HIGHEST_POWER_OF_X)
    when, tolerance = as_times("t", t), as_tolerance(rtol)
    series = _DysonSeries(counter, count, initial, tolerance)

    def finish(outputs: list[BallSum], time: float) -> list[BallSum]:
        return [series.scaled(outputs, n, n) for n in range(1, count + 1)]

    return shaped(propagate(series.system, when.ravel(), finish, tolerance), when, count)


@with_progress
def dyson_terms(
    counter: Counter, t: ArrayLike, n: int = 2, *, initial: Any = None, rtol: float = DEFAULT_RTOL
) -> Floats:
    """[⟨xⁿ⟩⁽⁰⁾, …, ⟨xⁿ⟩⁽ⁿ⁾], the terms of each order in V, or a row of them for each time.

    They add up to ⟨xⁿ⟩, for all higher orders vanish.

    >>> import qham
    >>> walker = qham.LASEP(L=5, N=1, p=2, q=1).tracer()
    >>> qham.dyson_terms(walker, t=2, n=2).round(12).tolist()  # (p + q)t and (p − q)²t²
    [0.0, 6.0, 4.0]
    """
    power = as_integer("n", n, minimum=0, maximum=_HIGHEST_DYSON_MOMENT)
    when, tolerance = as_times("t", t), as_tolerance(rtol)
    series = _DysonSeries(counter, power, initial, tolerance, by_order=True)
    levels = [series.system.levels.index((k, power)) for k in range(1, power + 1)]

    def finish(outputs: list[BallSum], time: float) -> list[BallSum]:
        unperturbed = BallSum(arb(int(power == 0)), arb(0))
        return [unperturbed, *(series.scaled(outputs, level, power) for level in levels)]

    return shaped(propagate(series.system, when.ravel(), finish, tolerance), when, power + 1)


@with_progress
def dyson_transport(
    counter: Counter,
    t: ArrayLike | None = None,
    *,
    initial: Any = None,
    exact: bool = False,
    rtol: float = DEFAULT_RTOL,
) -> DysonTransport:
    """The mean, the variance, v(t), and D(t) with its direct and memory terms.

    Without `t` it is the long-time limit, which may be `exact`.

    >>> import qham
    >>> x = qham.LSEP(L=12, N=4, ell=2).tracer()
    >>> qham.dyson_transport(x, [0, 1, 1e9]).D.round(6).tolist()
    [1.142857, 0.614937, 0.285714]
    >>> qham.dyson_transport(x, exact=True)
    DysonTransport(t=inf, v=0, D=2/7, direct=8/7, memory=-6/7)
    """
    tolerance = as_tolerance(rtol)
    if t is None or (isinstance(t, float) and t == math.inf):
        return _long_time(as_counter(counter), initial, exact, tolerance)
    if exact:
        raise ArgumentError("exact=True holds only in the long-time limit; leave out t or exact")
    when = as_times("t", t)
    series = _DysonSeries(counter, 2, initial, tolerance)
    flow = {functional: r for r, functional in enumerate(series.system.functionals, 3)}

    def finish(outputs: list[BallSum], time: float) -> list[BallSum]:
        mean, square = series.scaled(outputs, 1, 1), series.scaled(outputs, 2, 2)
        v, direct = series.scaled(outputs, flow[0, 0], 1), series.scaled(outputs, flow[1, 0], 2)
        second_order = series.scaled(outputs, flow[0, 1], 2)
        memory = second_order.ball - 2 * mean.ball * v.ball
        # At long times the growth of the sums is known better than the flows that it is made of.
        growth, square_growth = series.scaled(outputs, -2, 1), series.scaled(outputs, -1, 2)
        memory = _narrower(memory, square_growth.ball - 2 * mean.ball * growth.ball - direct.ball)
        drift = as_ball(series.unit) * series.system.drift
        # What grows with the drift is no excuse for an error, so it is left out of the terms.
        one_step = as_ball(series.unit) ** 2
        terms = direct.terms + memory.abs_lower()
        return [
            BallSum(mean.ball + drift * time, mean.terms),
            BallSum(square.ball - mean.ball * mean.ball, square.terms.min(one_step)),
            BallSum(_narrower(v.ball, growth.ball + drift), v.terms),
            BallSum(direct.ball + memory, terms),
            direct,
            BallSum(memory, terms),
        ]

    rows = series.centred(when.ravel(), finish, tolerance)
    columns = (shaped([row[i] for row in rows], when) for i in range(6))
    return DysonTransport(shaped(when, when), *columns)


def mean_and_variance(
    counter: Counter, times: Floats, initial: Any, rtol: float, spacing: Fraction
) -> Floats:
    """Those of x/spacing, as two rows. Each is within `rtol` of its own size, or of 1."""
    series = _DysonSeries(counter, 2, initial, rtol)
    series.unit /= spacing

    def finish(outputs: list[BallSum], time: float) -> list[BallSum]:
        mean, square = series.scaled(outputs, 1, 1).ball, series.scaled(outputs, 2, 2).ball
        travelled = as_ball(series.unit) * series.system.drift * time
        return [BallSum(mean + travelled, arb(0)), BallSum(square - mean * mean, arb(0))]

    return np.array(series.centred(times, finish, rtol, atol=rtol)).T


def _narrower(first: Any, second: Any) -> Any:
    return second if second.rad() < first.rad() else first


class _DysonSeries:
    """The evolution of the powers of s up to `power`, kept apart `by_order` in V or not."""

    def __init__(
        self, counter: Counter, power: int, initial: Any, rtol: float, by_order: bool = False
    ) -> None:
        _, table, weights, stationary = started_chain(as_counter(counter).model, initial, rtol)
        self.unit, values, kinds = increments_of(counter)
        powers = range(1, power + 1)
        levels: list[Monomial] = [(m,) for m in range(power + 1)]
        couplings = levels[1:]
        if by_order:
            levels = [(0, 0), *((k, m) for m in powers for k in range(1, m + 1))]
            couplings = [(1, m) for m in powers]
        self.system = Hierarchy(
            table, weights[None], levels, couplings, values, kinds, stationary=stationary
        )

    def centred(
        self, times: Floats, finish: Finish, rtol: float, atol: float = LEAST_RESULT
    ) -> list[list[float]]:
        """Solve for each time, counting from a mean velocity unless the counter may be bounded.

        The latest time's velocity serves the others, but for those at which far less has happened.
        """
        velocities, left = self._velocities(times), np.argsort(times)
        rows: dict[int, list[float]] = {}
        while len(left):
            drift, time = float(velocities[left[-1]]), float(times[left[-1]])
            long = time * self.system.fastest > _HOPS_WITHOUT_CENTRING
            drift = drift if long and abs(drift) * time > self.system.table.size else 0.0
            served = abs(drift) <= _MOST_OVERSHOOT * abs(velocities[left])
            self.system = replace(self.system, drift=drift)
            found = propagate(self.system, times[left[served]], finish, rtol, atol)
            rows.update(zip(left[served], found, strict=True))
            left = left[~served]
        return [rows[i] for i in range(len(times))]

    def _velocities(self, times: Floats) -> Floats:
        """⟨x⟩/t at each time, or zeros if none is long enough to need them."""
        velocities = np.zeros(len(times))
        if float(times.max(initial=0)) * self.system.fastest <= _HOPS_WITHOUT_CENTRING:
            return velocities

        def velocity(outputs: list[BallSum], time: float) -> list[BallSum]:
            total, mean = outputs[0].ball, outputs[1]
            return [BallSum(mean.ball / total / time, arb(self.system.fastest))]

        first = replace(self.system, levels=[(0,), (1,)], couplings=[(1,)])
        velocities[times > 0] = np.ravel(propagate(first, times[times > 0], velocity, DEFAULT_RTOL))
        return velocities

    def scaled(self, outputs: list[BallSum], number: int, power: int) -> BallSum:
        """From a coefficient of s^power to a derivative, in the counter's units."""
        factor = as_ball(math.factorial(power) * self.unit**power) / outputs[0].ball
        return BallSum(outputs[number].ball * factor, outputs[number].terms * factor.mid())


def _long_time(counter: Counter, initial: Any, exact: bool, rtol: float) -> DysonTransport:
    """Taken to t = ∞, the memory integral is 2⟨s|(W₁ − v)·H₀⁻¹·(W₁ − v)|P*⟩: one singular solve.

    The split depends on where x is counted, so it is made on the counter's own chain.
    """
    options = {"initial": initial, "exact": exact or counter.symbolic, "rtol": rtol}
    squares = counter.by_kind.map(lambda step: multiply(step, step))
    v, D = cumulants(Counter.on(counter.model, counter.by_kind), 2, **options)
    (direct,) = cumulants(Counter.on(counter.model, squares), 1, **options)
    memory = (D - direct).factor() if counter.symbolic else D - direct
    return DysonTransport(math.inf, None, None, v, D, direct, memory)
