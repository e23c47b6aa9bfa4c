"""Chains in two dimensions whose gaps are known."""

import math

import numpy as np
from scipy import sparse

import qham


def urn(n):
    """Rock, paper, scissors among n players, until one kind is gone. The gap is 6/(n(n − 1))."""
    pairs, moves = n * (n - 1) / 2, []
    for i in range(1, n):
        for j in range(1, n - i):
            k = n - i - j
            for target, ways in [((i + 1, j - 1), i * j), ((i, j + 1), j * k), ((i - 1, j), i * k)]:
                moves.append(((i, j), target, ways / pairs))
    return qham.MarkovChain(moves)


def _line(size, up, down):
    return sparse.diags_array([up, down], offsets=[1, -1], shape=(size, size), dtype=float)


def _cycle(rates):
    return sparse.csr_array(np.roll(np.diag(rates), 1, axis=1))


def _side_by_side(*parts):
    return qham.MarkovChain(sparse.csr_array(sparse.kronsum(*parts)), convention="rows")


def clock_and_line(hands, sites, rate):
    return _side_by_side(_cycle(np.ones(hands)), _line(sites, rate, rate))


def queue_and_fast_cycle(places, up=1.0, down=2.0):
    """The chain and its gap, which is the queue's."""
    gap = up + down - 2 * math.sqrt(up * down) * math.cos(math.pi / places)
    return _side_by_side(_line(places, up, down), _cycle([30.0, 50.0, 70.0])), gap
