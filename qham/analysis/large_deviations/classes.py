"""The classes of states that a start can reach. λ(s) is the greatest of their top eigenvalues."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from qham.analysis.cumulants import long_time_problem, long_time_share
from qham.analysis.start import closed_class_table, read_start
from qham.arguments import is_symbolic, to_fraction
from qham.bases.paths import Integers
from qham.errors import ArgumentError
from qham.generator.table import TransitionTable
from qham.generator.unrounded import unrounded
from qham.models.counter import Counter
from qham.solvers.classes import reachable
from qham.solvers.perron.curve import Curve
from qham.solvers.perron.newton import Root
from qham.solvers.perron.problem import Problem


def smallest_problems(counter: Counter, initial: Any) -> list[Problem]:
    """Problems that give the counter's λ(s), on the smallest chain known to have it."""
    if start_matters(counter, initial):
        return [problem for _, problem in own_problems(counter, initial)]
    reduced, scale, table = long_time_problem(counter, initial)
    return [_problem(table, reduced, scale)]


def curves_on(backend: str, counter: Counter, initial: Any) -> list[Curve]:
    """A solver for each of the `smallest_problems`, or for this rank's share of the only one."""
    if backend == "serial":
        return [Curve(problem) for problem in smallest_problems(counter, initial)]
    from qham.solvers.distributed.perron import RankCurve, RankProblem
    from qham.solvers.distributed.rows import RankShare

    reduced, scale, share = long_time_share(counter, initial, start_matters(counter, initial))
    if not isinstance(share, RankShare):
        return [Curve(_problem(share.table, reduced, scale))]
    return [RankCurve(RankProblem(share, exact_steps(share.table, reduced, scale)))]


def start_matters(counter: Counter, initial: Any) -> bool:
    """Whether a start is given, and the chain that counts may have more than one class."""
    reduced = counter.long_time.counter
    return initial is not None and not reduced.model.table.irreducible and any(reduced.increments)


def own_problems(counter: Counter, initial: Any) -> list[tuple[Integers, Problem]]:
    """The classes on `counter.basis`: the closed one, or all those that `initial` leads to."""
    model = counter.model
    start = None if initial is None else read_start(model, initial)
    if start is None or model.table.irreducible:
        states, table = closed_class_table(model)
        problem = _problem(table, counter, Fraction(1))
        return [(np.arange(table.size) if states is None else states, problem)]
    whole = _problem(model.table, counter, Fraction(1))
    return whole.classes(reachable(model.table, start.states))


def greatest(roots: Iterable[Root]) -> Root:
    """The enclosure of the greatest of several eigenvalues."""
    return Root(*map(max, zip(*roots, strict=True)))


def _problem(table: TransitionTable, counter: Counter, scale: Fraction) -> Problem:
    return Problem.whole(table, exact_steps(table, counter, scale))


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
