"""The pattern of rods that enter an open chain, hop right and leave."""

from functools import cached_property

import numpy as np

from qham.arrays import Integers
from qham.bases.open_rods import OpenRods, advance
from qham.generator.pattern import Pattern, RowBlock
from qham.runtime.kernels import kernel


class OpenHops(Pattern):
    """Channel k is a move across bond k: 0 is the entry, and L the exit."""

    def __init__(self, basis: OpenRods) -> None:
        self._basis = basis
        self.key = (OpenHops, basis.L, basis.ell)

    @property
    def size(self) -> int:
        return self._basis.size

    @property
    def longest_row(self) -> int:
        return self._basis.most_rods + 1

    @cached_property
    def entry_bound(self) -> int:
        if not self._basis.has_at_most(2**63):
            return self.size * self.longest_row
        L, ell, before = self._basis.L, self._basis.ell, self._basis.before
        # A move leaves free the sites behind the rod, and those beyond the room it needs.
        return sum(before[max(0, k - ell)] * before[max(0, L - k - ell)] for k in range(L + 1))

    def prepare(self) -> None:
        _ = self._basis.before_array

    def write(self, start: int, stop: int, incoming: bool, block: RowBlock) -> None:
        basis = self._basis
        stack, rods = basis.stack(start)
        _write_moves(start, stack, rods, basis.ell, basis.before_array, incoming, block)


@kernel
def _write_moves(
    first: int,
    stack: Integers,
    rods: int,
    ell: int,
    before: Integers,
    incoming: bool,
    block: RowBlock,
) -> None:
    """Each row comes out with its states rising."""
    ends, states, channels = block
    L = len(before) - 1
    count = 0
    for row in range(len(ends)):
        if row:
            rods = advance(stack, rods, ell)
        index = first + row
        if incoming:
            for j in range(1, rods + 1):
                site = stack[np.uint64(j)]
                if j == rods or site > stack[np.uint64(j + 1)] + ell:
                    behind = before[np.uint64(site - 1)] if site else 0
                    states[np.uint64(count)] = index - before[np.uint64(site)] + behind
                    channels[np.uint64(count)] = site
                    count += 1
            if rods == 0 or stack[1] + ell < L:
                states[count], channels[count] = index + before[L - 1], L
                count += 1
        else:
            leaving = rods > 0 and stack[1] == L - 1
            if leaving:
                states[count], channels[count] = index - before[L - 1], L
                count += 1
            if stack[rods] >= ell:
                states[count], channels[count] = index + 1, 0
                count += 1
            for j in range(rods, int(leaving), -1):
                site = stack[np.uint64(j)]
                if stack[np.uint64(j - 1)] > site + ell:
                    step = before[np.uint64(site + 1)] - before[np.uint64(site)]
                    states[np.uint64(count)] = index + step
                    channels[np.uint64(count)] = site + 1
                    count += 1
        ends[row] = count
