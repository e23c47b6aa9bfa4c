"""What a method for exp(−Ht) is given."""

from functools import cached_property
from typing import Any, NamedTuple

from qham.arrays import Floats
from qham.messages import counted
from qham.numerics.dissection import Graph, Plan, cheapest_plan
from qham.runtime.memory import fits_in_memory
from qham.solvers.evolution import uniformization
from qham.solvers.evolution.hierarchy import Hierarchy

# A factorization of more products takes over a minute, and implicit steps need several.
_MOST_FACTORIZATION_WORK = 2e11


class Goal(NamedTuple):
    """Errors of the vectors in the 1-norm: the `aim` will do, and one beyond `rtol` will not."""

    aim: float
    rtol: float


class EvolutionRequest:
    """The `system`, the `pending` times, and the `latest` of all times.

    `read(levels, times, scales)` makes the values to propose from enclosures of the vectors: for
    each level a matrix of `numerics.balls` with a column for each time, which is times 2^scale.
    There is a `goal` if bounds on the vectors in the 1-norm can serve.
    """

    def __init__(
        self, system: Hierarchy, times: Floats, stepper: Any, read: Any, goal: Goal | None = None
    ) -> None:
        self.system, self.pending, self.read = system, dict(enumerate(times.tolist())), read
        self.latest, self.stepper = float(times.max(initial=0)), stepper(system, self.pending)
        self.goal = goal
        #: In ticks, the time at which implicit steps gave way to oscillations.
        self.oscillates_at = 0.0

    @cached_property
    def plan(self) -> Plan | None:
        """For a sparse factorization, unless that would take too long."""
        table = self.system.table
        if not fits_in_memory(table.bytes_needed(per_state=100, per_entry=60)):
            return None
        return cheapest_plan(Graph.of(table.size, *table.edges()[:2]), _MOST_FACTORIZATION_WORK)

    def refusal(self, reason: object) -> str:
        time, states = min(self.pending.values()), counted(self.system.table.size, "state")
        if (steps := self.stepper.steps_for(time)) <= uniformization.SEARCH_STEPS:
            return (
                f"at t = {time:g} rounding hides the result on {states}; "
                "try a larger rtol, a lower order or a smaller system"
            )
        implicit = "implicit steps would be too many or too costly, " if self.goal else ""
        return (
            f"t = {time:g} is out of reach: it takes {steps:.1e} steps at the fastest rate, the "
            f"chain was not seen to relax well enough before that, {implicit}and {states} are too "
            "many to square the propagator; try a shorter time, a larger rtol or a smaller system, "
            "or ask for long-time results such as qham.cumulants and qham.stationary"
        )
