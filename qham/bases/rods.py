"""Rods on a closed segment or a ring, and their gaps as seen from rod 1."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from qham.bases import paths
from qham.bases.basis import Basis, binomial, binomial_digits, require_rod_word, whole_numbers
from qham.bases.occupations import Occupations
from qham.errors import ArgumentError
from qham.messages import excerpt

_MOST_TURNS_TRIED = 100  # They only improve an error message, which must come quickly.


class EndTuple(tuple[int, ...]):
    """Right ends that stay so where the same numbers could be gaps."""

    __slots__ = ()


class GapTuple(tuple[int, ...]):
    """Gaps that stay so where the same numbers could be right ends."""

    __slots__ = ()


class Rods(Basis):
    """Tuples of right ends. Like rods are listed upward, and unlike rods in rod order.

    The states come in frames. In each *pinned* frame rod 1 stands on one site, 1, 2, … in turn, and
    the gaps take every value. The *free* frame, last, holds the states of a closed segment. Like
    rods on a ring have ℓ−1 pinned frames, in which rod 1 straddles the seam, and the free frame.
    Unlike rods on a ring have L pinned frames and no free one.
    """

    def __init__(self, L: int, lengths: Sequence[int], ring: bool, alike: bool) -> None:
        self.L, self.lengths, self.ring = L, lengths, ring
        self.N = len(lengths)
        self.holes = L - sum(lengths)
        self.has_free_frame = alike or not ring or not lengths
        if not self.has_free_frame:
            self.pinned_frames = L
        else:
            self.pinned_frames = lengths[0] - 1 if ring and lengths else 0

    @cached_property
    def size(self) -> int:
        free = binomial(self.holes + self.N, self.N) if self.has_free_frame else 0
        return self.pinned_frames * self._frame_size + free

    @property
    def least_digits(self) -> float:
        return binomial_digits(self.holes + self.N, self.N)

    def index(self, state: Any) -> int:
        """The number of a state, given as right ends or as a word such as "AA0AA0"."""
        ends = self.right_ends(state)
        if ends and ends[0] <= self.pinned_frames:
            path = list(accumulate(self.gaps(ends)[:-1]))
            return (ends[0] - 1) * self._frame_size + paths.rank(path, self.holes)
        path = [end - covered for end, covered in zip(ends, self._covered, strict=True)]
        return self.pinned_frames * self._frame_size + paths.rank(path, self.holes)

    def right_ends(self, state: Any) -> tuple[int, ...]:
        """A word or a tuple as a checked tuple of right ends."""
        if isinstance(state, str):
            return self._read_word(state)
        if isinstance(state, GapTuple):
            raise ArgumentError(
                f"{state} holds gaps, which do not say where rod 1 is; give right ends or a word"
            )
        ends = whole_numbers(state, self.N, "right ends")
        if not all(1 <= end <= self.L for end in ends):
            raise ArgumentError(f"the right ends {ends} must lie on the sites 1…{self.L}")
        if self.has_free_frame and list(ends) != sorted(ends):
            raise ArgumentError(f"the right ends {ends} must rise; list them from left to right")
        gaps = self.gaps(ends)
        if gaps and (min(gaps) < 0 or sum(gaps) != self.holes):
            raise ArgumentError(
                f"rods of lengths {tuple(self.lengths)} with the right ends {ends} overlap, "
                "are out of order, or stick out of the lattice"
            )
        return ends

    def gaps(self, ends: Sequence[int]) -> tuple[int, ...]:
        """The holes ahead of each rod. On a segment, those before rod 1 come first."""
        if not self.ring:
            spans = zip(pairwise([0, *ends, self.L]), [*self.lengths, 0], strict=True)
            return tuple(after - before - length for (before, after), length in spans)
        spans = zip(
            pairwise([*ends, *ends[:1]]), [*self.lengths[1:], *self.lengths[:1]], strict=True
        )
        return GapTuple(
            (after - before - 1) % self.L + 1 - length for (before, after), length in spans
        )

    def ring_gaps(self, ends: paths.Integers) -> paths.Integers:
        """`gaps` on a ring, for each row of an array of states."""
        return (np.roll(ends, -1, axis=1) - ends - 1) % self.L + 1 - np.roll(self.lengths, -1)

    def word(self, state: Any) -> str:
        """A state as a word, with A on each covered site and 0 on each hole."""
        letters = ["0"] * self.L
        for end, length in zip(self.right_ends(state), self.lengths, strict=True):
            for site in range(end - length, end):
                letters[site] = "A"
        return "".join(letters)

    def label(self, index: int) -> str:
        word_is_unique = not self.ring or (self.has_free_frame and self.holes > 0)
        return self.word(self[index]) if word_is_unique else str(self[index])

    def array(self, start: int, stop: int) -> paths.Integers:
        """The states start…stop−1, a row each."""
        start, stop = self._span(start, stop)
        pieces = [np.empty((0, self.N), dtype=np.int64)]
        covered = np.array(self._covered, dtype=np.int64)
        while start < stop:
            frame, within = self._locate(start)
            pinned = frame < self.pinned_frames
            count = min(stop - start, self._frame_size - within) if pinned else stop - start
            ends = paths.block(within, count, self.N, self.holes)[:, 1:-1] + covered
            pieces.append((ends + frame - covered[0]) % self.L + 1 if pinned else ends)
            start += count
        return np.concatenate(pieces)

    @cached_property
    def _frame_size(self) -> int:
        return binomial(self.holes + self.N - 1, self.N - 1)

    @cached_property
    def _covered(self) -> list[int]:
        return list(accumulate(self.lengths))

    def _locate(self, index: int) -> tuple[int, int]:
        frame = min(index // self._frame_size, self.pinned_frames) if self.pinned_frames else 0
        return frame, index - frame * self._frame_size

    def _state(self, index: int) -> tuple[int, ...]:
        frame, within = self._locate(index)
        path = paths.unrank(within, self.N, self.holes)
        ends = [holes + covered for holes, covered in zip(path, self._covered, strict=True)]
        if frame < self.pinned_frames:
            return EndTuple((end + frame - self.lengths[0]) % self.L + 1 for end in ends)
        return EndTuple(ends)

    def _read_word(self, word: str) -> tuple[int, ...]:
        require_rod_word(word, self.L)
        if (found := word.count("A")) != self.L - self.holes:
            reason = f": it has {found} of A, and they cover {self.L - self.holes} sites"
        elif (ends := self._parse(word)) is None:
            reason = self._advice_on_order(word)
        else:
            return ends
        raise ArgumentError(
            f"the word {excerpt(word)} is not made of rods of lengths "
            f"{excerpt(tuple(self.lengths))}{reason}"
        )

    def _parse(self, word: str) -> tuple[int, ...] | None:
        """Rod 1 may reach back over the seam. The parse that reaches least far wins."""
        covered_sites = [site for site, letter in enumerate(word, 1) if letter == "A"]
        for overhang in range(self.lengths[0] if self.ring and self.N else 1):
            ends = tuple(covered_sites[covered - overhang - 1] for covered in self._covered)
            if ends in self and self.word(ends) == word:
                return ends
        return None

    def _advice_on_order(self, word: str) -> str:
        """A word of unlike rods may be a state in which rod 1 does not come first."""
        if len(set(self.lengths)) < 2:
            return ""
        rule = " in that order: in a word, rods are numbered from the lowest right end upward"
        for turn in range(1, min(self.N, _MOST_TURNS_TRIED) if self.ring else 0):
            turned = Rods(self.L, [*self.lengths[turn:], *self.lengths[:turn]], True, alike=False)
            if ends := turned._parse(word):
                state = ends[-turn:] + ends[:-turn]
                return f"{rule}; give a tuple of the right ends in rod order, here {state}"
        return rule


class Gaps(Occupations):
    """The holes ahead of rods 1…N on a ring. A word or right ends stand for their gaps.

    A plain tuple may be valid both ways. It is then gaps to `index`, and right ends to `of_start`.
    """

    def __init__(self, rods: Rods) -> None:
        super().__init__(rods.N, rods.holes)
        self._rods = rods

    def index(self, state: Any) -> int:
        if not isinstance(state, str | EndTuple):
            state = whole_numbers(state, self.sites, "gaps or right ends")
            if sum(state) == self.particles:
                return super().index(state)
        return super().index(self.of_start(state))

    def of_start(self, state: Any) -> tuple[int, ...]:
        """The gaps that a start stands for."""
        return self._rods.gaps(self.right_ends(state))

    def right_ends(self, state: Any) -> tuple[int, ...]:
        """The right ends that a start stands for. Given gaps, rod 1 begins at site 1."""
        if isinstance(state, str | EndTuple):
            return self._rods.right_ends(state)
        numbers = whole_numbers(state, self.sites, "gaps or right ends")
        if not isinstance(state, GapTuple):
            try:
                return self._rods.right_ends(numbers)
            except ArgumentError as error:
                if sum(numbers) != self.particles:
                    raise ArgumentError(
                        f"{error} (as gaps, they would have to sum to {self.particles})"
                    ) from None
        behind = (0, *self.checked(numbers)[:-1])
        return tuple(accumulate(map(sum, zip(behind, self._rods.lengths, strict=True))))

    def label(self, index: int) -> str:
        # Typed back as a start, such gaps would be read as right ends.
        if tuple(gaps := self[index]) in self._rods:
            return self._rods.word(self.right_ends(gaps))
        return str(gaps)

    def _state(self, index: int) -> tuple[int, ...]:
        return GapTuple(super()._state(index))
