"""The methods for exp(−Ht), and the three things that can be asked of them.

Uniformization costs in proportion to t, unless the chain relaxes first, which cannot be foreseen.
So before each method of known cost it goes on, for about as long as that method would take.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from qham.arrays import Floats
from qham.messages import counted
from qham.solvers.evolution import certificates
from qham.solvers.evolution.hierarchy import LEAST_RESULT, Hierarchy
from qham.solvers.evolution.request import EvolutionRequest
from qham.solvers.evolution.squaring import Squaring
from qham.solvers.evolution.tilted_series import TiltedStepper
from qham.solvers.evolution.times import MOST_SECONDS, Proposal, solve_times
from qham.solvers.evolution.uniformization import OutputStepper, VectorStepper
from qham.solvers.methods import Method

# A dense method may have to be repeated with more bits, twice or so, within `MOST_SECONDS`.
_MOST_DENSE_SECONDS = MOST_SECONDS / 3


def _after_steps(how: str, precision: int) -> list[Method[Iterator[Proposal]]]:
    """Uniformization, then scaling and squaring in this `precision`."""
    squaring = partial(Squaring, precision=precision)

    def affordable(request: EvolutionRequest) -> bool:
        return squaring(request).seconds() <= _MOST_DENSE_SECONDS

    return [
        Method("uniformization", lambda r: r.stepper.proposals(squaring(r).seconds()), affordable),
        Method(f"scaling and squaring {how}", lambda r: squaring(r).proposals(), affordable),
    ]


#: Each gets an `EvolutionRequest`, and yields a `Proposal` for some of its pending times.
METHODS: tuple[Method[Iterator[Proposal]], ...] = (
    *_after_steps("in double-double", precision=0),
    *_after_steps("in ball arithmetic", precision=1),
    *_after_steps("with twice the bits", precision=2),
    *_after_steps("with bits down to underflow", precision=3),
    Method(
        "uniformization",
        lambda request: request.stepper.proposals(math.inf),
        lambda request: Squaring(request, precision=3).seconds() > _MOST_DENSE_SECONDS,
    ),
)


def propagate(
    system: Hierarchy,
    times: Floats,
    finish: certificates.Finish,
    rtol: float,
    atol: float = LEAST_RESULT,
) -> list[list[float]]:
    """For each time, what `finish` makes of the outputs, each number within `rtol` or `atol`."""
    request = EvolutionRequest(system, times, OutputStepper, system.outputs)
    return _solve("averages", request, partial(certificates.numbers, system, finish, rtol, atol))


def evolve_vector(
    system: Hierarchy, times: Floats, rtol: float, entrywise: bool = False
) -> list[Floats]:
    """For each time, the probability vector within `rtol`, in the 1-norm or else `entrywise`."""
    stepper = partial(VectorStepper, entrywise=entrywise)
    request = EvolutionRequest(system, times, stepper, system.probabilities)
    return _solve("probabilities", request, partial(certificates.vector, entrywise, rtol))


def generating(system: Hierarchy, times: Floats, s: float, log: bool, rtol: float) -> list[float]:
    """For each time ⟨e^(sx)⟩, or its logarithm, from the system that is tilted by s."""
    request = EvolutionRequest(system, times, TiltedStepper, system.logarithms)
    certificate = partial(certificates.generating_function, s, log, rtol)
    return _solve("generating function", request, certificate)


def _solve(what: str, request: EvolutionRequest, certificate: Any) -> list[Any]:
    name = f"finite-time {what} on {counted(request.system.table.size, 'state')}"
    return solve_times(name, METHODS, request, certificate)
