"""The pattern of hopping rods. With gaps for sites and holes for particles it is the ZRP's too."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qham.bases import paths
from qham.bases.basis import binomial
from qham.bases.paths import Integers, advance
from qham.generator.pattern import Block, Pattern
from qham.runtime.kernels import inlined, kernel

RIGHT, LEFT = 0, 1


class Hops(Pattern):
    """N rods among `holes` holes, in the frames of `qham.bases.rods.Rods`.

    One pinned frame and no free one gives the gaps seen from rod 1. The channel of a hop is
    2·(rod·levels + level) + direction, with rod = 0 unless `each_rod`. The level tells hops of one
    rod apart: it is 1 for a hop across `bond` if that is given, and otherwise one less than the gap
    that the hop shrinks, up to levels − 1.
    """

    def __init__(
        self,
        N: int,
        holes: int,
        *,
        ring: bool,
        pinned_frames: int,
        has_free_frame: bool,
        each_rod: bool,
        levels: int = 1,
        bond: int = 0,
        lengths: Sequence[int] = (),
    ) -> None:
        self._N, self._holes, self._ring = N, holes, ring
        self._pinned_frames, self._has_free_frame = pinned_frames, has_free_frame
        self._each_rod, self._levels, self._bond = each_rod, levels, bond
        self._lengths = tuple(lengths) if bond else ()
        self.key = (Hops, *vars(self).values())

    @cached_property
    def size(self) -> int:
        free = binomial(self._holes + self._N, self._N) if self._has_free_frame else 0
        return self._pinned_frames * self._frame_size + free

    @property
    def longest_row(self) -> int:
        return 2 * min(self._N, self._holes)

    @property
    def entry_bound(self) -> int:
        N, K = self._N, self._N + self._holes
        # A rod has a hole on a given side in the fraction M/(K−1) of a ring's states.
        return 2 * N * self._holes * self.size // max(1, K - 1 if self._ring else K)

    def prepare(self) -> None:
        _ = self._later

    def write(self, start: int, stop: int, incoming: bool, block: Block) -> None:
        N, frame_size = self._N, self._frame_size
        frame = min(start // frame_size, self._pinned_frames) if N else 0
        within = start - frame * frame_size
        later, path_count = self._later
        path, floor = np.zeros((2, N + 2), dtype=np.int64)
        path[-1] = self._holes
        paths.seek(later, floor, path_count - 1 - within, path)
        first_channels = 2 * self._levels * self._each_rod * np.arange(-1, N)
        covered = np.cumsum([0, *self._lengths] if self._bond else floor)
        _write_hops(
            (start, frame, within, frame_size, self._pinned_frames, path_count - 1),
            (self._ring, self._has_free_frame, incoming),
            (self._levels, self._bond),
            later,
            path,
            floor,
            first_channels,
            covered,
            *block,
        )

    @cached_property
    def _frame_size(self) -> int:
        return binomial(self._holes + self._N - 1, self._N - 1)

    @cached_property
    def _later(self) -> tuple[Integers, int]:
        # A single gap is one state, however long the ring: it needs no table.
        if self.size == 1 and self._N == 1:
            return np.zeros((2, 1), dtype=np.int64), 1
        return paths.later_table(np.zeros(self._N + 2, dtype=np.int64), self._holes)


@inlined
def _shifted(later: Integers, path: Integers, first: int, last: int, move: int, lift: int) -> int:
    """Σ later[k + move, path[k] + lift] over the rods first…last."""
    following = 0
    for k in range(first, last + 1):
        following += later[np.uint64(k + move), np.uint64(path[np.uint64(k)] + lift)]
    return following


@kernel
def _write_hops(
    place: tuple[int, int, int, int, int, int],
    shape: tuple[bool, bool, bool],
    marking: tuple[int, int],
    later: Integers,
    path: Integers,
    floor: Integers,
    first_channels: Integers,
    covered: Integers,
    ends: Integers,
    states: Integers,
    channels: NDArray[np.int32],
) -> None:
    index, frame, within, frame_size, pinned_frames, last = place
    ring, has_free_frame, incoming = shape
    levels, bond = marking
    N = len(path) - 2
    holes = path[N + 1]
    count = 0
    for row in range(len(ends)):
        pinned = frame < pinned_frames
        # Left hops from rod 1 on, then right hops from rod N back: the targets come out rising.
        for turn in range(2 * N):
            direction = LEFT if turn < N else RIGHT
            k = turn + 1 if turn < N else 2 * N - turn
            height = path[np.uint64(k)]
            behind, ahead = height - path[np.uint64(k - 1)], path[np.uint64(k + 1)] - height
            if ring and k == 1:
                behind += holes - path[N]
            if ring and k == N:
                ahead += path[1]
            shrinking, growing = (behind, ahead) if direction == LEFT else (ahead, behind)
            if shrinking == 0:
                continue

            step = 1 - 2 * direction
            if k == 1 and (pinned or (direction == LEFT and height == 0)):
                new_frame = frame + step
                if new_frame < 0 and has_free_frame:
                    # Rod 1 leaves site 1 for site L, and so becomes rod N.
                    target = pinned_frames * frame_size + last - _shifted(later, path, 2, N, -1, 1)
                else:
                    new_frame = new_frame if has_free_frame else new_frame % pinned_frames
                    following = later[1, 0] + _shifted(later, path, 2, N, 0, -step)
                    target = new_frame * frame_size + last - following
            elif direction == RIGHT and height == holes:
                # Rod N leaves site L for site 1, and so becomes rod 1.
                target = last - later[1, 0] - _shifted(later, path, 1, N - 1, 1, -1)
            else:
                rod = np.uint64(k)
                target = (
                    index + later[rod, np.uint64(height)] - later[rod, np.uint64(height + step)]
                )

            if bond:
                end = height + covered[k] + (frame + 1 - covered[1] if pinned else 0)
                level = (end - direction - bond) % (holes + covered[N]) == 0
            else:
                # The reverse hop shrinks the gap that this one has widened.
                gap = growing + 1 if incoming and not (ring and N == 1) else shrinking
                level = min(gap, levels) - 1
            states[np.uint64(count)] = target
            channels[np.uint64(count)] = first_channels[k] + 2 * level + (direction ^ incoming)
            count += 1
        ends[row] = count

        index += 1
        within += 1
        if pinned and within == frame_size:
            frame += 1
            within = 0
            for k in range(1, N + 1):
                path[k] = 0
        else:
            advance(path, floor, N)
