"""States that the user names."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

from qham.bases.basis import Basis
from qham.errors import ArgumentError
from qham.messages import excerpt


class Labels(Basis):
    """Distinct hashable values, in the order given.

    >>> Labels(["empty", "full"]).index("full")
    1
    """

    def __init__(self, labels: Sequence[Hashable]) -> None:
        self._labels = labels

    @property
    def size(self) -> int:
        return len(self._labels)

    def index(self, state: Any) -> int:
        try:
            return self._numbers[state]
        except (KeyError, TypeError):
            raise ArgumentError(
                f"{excerpt(state)} is not one of the states {excerpt(self._labels)}"
            ) from None

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return {label: number for number, label in enumerate(self._labels)}

    def _state(self, index: int) -> Hashable:
        return self._labels[index]
