"""The start of a process, and the closed classes that it leads to."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qham.arguments import Rate, as_array, as_floats, as_rate, is_sequence, is_symbolic, to_sympy
from qham.arrays import Floats, Integers
from qham.bases.rods import Gaps
from qham.errors import ArgumentError, ReducibleError
from qham.expressions.zero import is_zero
from qham.messages import excerpt, format_count
from qham.models.model import Model
from qham.solvers.backend import SERIAL, Backend
from qham.solvers.sparse_generator import SparseGenerator

# Room for the rounding of a vector that was normalized in floats.
_SUM_TOLERANCE = 1e-12
# So many fit a line of an error message.
_CLASSES_NAMED = 4


class Start(NamedTuple):
    """The states that a process may start in, and their probabilities as they were given."""

    states: Integers
    probabilities: Sequence[Rate] | Floats

    def vector(self, size: int) -> Floats:
        """The probability of every state."""
        vector = np.bincount(self.states, as_floats("initial", self.probabilities), size)
        return vector / vector.sum()


def read_start(model: Model, initial: Any) -> Start:
    """A start given as a state, a vector over `model.basis`, or a dict of probabilities.

    A tuple or a word is a state. An array is a vector if it is as long as the basis. A list is
    whichever it can be.
    """
    model.table.require_memory(per_state=8, directions=0)
    if isinstance(initial, Mapping):
        states = np.array([_index(model, state) for state in initial])
        return _checked(states, list(initial.values()))
    if isinstance(initial, tuple) or not is_sequence(initial):
        return _checked(np.array([_index(model, initial)]), [1])
    given = initial if isinstance(initial, np.ndarray) else list(initial)
    surely_vector = isinstance(given, np.ndarray) and len(given) == model.basis.size
    if surely_vector or (state := tuple(given)) not in model.basis:
        return _read_vector(model, given)
    as_state = read_start(model, state)
    try:
        as_vector = _read_vector(model, given)
    except ArgumentError:
        return as_state
    if not np.array_equal(as_state.states, as_vector.states):
        raise ArgumentError(
            f"initial is ambiguous: write the tuple {excerpt(state)} for that state, or "
            f"numpy.array({excerpt(given)}) for the probabilities of the states of the basis"
        )
    return as_state


def closed_class(
    model: Model, initial: Any = None, backend: Backend = SERIAL, transients_matter: bool = False
) -> tuple[Integers | None, SparseGenerator]:
    """The one closed class that the process ends in: its states (None for all), and generator."""
    start = None if initial is None else read_start(model, initial).states
    first, *others = classes = backend.closed_classes(model, start, transients_matter)
    if others:
        raise several_classes(model, [each.states for each in classes], start is not None)
    return first.states, first.generator()


def several_classes(model: Model, classes: list[Any], from_start: bool = False) -> ReducibleError:
    """The error that names the closed classes."""

    def name(members: Integers) -> str:
        more = f" and {len(members) - 1} more" if len(members) > 1 else ""
        return f"{{{model.basis.label(int(members[0]))}{more}}}"

    names = ", ".join(map(name, classes[:_CLASSES_NAMED])) + ", …" * (len(classes) > _CLASSES_NAMED)
    if from_start:
        return ReducibleError(
            f"this start leads to {len(classes)} closed classes, each with a long-time answer of "
            f"its own: {names}; give as initial a state in one of them"
        )
    return ReducibleError(
        f"the chain has {len(classes)} closed classes, so no single stationary state: {names}; "
        "give a start as initial"
    )


def _read_vector(model: Model, given: Any) -> Start:
    size = model.basis.size
    if (shape := as_array("initial", given).shape) != (size,):
        raise ArgumentError(
            f"initial must be a state, or a vector of {format_count(size)} "
            f"probabilities, one for each state, but it has the shape {shape}"
        )
    return _checked(np.arange(size), given)


def _index(model: Model, state: Any) -> int:
    basis = model.basis
    try:
        return basis.index(basis.of_start(state) if isinstance(basis, Gaps) else state)
    except ArgumentError as error:
        raise ArgumentError(f"initial is no configuration of the model: {error}") from None


def _checked(states: Integers, given: Any) -> Start:
    """Keep the states of positive probability, and require that those sum to 1."""
    if isinstance(given, np.ndarray) and given.dtype.kind == "f":
        floats = as_floats("initial", given)
        if floats.min() < 0:
            raise ArgumentError(f"initial holds the negative probability {floats.min():g}")
        start, total = Start(states[floats > 0], floats[floats > 0]), floats.sum()
    else:
        numbers = [as_rate("a probability in initial", number) for number in given]
        kept = [number for number in numbers if number != 0]
        start = Start(states[[number != 0 for number in numbers]], kept)
        total = _symbolic_total(kept) if any(map(is_symbolic, kept)) else sum(kept)
    if getattr(total, "free_symbols", None) or abs(total - 1) > _SUM_TOLERANCE:
        raise ArgumentError(f"the probabilities in initial must sum to 1, but they sum to {total}")
    return start


def _symbolic_total(probabilities: list[Rate]) -> Any:
    total = sum(map(to_sympy, probabilities), to_sympy(0))
    if is_zero(total - 1):
        return 1
    return total.cancel() if total.is_rational_function() else total
