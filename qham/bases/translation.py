"""Where each state of a ring goes when everything moves one site to the right."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qham.arrays import Integers
from qham.bases import paths
from qham.bases.occupations import Occupations
from qham.bases.rods import Rods
from qham.messages import format_count
from qham.runtime.memory import require_memory
from qham.runtime.threads import spans

_ENTRIES_PER_BLOCK = 2**18  # A block's scratch arrays should stay in the processor's cache.


def translated_rods(basis: Rods) -> Integers:
    """The number of each state's image, for rods on a ring."""
    _require_room(basis.size)
    if not (basis.N and basis.has_free_frame):
        return (np.arange(basis.size) + basis.size // basis.L) % basis.size
    length, frame_size = basis.lengths[0], Occupations(basis.N, basis.holes).size
    rank = _ranker(basis.N, basis.holes)

    def images(start: int, stop: int) -> Integers:
        ends = np.sort(basis.array(start, stop) % basis.L + 1)
        first = np.minimum(ends[:, :1], length)
        return (first[:, 0] - 1) * frame_size + rank(ends - first - length * np.arange(basis.N))

    return _in_blocks(images, basis.size, basis.N)


def translated_occupations(basis: Occupations) -> Integers:
    """The number of each state's image, for particles on a ring of sites."""
    _require_room(basis.size)
    rank = _ranker(basis.sites - 1, basis.particles)

    def images(start: int, stop: int) -> Integers:
        return rank(np.roll(basis.array(start, stop), 1, axis=1)[:, :-1].cumsum(axis=1))

    return _in_blocks(images, basis.size, basis.sites)


def _require_room(size: int) -> None:
    require_memory(16 * size, f"the translation of {format_count(size)} states")


def _ranker(n: int, top: int) -> Callable[[Integers], Integers]:
    """`paths.rank` for many paths, a row each."""
    later, count = paths.later_table(np.zeros(n + 2, dtype=np.int64), top)
    return lambda rows: count - 1 - later[np.arange(1, n + 1), rows].sum(axis=1)


def _in_blocks(images: Callable[[int, int], Integers], size: int, width: int) -> Integers:
    blocks = spans(0, size, max(1, _ENTRIES_PER_BLOCK // width))
    return np.concatenate([images(start, stop) for start, stop in blocks])
