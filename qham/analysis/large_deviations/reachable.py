"""The classes of states that a start can reach. λ(s) is the greatest of their top eigenvalues."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from qham.analysis.cumulants import long_time_problem
from qham.analysis.start import closed_class, read_start
from qham.arguments import is_symbolic, to_floats, to_fraction
from qham.arrays import Integers
from qham.errors import ArgumentError
from qham.generator.kinds import ByKind
from qham.generator.table import TransitionTable
from qham.generator.unrounded import unrounded
from qham.models.model import Counter
from qham.solvers.backend import SERIAL, Backend
from qham.solvers.graph.closed_classes import reachable
from qham.solvers.perron.collatz_wielandt import Root
from qham.solvers.perron.eigenvalue import Curve
from qham.solvers.perron.tilted_block import TiltedBlock
from qham.solvers.sparse_generator import SparseGenerator

# Classes whose eigenvalues agree to some fifty roundings count as tied, and either may be chosen.
_CHOICE_RTOL = 1e-14


def smallest_blocks(counter: Counter, initial: Any, backend: Backend = SERIAL) -> list[TiltedBlock]:
    """Blocks that give the counter's λ(s), on the smallest chain known to have it.

    The states of a large one may be renumbered.
    """
    matters = start_matters(counter, initial)
    if matters and backend.whole:
        return [block for _, block in own_blocks(counter, initial)]
    reduced, scale, generator = long_time_problem(counter, initial, backend, False, matters)
    return [_block(generator.in_wavefronts(), reduced, scale)]


def start_matters(counter: Counter, initial: Any) -> bool:
    """Whether a start is given, and the chain that counts may have more than one class."""
    reduced = counter.long_time.counter
    return (
        initial is not None and not reduced.model.table.irreducible and any(reduced.by_kind.values)
    )


def own_blocks(counter: Counter, initial: Any) -> list[tuple[Integers, TiltedBlock]]:
    """The classes on `counter.basis`: the closed one, or all those that `initial` leads to."""
    model = counter.model
    start = None if initial is None else read_start(model, initial)
    if start is None or model.table.irreducible:
        states, generator = closed_class(model)
        block = _block(generator, counter, Fraction(1))
        return [(np.arange(generator.size) if states is None else states, block)]
    whole = _block(SparseGenerator(model.table), counter, Fraction(1))
    return whole.classes(reachable(model.table, start.states))


def deciding(classes: list[tuple[Integers, TiltedBlock]], s: float) -> tuple[Integers, TiltedBlock]:
    """The class that sets λ(s)."""
    if len(classes) == 1:
        return classes[0]
    return max(classes, key=lambda each: Curve(each[1]).root(s, _CHOICE_RTOL).value)


def greatest(roots: Iterable[Root]) -> Root:
    """The enclosure of the greatest of several eigenvalues."""
    return Root(*map(max, zip(*roots, strict=True)))


def _block(generator: SparseGenerator, counter: Counter, scale: Fraction) -> TiltedBlock:
    return TiltedBlock.whole(generator, exact_steps(generator.table, counter, scale))


def exact_steps(table: TransitionTable, counter: Counter, scale: Fraction) -> ByKind[Fraction]:
    """Each channel's increment times the scale. A float means its decimal."""
    increments = counter.by_kind
    numbers = [*increments.values, *(table.rates if table.symbolic else ())]
    if symbols := [number for number in numbers if getattr(number, "free_symbols", None)]:
        raise ArgumentError(
            f"counter is symbolic ({symbols[0]}), but large deviations need numbers; "
            "qham.cumulants gives the derivatives of λ at 0 in symbols"
        )
    to_floats("an increment", increments.values)  # Refuses those beyond the range of floats.
    return increments.map(
        lambda x: scale * (unrounded("an increment", x) if is_symbolic(x) else to_fraction(x))
    )
