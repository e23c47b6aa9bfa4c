"""The methods for exp(−Ht), and the three things that can be asked of them.

Uniformization costs in proportion to t, unless the chain relaxes first, which cannot be foreseen.
So before each other method it goes on, for a part of the time that this would take.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from qham.arrays import Floats
from qham.messages import counted
from qham.solvers.evolution import certificates
from qham.solvers.evolution.hierarchy import LEAST_RESULT, Hierarchy
from qham.solvers.evolution.implicit_steps import ImplicitCost, ImplicitSteps
from qham.solvers.evolution.request import EvolutionRequest, Goal
from qham.solvers.evolution.squaring import Squaring
from qham.solvers.evolution.tilted_series import TiltedStepper
from qham.solvers.evolution.times import MOST_SECONDS, Proposal, solve_times
from qham.solvers.evolution.uniformization import SEARCH_SECONDS, OutputStepper, VectorStepper
from qham.solvers.methods import Method

# A dense method may have to be repeated with more bits, twice or so, within `MOST_SECONDS`.
_MOST_DENSE_SECONDS = MOST_SECONDS / 3
# Implicit steps aim this far below the tolerance, as two more digits cost only a fifth more.
_VECTOR_AIM = 1e-2
# An average may cancel to 10⁻⁶ of its terms, and those be 10⁻³ of the greatest possible.
_AVERAGE_AIM = 1e-9
# Slow modes may take twice as many steps again, and a refusal should come within a minute.
_SHORT_SEARCH_SECONDS = 3.0


def _rival_seconds(request: EvolutionRequest) -> float:
    """For the quicker of the methods whose cost is sure. It is infinite if neither would serve."""
    dense = Squaring(request, precision=0).seconds()
    return float(
        min(request.stepper.seconds(), dense if dense <= _MOST_DENSE_SECONDS else math.inf)
    )


def _implicit_pays(request: EvolutionRequest, planned: bool = True) -> bool:
    if not request.goal or (planned and not _implicit_pays(request, planned=False)):
        return False
    seconds = ImplicitCost(request, planned).seconds()
    return seconds < min(_rival_seconds(request), _MOST_DENSE_SECONDS)


def _before_implicit(planned: bool) -> Method[Iterator[Proposal]]:
    """Implicit steps too gain from slow modes that are few, so the search for those is short."""

    def steps(request: EvolutionRequest) -> Iterator[Proposal]:
        return request.stepper.proposals(ImplicitCost(request, planned).seconds() / 2, search=0.2)

    return Method("uniformization", steps, partial(_implicit_pays, planned=planned))


def _implicit(request: EvolutionRequest) -> Iterator[Proposal]:
    """While a chain oscillates the steps cannot grow, so their work is limited."""
    rival = _rival_seconds(request)
    patience = rival / 2 if rival < math.inf else SEARCH_SECONDS
    most_seconds = min(max(4 * ImplicitCost(request).seconds(), patience), MOST_SECONDS)
    return ImplicitSteps(request).proposals(most_seconds, patient=rival < math.inf)


def _last_steps(request: EvolutionRequest) -> Iterator[Proposal]:
    """A chain that oscillates beyond the search's reach will not relax, but may have few modes."""
    stepper = request.stepper
    seconds = _SHORT_SEARCH_SECONDS if request.oscillates_at > stepper.search_steps else math.inf
    proposals: Iterator[Proposal] = stepper.proposals(seconds, search=1)
    return proposals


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
    # A chain that relaxes at once is spared the planning of a factorization.
    _before_implicit(planned=False),
    _before_implicit(planned=True),
    Method("implicit steps", _implicit, _implicit_pays),
    *_after_steps("in double-double", precision=0),
    *_after_steps("in ball arithmetic", precision=1),
    *_after_steps("with twice the bits", precision=2),
    *_after_steps("with bits down to underflow", precision=3),
    Method(
        "uniformization",
        _last_steps,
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
    goal = None if system.couplings else Goal(rtol * _AVERAGE_AIM, rtol)
    request = EvolutionRequest(system, times, OutputStepper, system.outputs, goal)
    return _solve("averages", request, partial(certificates.numbers, system, finish, rtol, atol))


def evolve_vector(
    system: Hierarchy, times: Floats, rtol: float, entrywise: bool = False
) -> list[Floats]:
    """For each time, the probability vector within `rtol`, in the 1-norm or else `entrywise`."""
    stepper = partial(VectorStepper, entrywise=entrywise)
    goal = None if entrywise else Goal(rtol * _VECTOR_AIM, rtol)
    request = EvolutionRequest(system, times, stepper, system.probabilities, goal)
    return _solve("probabilities", request, partial(certificates.vector, entrywise, rtol))


def generating(system: Hierarchy, times: Floats, s: float, log: bool, rtol: float) -> list[float]:
    """For each time ⟨e^(sx)⟩, or its logarithm, from the system that is tilted by s."""
    request = EvolutionRequest(system, times, TiltedStepper, system.logarithms)
    certificate = partial(certificates.generating_function, s, log, rtol)
    return _solve("generating function", request, certificate)


def _solve(what: str, request: EvolutionRequest, certificate: Any) -> list[Any]:
    name = f"finite-time {what} on {counted(request.system.table.size, 'state')}"
    return solve_times(name, METHODS, request, certificate)
