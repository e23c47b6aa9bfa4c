"""What a method for exp(−Ht) is given."""

from typing import Any

from qham.arrays import Floats
from qham.messages import counted
from qham.solvers.evolution import uniformization
from qham.solvers.evolution.hierarchy import Hierarchy


class EvolutionRequest:
    """The `system`, the `pending` times, and the `latest` of all times.

    `read(levels, times, scales)` makes the values to propose from enclosures of the vectors: for
    each level a matrix of `numerics.balls` with a column for each time, which is times 2^scale.
    """

    def __init__(self, system: Hierarchy, times: Floats, stepper: Any, read: Any) -> None:
        self.system, self.pending, self.read = system, dict(enumerate(times.tolist())), read
        self.latest, self.stepper = float(times.max(initial=0)), stepper(system, self.pending)

    def refusal(self, reason: object) -> str:
        time, states = min(self.pending.values()), counted(self.system.table.size, "state")
        if (steps := self.stepper.steps_for(time)) <= uniformization.SEARCH_STEPS:
            return (
                f"at t = {time:g} rounding hides the result on {states}; "
                "try a larger rtol, a lower order or a smaller system"
            )
        return (
            f"t = {time:g} is out of reach: it takes {steps:.1e} steps at the fastest rate, the "
            f"chain was not seen to relax well enough before that, and {states} are too many to "
            "square the propagator; try a shorter time, a larger rtol or a smaller system, or ask "
            "for long-time results such as qham.cumulants and qham.stationary"
        )
