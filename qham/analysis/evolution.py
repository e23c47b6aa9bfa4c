"""The probability vector in time, and two-time correlation functions."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qham.analysis.exact_operator import ExactOperator
from qham.analysis.finite_time import StartedChain, started_chain
from qham.arguments import (
    DEFAULT_RTOL,
    EPSILON,
    as_array,
    as_floats,
    as_time,
    as_times,
    as_tolerance,
    shaped,
    to_floats,
)
from qham.arrays import Floats, Integers
from qham.errors import ArgumentError
from qham.generator.extended import ExtendedHamiltonian
from qham.messages import format_count
from qham.models.model import Counter, Model, as_model
from qham.runtime.memory import require_memory
from qham.runtime.progress import with_progress
from qham.solvers.evolution.hierarchy import BallSum, Hierarchy
from qham.solvers.evolution.propagation import evolve_vector, propagate

Observable = ArrayLike | Callable[[Any], Any] | ExactOperator

# The error of the vector after the wait, over the tolerance. With it the 1-norm serves all results
# whose terms are at least 3·10⁻⁴ of the greatest possible.
_WAIT_ERROR = 1e-4


@with_progress
def evolve(
    model: Model | Counter | ExtendedHamiltonian,
    initial: Any,
    times: ArrayLike,
    *,
    rtol: float = DEFAULT_RTOL,
) -> Floats:
    """|P(t)⟩ = exp(−Ht)|P(0)⟩ over `model.basis`, with a row for each time.

    `initial` is a state, a vector, a dict of probabilities, or None for the stationary state. Each
    row is within `rtol` in the 1-norm. On an extended Hamiltonian the counter starts at 0.

    >>> import qham
    >>> rod = qham.LASEP(L=3, N=1, ell=2, p=1, q=0, boundary="closed")
    >>> qham.evolve(rod, "AA0", times=[0, 1]).round(4).tolist()
    [[1.0, 0.0], [0.3679, 0.6321]]
    """
    when, tolerance = as_times("times", times), as_tolerance(rtol)
    chain = model.model if isinstance(model, ExtendedHamiltonian) else as_model(model)
    started, size = started_chain(chain, initial, tolerance, entrywise=False), chain.table.size
    if isinstance(model, ExtendedHamiltonian):
        start = model.with_counter(_on_all_states(started.weights, started.states, size))
        started, size = StartedChain(None, model.table, start), model.table.size
    require_memory(16 * size * when.size, "the probabilities", "ask for fewer times")
    vectors = _evolved(started, when.ravel(), tolerance)
    return shaped([_on_all_states(vector, started.states, size) for vector in vectors], when, size)


@with_progress
def correlation(
    model: Model | Counter,
    a: Observable,
    b: Observable,
    times: ArrayLike,
    *,
    initial: Any = None,
    wait: float = 0,
    connected: bool = False,
    rtol: float = DEFAULT_RTOL,
) -> Any:
    """⟨a(wait + t)·b(wait)⟩, less the product of the two means if `connected`.

    `a` and `b` are real: functions of a state, arrays over `model.basis`, or diagonal operators of
    `qham.algebra`. The start is stationary unless `initial` is given.

    >>> import qham
    >>> rod = qham.LSEP(L=2, N=1, boundary="closed")
    >>> def left(state):
    ...     return 1 in state
    >>> round(qham.correlation(rod, left, left, 0.5, connected=True), 6)  # exp(−2t)/4
    0.09197
    """
    chain, when, tolerance = as_model(model), as_times("times", times), as_tolerance(rtol)
    delay = as_time("wait", wait)
    chain.table.require_memory(per_state=128)
    later = _values(chain, "a", a)
    earlier = later if b is a else _values(chain, "b", b)
    started = started_chain(chain, initial, tolerance)
    later, earlier = started.restrict(later), started.restrict(earlier)
    correlate = partial(_correlated, later, earlier, when.ravel(), connected, tolerance)
    if not delay or initial is None:
        return shaped(correlate(started)[0], when)
    # An error in the 1-norm will do, unless the result hangs on rare states.
    error = max(tolerance * _WAIT_ERROR, 10 * EPSILON)
    (weights,) = _evolved(started, np.array([delay]), error)
    values, least_terms = correlate(started._replace(weights=weights))
    if 3 * error > tolerance * least_terms:
        (weights,) = _evolved(started, np.array([delay]), error, entrywise=True)
        values, _ = correlate(started._replace(weights=weights))
    return shaped(values, when)


def _correlated(
    a: Floats, b: Floats, times: Floats, connected: bool, rtol: float, started: StartedChain
) -> tuple[list[list[float]], float]:
    """The correlations, and the least size of their terms, relative to the greatest possible."""
    weights, sizes = started.weights, [1.0]
    if connected:
        # Constants drop out, and would only cancel.
        a, b = (values - values[np.argmax(weights)] for values in (a, b))
    greatest = float(abs(a).max() * abs(b).max())
    table, starts = started.table, np.array([weights, b * weights])
    system = Hierarchy(table, starts, [(0,), (1,)], observables=[a], stationary=started.stationary)

    def finish(outputs: list[BallSum], time: float) -> list[BallSum]:
        (total, _), (sum_b, _), (sum_a, _), (joint, terms) = outputs[:4]
        product = sum_a * sum_b / total if connected else 0
        terms = (terms + abs(product)) / total
        sizes.append(float(terms) / greatest if greatest else 1.0)
        return [BallSum((joint - product) / total, terms)]

    return propagate(system, times, finish, rtol), min(sizes)


def _evolved(
    started: StartedChain, times: Floats, rtol: float, entrywise: bool = False
) -> list[Floats]:
    start = started.weights / started.weights.sum()
    if started.stationary:
        return [start] * len(times)
    return evolve_vector(Hierarchy(started.table, start[None]), times, rtol, entrywise)


def _on_all_states(weights: Floats, states: Integers | None, size: int) -> Floats:
    return weights if states is None else np.asarray(np.bincount(states, weights, size), float)


def _values(model: Model, name: str, observable: Observable) -> Floats:
    if isinstance(observable, ExactOperator):
        return to_floats(f"a value of {name}", observable.diagonal(model))
    given = [observable(state) for state in model.basis] if callable(observable) else observable
    array = as_array(name, given)
    if array.shape != (model.basis.size,):
        raise ArgumentError(
            f"{name} must be a function from a state to a number, or an array with one number for "
            f"each of the {format_count(model.basis.size)} states, not of the shape {array.shape}"
        )
    if array.dtype.kind == "c":
        raise ArgumentError(
            f"{name} must be real, but it is complex; correlate its real and imaginary parts "
            "separately, and combine the results, which are linear in a and in b"
        )
    return as_floats(name, array.astype(float) if array.dtype == bool else array)
