"""The classes of states that a start can reach. λ(s) is the greatest of their top eigenvalues."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from qham.analysis.cumulants import long_time_problem
from qham.analysis.start import closed_class, read_start
from qham.arguments import is_symbolic, to_fraction
from qham.arrays import Integers
from qham.errors import ArgumentError
from qham.generator.table import TransitionTable
from qham.generator.unrounded import unrounded
from qham.models.model import Counter
from qham.solvers.backend import SERIAL, Backend
from qham.solvers.graph.closed_classes import reachable
from qham.solvers.perron.curve import Curve
from qham.solvers.perron.newton import Root
from qham.solvers.perron.problem import Problem
from qham.solvers.sparse_generator import SparseGenerator


def smallest_problems(counter: Counter, initial: Any, backend: Backend = SERIAL) -> list[Problem]:
    """Problems that give the counter's λ(s), on the smallest chain known to have it."""
    matters = start_matters(counter, initial)
    if matters and backend.whole:
        return [problem for _, problem in own_problems(counter, initial)]
    reduced, scale, generator = long_time_problem(counter, initial, backend, False, matters)
    return [_problem(generator, reduced, scale)]


def curves_on(backend: Backend, counter: Counter, initial: Any) -> list[Curve]:
    """A solver for each of the `smallest_problems`."""
    problems = smallest_problems(counter, initial, backend)
    if problems[0].generator.whole:
        return list(map(Curve, problems))
    from qham.solvers.distributed.perron import RankCurve

    return list(map(RankCurve, problems))


def start_matters(counter: Counter, initial: Any) -> bool:
    """Whether a start is given, and the chain that counts may have more than one class."""
    reduced = counter.long_time.counter
    return initial is not None and not reduced.model.table.irreducible and any(reduced.increments)


def own_problems(counter: Counter, initial: Any) -> list[tuple[Integers, Problem]]:
    """The classes on `counter.basis`: the closed one, or all those that `initial` leads to."""
    model = counter.model
    start = None if initial is None else read_start(model, initial)
    if start is None or model.table.irreducible:
        states, generator = closed_class(model)
        problem = _problem(generator, counter, Fraction(1))
        return [(np.arange(generator.size) if states is None else states, problem)]
    whole = _problem(SparseGenerator(model.table), counter, Fraction(1))
    return whole.classes(reachable(model.table, start.states))


def greatest(roots: Iterable[Root]) -> Root:
    """The enclosure of the greatest of several eigenvalues."""
    return Root(*map(max, zip(*roots, strict=True)))


def _problem(generator: SparseGenerator, counter: Counter, scale: Fraction) -> Problem:
    return Problem.whole(generator, exact_steps(generator.table, counter, scale))


def exact_steps(table: TransitionTable, counter: Counter, scale: Fraction) -> list[Fraction]:
    """Each channel's increment times the scale. A float means its decimal."""
    numbers = [*set(counter.increments), *(table.rates if table.symbolic else ())]
    if symbols := [number for number in numbers if getattr(number, "free_symbols", None)]:
        raise ArgumentError(
            f"counter is symbolic ({symbols[0]}), but large deviations need numbers; "
            "qham.cumulants gives the derivatives of λ at 0 in symbols"
        )
    counter.steps  # noqa: B018  (refuses increments beyond the range of floats)
    steps = {
        step: scale * (unrounded("an increment", step) if is_symbolic(step) else to_fraction(step))
        for step in set(counter.increments)
    }
    return [steps[step] for step in counter.increments]
