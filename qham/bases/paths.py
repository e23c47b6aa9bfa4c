"""The one index map under every built-in basis: rising paths in lexicographic order.

A path is 0 = S[0] ≤ S[1] ≤ … ≤ S[n] ≤ S[n+1] = top, where each S[k] may also have a floor. For rods
S[k] counts the holes left of rod k. With `later[k, s]` the number of ways to choose S[k…n] with
S[k] > s, the paths that follow S number Σ later[k, S[k]]. A hop changes one term of that sum, so
its target is known at once.
"""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from functools import partial

import numpy as np

from qham.arrays import Integers
from qham.bases.basis import binomial
from qham.runtime.kernels import inlined, kernel


def rank(path: Sequence[int], top: int) -> int:
    """The number of a path S[1…n] without a floor, in integers of any size."""
    n = len(path)
    return (
        _not_below(0, n, top) - 1 - sum(_not_below(s + 1, n - k, top) for k, s in enumerate(path))
    )


def unrank(index: int, n: int, top: int) -> list[int]:
    """The path S[1…n] with a given number."""
    following = _not_below(0, n, top) - 1 - index
    path = []
    for remaining in range(n, 0, -1):
        later = partial(_not_below, n=remaining, top=top)
        height = bisect.bisect_left(range(1, top + 2), -following, key=lambda s: -later(s))
        following -= later(height + 1)
        path.append(height)
    return path


def later_table(floor: Integers, top: int) -> tuple[Integers, int]:
    """`later` for the floors of S[0…n+1], and the number of paths, which must fit 63 bits."""
    n = len(floor) - 2
    later = np.zeros((n + 1, top + 1 if n else 0), dtype=np.int64)
    return later, _fill_later(floor, top, later)


def block(first: int, count: int, n: int, top: int) -> Integers:
    """Consecutive paths without a floor, a row S[0…n+1] each."""
    path = np.array([0, *unrank(first, n, top), top], dtype=np.int64)
    rows = np.empty((count, n + 2), dtype=np.int64)
    _fill_block(path, np.zeros_like(path), rows)
    return rows


@inlined
def advance(path: Integers, floor: Integers, n: int) -> None:
    """Step to the next path. The last one stays as it is."""
    k = n
    while k > 0 and path[k] == path[n + 1]:
        k -= 1
    if k > 0:
        path[k] += 1
        for j in range(k + 1, n + 1):
            path[j] = max(path[k], floor[j])


@kernel
def seek(later: Integers, floor: Integers, following: int, path: Integers) -> None:
    """Set S[1…n] to the path that has `following` paths after it."""
    for k in range(1, later.shape[0]):
        height = max(path[k - 1], floor[k])
        while later[k, height] > following:
            height += 1
        following -= later[k, height]
        path[k] = height


def _not_below(height: int, n: int, top: int) -> int:
    """The number of ways to choose n rising values from height…top."""
    return binomial(top - height + n, n)


@kernel
def _fill_later(floor: Integers, top: int, later: Integers) -> int:
    n = later.shape[0] - 1
    total = 1
    for k in range(n, 0, -1):
        next_total, total = total, 0
        for height in range(top, -1, -1):
            later[k, height] = total
            if height >= floor[k]:
                total += next_total if k == n or height == 0 else later[k + 1, height - 1]
    return total


@kernel
def _fill_block(path: Integers, floor: Integers, rows: Integers) -> None:
    for i in range(rows.shape[0]):
        for k in range(len(path)):
            rows[i, k] = path[k]
        advance(path, floor, len(path) - 2)
