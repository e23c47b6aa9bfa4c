"""Bounds on the counter's moments from any start: the 1-norm of each level of the propagator.

For any function h of the state, a step d from i to j may be counted as d′ = d + h(j) − h(i), which
changes x by no more than the range of h. Let no state's Σ rate·d′ differ from the drift by more
than ρ, no Σ rate·d′² exceed S, and no |d′| exceed J. The greatest column sum then bounds the tilted
propagator, for |s| = σ:

    ‖exp(A(s)·t)‖ ≤ exp(σ·(range + ρt) + σ²·e^(σJ)·St/2),

and by Cauchy's estimate the level of s^m is at most this over σ^m. Any h will do. One near the
solution of Poisson's equation makes ρ vanish, and for a bounded counter S too.
"""

from typing import Any, NamedTuple

import numpy as np
from flint import arb

from qham.arguments import EPSILON
from qham.arrays import Floats
from qham.generator.rows import Rows, entry, row
from qham.runtime.kernels import kernel
from qham.solvers.evolution.projection import Balls
from qham.solvers.evolution.uniformized_chain import UniformizedChain

# The best σ is near m/(range + ρt + √(St)), and a grid this fine loses only a few per cent.
_RADII = 2.0 ** np.arange(-100, 6, 1 / 16)


class _Spread(NamedTuple):
    """The range of h, ρ, S and J."""

    range: float
    drift: float
    variance: float
    jump: float


class MomentBounds:
    """The bounds with h = 0, and with the h that `improve` has reached."""

    def __init__(self, chain: UniformizedChain) -> None:
        self._chain, self._system, self._taken = chain, chain.system, 0
        if self._system.couplings:
            self._steps = np.array(chain.system.steps, dtype=float)[chain.system.channel_kinds]
            self._potential = np.zeros(chain.system.table.size)
            self._plain = self._best = self._spread()

    def improve(self) -> None:
        """Take as many steps of Richardson's iteration for h as uniformization has taken."""
        if self._system.couplings and self._taken < self._chain.taken:
            for _ in range(self._taken, self._chain.taken):
                drifts, _ = self._sums(1)
                self._potential += self._chain.tick * (drifts - drifts.mean())
            self._taken, self._best = self._chain.taken, self._spread()

    def at(self, time: float) -> Balls:
        """For each level, a bound that holds at all times up to this."""
        if not self._system.couplings:
            return np.array([arb(int(c == 0)) for c in range(len(self._system.levels))])
        return np.minimum(*(self._cauchy(spread, time) for spread in (self._plain, self._best)))

    def relative_at(self, time: float) -> Balls:
        """The same relative to a nearly stationary vector, whose inflows are its outflows."""
        if not self._system.couplings:
            return self.at(time)
        rate = 2 * self._system.fastest
        return self._cauchy(_Spread(0, rate + abs(self._system.drift), rate, 1), time)

    def _cauchy(self, spread: _Spread, time: float) -> Balls:
        variance = spread.variance / 2
        if len(self._system.levels[0]) > 1:
            # Marking each counted hop by z turns e^(sd) into 1 + z·(e^(sd) − 1), which for |z| = 1
            # is within (σd)²·e^σ of e^(zsd).
            variance = variance + self._plain.variance * np.exp(2 * _RADII)
        with np.errstate(over="ignore", invalid="ignore"):
            growth = _RADII**2 * np.exp(_RADII * spread.jump) * variance * time
        growth += _RADII * (spread.range + spread.drift * time)
        powers = [level[-1] for level in self._system.levels[1:]]
        logarithms = [np.nanmin(growth - m * np.log(_RADII)) for m in powers]
        return np.array([arb(1), *(arb(float(value)).exp().upper() for value in logarithms)])

    def _spread(self) -> _Spread:
        (drifts, jump), (variances, _) = self._sums(1), self._sums(2)
        slack = 4 * EPSILON * (jump + 1)
        rounding = slack * self._system.most_exits * self._system.fastest
        return _Spread(
            float(np.ptp(self._potential)),
            float(abs(drifts - self._system.drift).max()) + rounding,
            2 * float(variances.max()) + slack * rounding,
            jump + slack,
        )

    def _sums(self, power: int) -> tuple[Floats, float]:
        """For each state Σ rate·d′^power; and the greatest |d′|."""
        table, sums = self._system.table, np.zeros(len(self._potential))
        channels = table.weights, self._steps
        return sums, _add_steps(table.incoming, channels, self._potential, power == 2, sums)


@kernel
def _add_steps(rows: Rows, channels: Any, potential: Floats, squared: bool, sums: Floats) -> float:
    (rates, steps), greatest = channels, 0.0
    for j in range(len(sums)):
        for k in row(rows, j):
            i, channel = entry(rows, k)
            step = steps[channel] + (potential[j] - potential[i])
            sums[i] += rates[channel] * step * (step if squared else 1.0)
            greatest = max(greatest, abs(step))
    return greatest
