"""The pattern of hopping rods. With gaps for sites and holes for particles it is the ZRP's too."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qham.arrays import Integers
from qham.bases import paths
from qham.bases.basis import binomial
from qham.bases.occupations import Occupations
from qham.bases.paths import advance
from qham.generator.pattern import Pattern, RowBlock, ZeroRange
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

    @property
    def ring(self) -> bool:
        return self._ring

    @property
    def bond(self) -> int:
        return self._bond

    def channel_table(self) -> Integers:
        """The channel of a hop, by rod, level and direction."""
        rods = self._each_rod * np.arange(self._N)[:, None] * self._levels
        return 2 * (rods + np.arange(self._levels))[..., None] + np.array([RIGHT, LEFT])

    def reverse_channels(self, count: int) -> Integers | None:
        return np.arange(count) ^ 1 if self._levels == 1 or self._bond else None

    def zero_range(self) -> ZeroRange | None:
        """The gap ahead of a rod sends a hole back when that rod hops right, and on when the next
        hops left.
        """
        if not (self._ring and self._N > 1) or self._has_free_frame:
            return None
        own = self.channel_table()[:, : 1 if self._bond else None]
        ahead = np.roll(own[..., LEFT], -1, axis=0)
        return ZeroRange(ahead, own[..., RIGHT], self._holes, self._gaps)

    def write(self, start: int, stop: int, incoming: bool, block: RowBlock) -> None:
        N, frame_size = self._N, self._frame_size
        frame = min(start // frame_size, self._pinned_frames) if N else 0
        within = start - frame * frame_size
        later, path_count = self._later
        path, floor = np.zeros((2, N + 2), dtype=np.int64)
        path[-1] = self._holes
        paths.seek(later, floor, path_count - 1 - within, path)
        _write_hops(
            (start, frame, within, frame_size, self._pinned_frames, path_count - 1),
            (self._ring, self._has_free_frame, incoming),
            (self._levels, self._bond),
            later,
            path,
            floor,
            2 * self._levels * self._each_rod * np.arange(-1, N),
            np.cumsum([0, *self._lengths] if self._bond else floor),
            block,
        )

    def _gaps(self, start: int, stop: int) -> Integers:
        size, gaps = self._frame_size, Occupations(self._N, self._holes)
        frames = range(start - start % size, stop, size)
        return np.vstack([gaps.array(max(start - at, 0), min(stop - at, size)) for at in frames])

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
    block: RowBlock,
) -> None:
    """Hops that change one height go left from rod 1 on, then right from rod N back, between the
    two that shift every height. In this order the targets mostly rise.
    """
    index, frame, within, frame_size, pinned_frames, last = place
    ring, has_free_frame, incoming = shape
    levels, bond = marking
    ends, states, channels = block
    N = len(path) - 2
    holes = path[N + 1]
    one, count = np.uint64(1), np.uint64(0)
    for row in range(len(ends)):
        pinned = frame < pinned_frames
        seam_gap = holes - path[N] + path[1] if ring and N else 0
        first_count = count

        if pinned and path[2] > 0:
            new_frame = frame + 1 if has_free_frame else (frame + 1) % pinned_frames
            following = later[1, 0] + _shifted(later, path, 2, N, 0, -1)
            states[count] = new_frame * frame_size + last - following
            channels[count] = 2 + RIGHT
            count += one
        elif not pinned and seam_gap > 0 and path[N] == holes:
            # Rod N leaves site L for site 1, and so becomes rod 1.
            states[count] = last - later[1, 0] - _shifted(later, path, 1, N - 1, 1, -1)
            channels[count] = 2 * N + RIGHT
            count += one

        # Each entry is written and then kept or not, since a branch here is a coin toss.
        for k in range(np.uint64(1 + pinned), np.uint64(N + 1)):
            height, behind = np.uint64(path[k]), np.uint64(path[k] > path[k - one])
            states[count] = index + later[k, height] - later[k, height - behind]
            channels[count] = k + k + one
            count += behind
        for done in range(np.uint64(N - pinned)):
            rod = np.uint64(N) - np.uint64(done)
            height, ahead = np.uint64(path[rod]), np.uint64(path[rod] < path[rod + one])
            states[count] = index + later[rod, height] - later[rod, height + ahead]
            channels[count] = rod + rod
            count += ahead

        if seam_gap > 0 and path[1] == 0:
            if frame == 0 and has_free_frame:
                # Rod 1 leaves site 1 for site L, and so becomes rod N.
                new_frame, following = pinned_frames, _shifted(later, path, 2, N, -1, 1)
            else:
                new_frame = (frame - 1) % pinned_frames
                following = later[1, 0] + _shifted(later, path, 2, N, 0, 1)
            states[count] = new_frame * frame_size + last - following
            channels[count] = 2 + LEFT
            count += one

        # So far an entry has held 2·rod + direction in place of its channel.
        for entry in range(first_count, count):
            mover, direction = np.uint64(channels[entry] >> 1), channels[entry] & 1
            level = 0
            if bond:
                end = path[mover] + covered[mover] + (frame + 1 - covered[1] if pinned else 0)
                level = (end - direction - bond) % (holes + covered[N]) == 0
            elif levels > 1:
                # The reverse hop shrinks the gap that this one has widened.
                side = np.int64(mover) - (direction ^ incoming)
                gap = seam_gap if ring and side % N == 0 else path[side + 1] - path[side]
                level = min(gap + (incoming and not (ring and N == 1)), levels) - 1
            channels[entry] = first_channels[mover] + 2 * level + (direction ^ incoming)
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
