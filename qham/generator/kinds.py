"""A number for each channel, where there may be millions of channels and few distinct numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qham.arguments import Rate, as_number
from qham.runtime.threads import spans

Value = TypeVar("Value")
Mapped = TypeVar("Mapped")

#: Scratch arrays and lists of this length stay at a few megabytes.
CHANNELS_AT_ONCE = 2**16


class ByKind(Sequence[Value]):
    """Channel c has `values[kinds[c]]`, so that exact arithmetic is done once for each kind.

    Every one of the values belongs to some channel.
    """

    def __init__(self, values: list[Value], kinds: NDArray[Any]) -> None:
        self.values, self.kinds = values, kinds.astype(np.int32, copy=False)

    @classmethod
    def of(cls, numbers: Sequence[Value]) -> ByKind[Value]:
        if isinstance(numbers, ByKind):
            return numbers
        kind_of: dict[Value, int] = {}
        kinds = np.fromiter((kind_of.setdefault(n, len(kind_of)) for n in numbers), np.int32)
        return cls(list(kind_of), kinds)

    @classmethod
    def constant(cls, value: Value, count: int) -> ByKind[Value]:
        return cls([value] if count else [], np.zeros(count, np.int32))

    def map(self, function: Callable[[Value], Mapped]) -> ByKind[Mapped]:
        return ByKind(list(map(function, self.values)), self.kinds)

    def take(self, channels: NDArray[Any] | slice) -> ByKind[Value]:
        """Those of some channels, given by their numbers or by a mask."""
        kinds, used = self.kinds[channels], np.zeros(len(self.values), dtype=bool)
        used[kinds] = True
        values = [self.values[kind] for kind in np.flatnonzero(used).tolist()]
        return ByKind(values, (np.cumsum(used, dtype=np.int32) - 1)[kinds])

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, channel: Any) -> Any:
        return (
            self.take(channel) if isinstance(channel, slice) else self.values[self.kinds[channel]]
        )

    def __iter__(self) -> Iterator[Value]:
        for start, stop in spans(0, len(self), CHANNELS_AT_ONCE):
            yield from map(self.values.__getitem__, self.kinds[start:stop].tolist())


def kinds_of(numbers: Sequence[Value]) -> tuple[list[Value], NDArray[Any]]:
    """The distinct numbers, and the place of each channel's among them."""
    grouped = ByKind.of(numbers)
    return grouped.values, grouped.kinds


def as_numbers(name: Callable[[int], str], given: Iterable[Any]) -> ByKind[Rate]:
    """A user's numbers, each kind checked once. `name(k)` is what an error calls the k-th."""
    if isinstance(given, ByKind):
        return given
    plain = type(given) is np.ndarray and given.ndim == 1 and given.dtype.kind in "iuf"
    if plain and np.isfinite(array := np.asarray(given)).all():
        distinct, kinds = np.unique(array), np.empty(len(array), np.int32)
        for start, stop in spans(0, len(array), CHANNELS_AT_ONCE):
            kinds[start:stop] = np.searchsorted(distinct, array[start:stop])
        if array.dtype == float or array.dtype.kind != "f":
            return ByKind(distinct.tolist(), kinds)
        return ByKind([as_number("a number", value) for value in distinct], kinds)

    numbers: list[Rate] = []
    kind_of: dict[tuple[type, Any], int] = {}

    def kind(place: int, value: Any) -> int:
        # With the type, since True equals 1 but is no number.
        key = type(value), value
        try:
            found = kind_of.setdefault(key, len(numbers))
        except TypeError:
            found = len(numbers)
        if found == len(numbers):
            numbers.append(as_number(name(place), value))
        return found

    return ByKind(numbers, np.fromiter((kind(*each) for each in enumerate(given)), np.int32))
