"""What the analysis needs of an operator, which `qham.algebra` builds on top of it."""

from abc import ABC, abstractmethod
from collections import defaultdict
from typing import Any

from qham.arguments import is_symbolic
from qham.errors import ArgumentError
from qham.expressions.zero import is_zero, vanishes
from qham.generator.pattern import EdgePattern
from qham.generator.table import TransitionTable
from qham.messages import excerpt
from qham.runtime.precision import one_thread_at_a_time

#: Exact coefficients, by row and column.
Entries = dict[tuple[int, int], Any]


class ExactOperator(ABC):
    """`on` is a subspace, or a model whose states span one."""

    @abstractmethod
    def diagonal(self, on: Any) -> list[Any]:
        """Its value in each state, or an error if it is not diagonal there."""

    @abstractmethod
    def _entries(self, on: Any) -> tuple[Entries, int]:
        """Those of its matrix, and the number of states."""


def constant_entries(operator: ExactOperator, on: Any) -> tuple[Entries, int]:
    """The same, without those that vanish in disguise. Symbols are refused."""
    entries, size = operator._entries(on)
    zeros = {value for value in set(entries.values()) if is_zero(value)}
    for value in set(entries.values()) - zeros:
        if getattr(value, "free_symbols", None):
            raise ArgumentError(
                f"the operator has the symbolic entry {excerpt(value)}, but eigenvalues need "
                "numbers; give its symbols values with subs()"
            )
    return {place: value for place, value in entries.items() if value not in zeros}, size


def as_generator(entries: Entries, size: int) -> TransitionTable | None:
    """The chain that has this H, if all columns sum to zero and hold rates off the diagonal."""
    moves = {place: value for place, value in entries.items() if place[0] != place[1]}
    channels = {value: k for k, value in enumerate(dict.fromkeys(moves.values()))}
    with one_thread_at_a_time():
        if not all(value.is_negative if is_symbolic(value) else value < 0 for value in channels):
            return None
    sums: dict[int, Any] = defaultdict(int)
    for (_, column), value in entries.items():
        sums[column] += value
    if not all(map(vanishes, set(sums.values()))):
        return None
    targets, sources = ([place[side] for place in moves] for side in (0, 1))
    pattern = EdgePattern(size, sources, targets, [channels[value] for value in moves.values()])
    return TransitionTable(pattern, [-value for value in channels])
