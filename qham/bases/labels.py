"""States that the user names."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

from qham.arguments import is_sequence
from qham.bases.basis import Basis
from qham.errors import ArgumentError
from qham.messages import excerpt


class Labels(Basis):
    """A basis of distinct hashable values, in the order given. A `range` takes no memory.

    >>> Labels(["empty", "full"]).index("full")
    1
    """

    def __init__(self, labels: Sequence[Hashable]) -> None:
        self._labels = labels if isinstance(labels, range) else list(numbered("labels", labels))
        if not self._labels:
            raise ArgumentError("labels is empty; a basis needs at least one state")

    @property
    def size(self) -> int:
        return len(self._labels)

    def index(self, state: Any) -> int:
        try:
            if isinstance(self._labels, range) and isinstance(state, Integral):
                return self._labels.index(int(state))
            return self._numbers[state]
        except (KeyError, TypeError, ValueError):
            raise ArgumentError(
                f"{excerpt(state)} is not one of the states {excerpt(self._labels)}"
            ) from None

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return {label: number for number, label in enumerate(self._labels)}

    def _state(self, index: int) -> Hashable:
        return self._labels[index]


def numbered(name: str, states: Any) -> dict[Hashable, int]:
    """The number of each state in a user's list."""
    if not is_sequence(states):
        raise ArgumentError(f"{name} must be a list of names, not {excerpt(states)}")
    numbers: dict[Hashable, int] = {}
    for count, state in enumerate(states):
        if number_of(state, numbers, f"{name}[{count}]") != count:
            raise ArgumentError(f"{name} lists {state!r} twice; name each state once")
    return numbers


def number_of(state: Any, numbers: dict[Hashable, int], where: str) -> int:
    """The number of a state, which is added if it is new."""
    try:
        return numbers.setdefault(state, len(numbers))
    except TypeError:
        raise ArgumentError(
            f"{where} has the state {excerpt(state)}, which is not hashable; "
            "use a string, a number or a tuple"
        ) from None
