"""Exact samples of the zero-range process's stationary state.

It gives n particles on site s the weight w_sⁿ/(g(1)…g(n)), where w is the stationary state of a
lone particle. The sites are joined in pairs, pairs of pairs and so on, each with the distribution
of its total. A sample then shares the particles out from the top down.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, optimize, sparse, special

from qham.arrays import Floats, Integers
from qham.errors import ArgumentError, ConvergenceError, ReducibleError
from qham.runtime.kernels import kernel
from qham.runtime.memory import require_memory

# Chances below this fraction of the largest are dropped: first those lost in rounding, and if the
# total then proves too unlikely by the factor, only those whose products would underflow.
_LOST_IN_ROUNDING, _LOST_IN_PRODUCTS = 1e-15, 1e-150
_TAIL_FACTOR = 1e12
_LONG_TABLE = 500  # About where a Fourier transform overtakes a direct convolution.

Table = tuple[int, Floats]


def product_measure(
    site_rates: Floats, g: Floats, particles: int
) -> Callable[[np.random.Generator, int], Integers]:
    """A function that draws states. site_rates[s] holds site s's rates leftward and rightward."""
    sites = len(site_rates)
    if particles == 0 or sites == 1:
        return lambda rng, runs: np.full((runs, sites), particles)
    if not g.all():
        raise ArgumentError(
            f"g({g.argmin() + 1}) is 0, so the stationary state may depend on the start; "
            "give initial"
        )
    alike = (site_rates == site_rates[0]).all()
    log_weights = np.zeros(sites) if alike else _lone_particle(site_rates)
    if len(g) == 1 and not log_weights.any():
        return lambda rng, runs: rng.multinomial(particles, rng.dirichlet(np.ones(sites), runs))
    return _Splitter(log_weights, g, particles).draw


def _lone_particle(site_rates: Floats) -> Floats:
    """ln w, by Grassmann, Taksar and Heyman's elimination, which keeps a ring a ring."""
    members = _closed_class(site_rates)
    with np.errstate(divide="ignore"):
        left, right = np.log(site_rates[members]).T.tolist()
    outward, inward, steps = left[0], right[-1], []
    for site in range(len(members) - 1, 0, -1):
        escape = _log_sum(left[site], inward)
        steps.append((right[site - 1] - escape, outward - escape))
        outward, inward = outward + left[site] - escape, right[site - 1] + inward - escape
    logs = [0.0]
    for from_behind, from_first in reversed(steps):
        logs.append(_log_sum(logs[-1] + from_behind, from_first))
    log_weights = np.full(len(site_rates), -np.inf)
    log_weights[members] = np.array(logs) - max(logs)
    return log_weights


def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


def _closed_class(site_rates: Floats) -> Integers:
    sources, sides = np.nonzero(site_rates)
    sites = len(site_rates)
    targets = (sources + 2 * sides - 1) % sites
    graph = sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(sites, sites))
    count, labels = sparse.csgraph.connected_components(graph, connection="strong")
    closed = np.setdiff1d(np.arange(count), labels[sources][labels[sources] != labels[targets]])
    if len(closed) > 1:
        raise ReducibleError(
            f"zero rates cut the lattice into {len(closed)} parts that keep what they hold, "
            "so there is no single stationary state; give initial"
        )
    return np.flatnonzero(labels == closed[0])


class _Splitter:
    """The tree of totals. Nodes that hold the same sites' weights are stored once."""

    def __init__(self, log_weights: Floats, g: Floats, particles: int) -> None:
        self._sites, self._particles = len(log_weights), particles
        distinct, kinds, copies = np.unique(log_weights, return_inverse=True, return_counts=True)
        factors = np.pad(np.log(g), (0, particles - len(g)), mode="edge")
        self._log_factorials = np.concatenate(([0.0], np.cumsum(factors - factors[-1])))
        self._constant_g = len(g) == 1
        log_fugacities = distinct + self._tilt(distinct, copies)
        for negligible in (_LOST_IN_ROUNDING, _LOST_IN_PRODUCTS):
            tables = [self._leaf(log_z, negligible) for log_z in log_fugacities]
            children = self._join(tables, kinds.tolist(), negligible)
            lowest, chances = tables[-1]
            within = 0 <= particles - lowest < len(chances)
            if within and chances[particles - lowest] > negligible * _TAIL_FACTOR * chances.max():
                break
        else:
            raise ConvergenceError("the stationary weights span too many decades; give initial")
        sizes = np.array([len(chances) for _, chances in tables])
        lowests = [lowest for lowest, _ in tables]
        self._nodes = np.column_stack([children, lowests, sizes, sizes.cumsum() - sizes])
        self._chances = np.concatenate([chances for _, chances in tables])

    def draw(self, rng: np.random.Generator, runs: int) -> Integers:
        states = np.empty((runs, self._sites), dtype=np.int64)
        stack = np.empty((self._sites.bit_length() + 2, 2), dtype=np.int64)
        chances = rng.random((runs, self._sites))
        _share_out(self._nodes, self._chances, self._particles, chances, stack, states)
        return states

    def _log_chances(self, log_z: Any, most: int) -> Floats:
        logs = np.arange(most + 1) * np.maximum(log_z, -1e6) - self._log_factorials[: most + 1]
        return logs - special.logsumexp(logs, axis=-1, keepdims=True)

    def _tilt(self, distinct: Floats, copies: Integers) -> float:
        """The common factor on the weights that makes the true total a likely one."""
        M = self._particles
        if not self._constant_g:
            what = "the stationary state of so many unlike sites"
            require_memory(32 * len(distinct) * M, what, "give initial")

        def excess(tilt: float) -> float:
            if self._constant_g:
                means = special.expit(distinct + tilt) / np.tanh(-(distinct + tilt) / 2)
            else:
                means = np.exp(self._log_chances(distinct[:, None] + tilt, M)) @ np.arange(M + 1)
            return float(copies @ means) - M + 0.25

        return optimize.brentq(excess, -1500, -0.1 / M if self._constant_g else 1500, xtol=0.01 / M)

    def _leaf(self, log_z: float, negligible: float) -> Table:
        most = self._particles
        if self._constant_g:
            most = int(min(most, math.log(negligible) / log_z))
            return 0, np.exp(max(log_z, -1e6) * np.arange(most + 1)) * -math.expm1(log_z)
        return _trimmed(0, np.exp(self._log_chances(log_z, most)), negligible)

    def _join(self, tables: list[Table], level: list[int], negligible: float) -> Integers:
        """Extend `tables` up to the root, and return each node's two children, or −1."""
        children, known = [(-1, -1)] * len(tables), {}
        while len(level) > 1:
            pairs = list(zip(level[::2], level[1::2], strict=False))
            for pair in pairs:
                if pair not in known:
                    (low, first), (high, second) = tables[pair[0]], tables[pair[1]]
                    total = _convolve(first, second, negligible)
                    total = total[: max(1, self._particles - low - high + 1)]
                    known[pair] = len(tables)
                    tables.append(_trimmed(low + high, total, negligible))
                    children.append(pair)
            level = [known[pair] for pair in pairs] + level[2 * len(pairs) :]
        return np.array(children)


def _convolve(first: Floats, second: Floats, negligible: float) -> Floats:
    """A Fourier transform is quicker for long tables, but loses what lies below rounding."""
    if negligible < _LOST_IN_ROUNDING or min(len(first), len(second)) < _LONG_TABLE:
        return np.convolve(first, second)
    size = len(first) + len(second) - 1
    padded = fft.next_fast_len(size, real=True)
    return fft.irfft(fft.rfft(first, padded) * fft.rfft(second, padded), padded)[:size].clip(0)


def _trimmed(lowest: int, chances: Floats, negligible: float) -> Table:
    kept = np.flatnonzero(chances >= negligible * chances.max())
    return lowest + int(kept[0]), chances[kept[0] : kept[-1] + 1].copy()


@kernel
def _share_out(
    nodes: Integers, chances: Floats, total: int, random: Floats, stack: Integers, states: Integers
) -> None:
    """A node's row holds its children, its lowest total, and the size and start of its chances."""
    for run in range(len(states)):
        stack[0, 0], stack[0, 1] = len(nodes) - 1, total
        depth, site, splits = 1, 0, 0
        while depth:
            depth -= 1
            node, count = stack[depth, 0], stack[depth, 1]
            first, second = nodes[node, 0], nodes[node, 1]
            if first < 0:
                states[run, site] = count
                site += 1
                continue
            least = max(nodes[first, 2], count - nodes[second, 2] - nodes[second, 3] + 1)
            most = min(nodes[first, 2] + nodes[first, 3] - 1, count - nodes[second, 2])
            own, other = nodes[first, 4] - nodes[first, 2], nodes[second, 4] - nodes[second, 2]
            rest = random[run, splits] * chances[nodes[node, 4] + count - nodes[node, 2]]
            splits += 1
            share = least
            for n in range(least, most + 1):
                chance = chances[own + n] * chances[other + count - n]
                share = n if chance > 0 else share
                rest -= chance
                if rest < 0:
                    break
            stack[depth, 0], stack[depth, 1] = second, count - share
            stack[depth + 1, 0], stack[depth + 1, 1] = first, share
            depth += 2
