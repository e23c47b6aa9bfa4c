"""What every basis offers."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from qham.arguments import as_integer, is_sequence
from qham.errors import ArgumentError, StateIndexError, TooLargeError
from qham.messages import counted, excerpt, format_count
from qham.runtime.memory import require_memory

# A longer count would take more than a few seconds to find.
MOST_COUNT_DIGITS = 10**7
# This many digits of a count, or channels of a model, are listed in a fraction of a second.
_QUICKLY_LISTED = 200_000
# A channel's name, its tuple, and its places in the lists of rates and increments.
_BYTES_PER_CHANNEL = 200


class Basis(ABC):
    """The states of a model, numbered 0…size−1. Nothing is stored for each state."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of states, which may be too large for `len`."""

    @property
    def least_digits(self) -> float:
        """A lower bound on log₁₀ of `size`, found at once however long the counting would take."""
        return 0.0

    @abstractmethod
    def index(self, state: Any) -> int:
        """The number of a state."""

    @abstractmethod
    def _state(self, index: int) -> Any:
        """The state with a number that is known to be in range."""

    def label(self, index: int) -> str:
        """A state as text, for messages and pictures."""
        return str(self[index])

    def _span(self, start: int, stop: int) -> tuple[int, int]:
        """A checked range of states, for kernels that would run past the last one."""
        first = as_integer("start", start, maximum=self.size)
        return first, as_integer("stop", stop, minimum=first, maximum=self.size)

    def __len__(self) -> int:
        if self.size > sys.maxsize:
            raise TooLargeError(f"len() cannot hold {format_count(self.size)} states; use .size")
        return self.size

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self._state(i) for i in range(self.size)[index]]
        number = as_integer("index", index, minimum=None)
        if not -self.size <= number < self.size:
            raise StateIndexError(
                f"index {number} is outside this basis of {format_count(self.size)} states"
            )
        return self._state(number % self.size)

    def __iter__(self) -> Iterator[Any]:
        return map(self._state, range(self.size))

    def __contains__(self, state: object) -> bool:
        try:
            self.index(state)
        except ArgumentError:
            return False
        return True

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {format_count(self.size)} states>"


def whole_numbers(state: Any, count: int, what: str) -> tuple[int, ...]:
    """A state given as `count` whole numbers. `what` says which, as in "right ends"."""
    if not is_sequence(state):
        raise ArgumentError(f"a state is a tuple of {count} {what}, not {state!r}")
    numbers = tuple(as_integer(f"each of the {what}", number) for number in state)
    if len(numbers) != count:
        raise ArgumentError(f"a state has {count} {what}, but {numbers} has {len(numbers)}")
    return numbers


def require_rod_word(word: str, L: int) -> None:
    """Refuse a word that does not mark each of L sites as a hole or as covered."""
    if strangers := word.strip("0A"):
        raise ArgumentError(
            f"the word {excerpt(word)} has the letter {strangers[0]!r}; "
            "write A on each covered site and 0 (zero) on each hole"
        )
    if len(word) != L:
        raise ArgumentError(
            f"the word {excerpt(word)} has {counted(len(word), 'letter')}, "
            f"but it needs {counted(L, 'letter')}: one for each site"
        )


def require_chain(basis: Basis, channels: int) -> None:
    """Refuse a chain too large to number, before time goes into its channels and its count.

    Smaller ones pass, and are refused later with the memory that they would need.
    """
    digits = basis.least_digits
    if digits > math.log10(sys.maxsize) and max(digits, channels) > _QUICKLY_LISTED:
        raise _beyond_any_memory(digits)
    require_memory(_BYTES_PER_CHANNEL * channels, f"{format_count(channels)} kinds of transition")


def binomial(n: int, k: int) -> int:
    """C(n, k), zero outside 0 ≤ k ≤ n, and quick even for millions of rods."""
    k = min(k, n - k)
    if k < 0:
        return 0
    if (digits := binomial_digits(n, k)) > MOST_COUNT_DIGITS:
        raise _beyond_any_memory(digits)
    if k < 1000 or n > sys.maxsize:
        return math.comb(n, k)
    from flint import fmpz

    return int(fmpz.bin_uiui(n, k))


def binomial_digits(n: int, k: int) -> float:
    """A close lower bound on log₁₀ C(n, k): with the entropy H, C ≥ exp(n·H(k/n))/√(8k)."""
    # A smaller k keeps the bound true, and the arithmetic within floats.
    k = min(k, n - k, 10**290)
    if k <= 0:
        return 0.0
    ratio = k / (n - k)
    entropy = k * (math.log(n) - math.log(k) + (math.log1p(ratio) / ratio if ratio else 1))
    return (entropy - math.log(8 * k) / 2) / math.log(10)


def _beyond_any_memory(digits: float) -> TooLargeError:
    # A float holds no larger whole numbers, and a state takes at least a byte.
    power = math.floor(min(digits, 1e15))
    return TooLargeError(
        f"over 1e+{power} states would need over 1e+{power - 12} TB of memory; "
        "choose a smaller system"
    )
