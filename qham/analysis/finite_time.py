"""For all finite-time results: the chain that a start can reach, and its counter's increments."""

from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qham.analysis.backends import in_floats
from qham.analysis.start import closed_class, read_start
from qham.analysis.stationary import stationary
from qham.arguments import to_fractions
from qham.arrays import Floats, Integers
from qham.generator.kinds import kinds_of
from qham.generator.table import TransitionTable
from qham.models.model import Counter, Model
from qham.solvers.graph.closed_classes import reachable
from qham.solvers.stationary import null_vector
from qham.solvers.stationary.null_vector import NullVector
from qham.solvers.stationary.rare_states import entrywise_probabilities

# The error of a stationary start, over the tolerance: a margin, by trial, for results that cancel.
_START_ERROR = 1e-3


class StartedChain(NamedTuple):
    """The reachable `states` (None for all), their table, and weights for them at t = 0.

    The weights are not normalized. `stationary` says that they are stationary without any rounding.
    """

    states: Integers | None
    table: TransitionTable
    weights: Floats
    stationary: bool = False

    def restrict(self, values: Floats) -> Floats:
        """From all the states to the reachable ones."""
        return values if self.states is None else values[self.states]


def started_chain(model: Model, initial: Any, rtol: float, entrywise: bool = True) -> StartedChain:
    """The chain from a start, or from the stationary state if there is none.

    A result may hang on a rare state, so the stationary weights are accurate `entrywise`.
    """
    table = model.table
    table.require_memory(per_state=48)
    table.weights  # noqa: B018  (refuses symbolic rates before any work)
    if initial is None:
        return _started_stationary(model, rtol, entrywise)
    start = read_start(model, initial)
    states, vector = reachable(table, start.states), start.vector(table.size)
    if len(states) == table.size:
        return StartedChain(None, table, vector)
    return StartedChain(states, table.restricted(states, irreducible=False), vector[states])


def increments_of(counter: Counter) -> tuple[Fraction, list[Fraction], Integers]:
    """The increment of a channel that can fire, as unit·values[kinds[channel]]; |values| ≤ 1."""
    live = counter.model.table.live
    firing, kinds = counter.by_kind.take(live), np.zeros(len(live), dtype=np.int64)
    distinct, places = kinds_of([0, *firing.values])
    kinds[live] = places[1:][firing.kinds]
    values = to_fractions("an increment", distinct)
    unit = max(map(abs, values)) or Fraction(1)
    return unit, [value / unit for value in values], kinds


def _started_stationary(model: Model, rtol: float, entrywise: bool) -> StartedChain:
    model.table.require_memory(per_state=null_vector.bytes_per_state(model.table))
    states, generator = closed_class(model)
    if generator.size == model.table.size:
        states = None
    started = partial(StartedChain, states, generator.table)

    def floats() -> StartedChain:
        weights = (vector := NullVector(generator)).weights
        if weights.flat:
            return started(generator.multiplicity(0, generator.size), stationary=True)
        if entrywise:
            return started(entrywise_probabilities(vector, rtol * _START_ERROR))
        if not weights.entrywise:
            vector.refine(rtol * _START_ERROR)
        return started(weights.probabilities())

    def fractions() -> StartedChain:
        weights = np.array(stationary(model, exact=True), dtype=float).ravel()
        return started(weights if states is None else weights[states])

    return in_floats("stationary start", floats, fractions, model.table.size)
