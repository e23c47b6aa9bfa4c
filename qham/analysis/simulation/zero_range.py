"""The zero-range process, and rods as the zero-range process of their gaps.

While most attempts succeed, hops are attempted at a constant rate (uniformization), with Walker's
alias table for unequal rates. Otherwise Gillespie's method draws them from a tree of rates.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qham.analysis.simulation import starts
from qham.analysis.simulation import zero_range_kernels as kernels
from qham.analysis.simulation.process import NO_TALLY, Batch, Setup, Simulator, settling_time
from qham.analysis.simulation.product_measure import product_measure
from qham.arguments import to_floats
from qham.arrays import Floats, Integers
from qham.bases.rods import Gaps
from qham.errors import ArgumentError
from qham.models.lasep import LASEP
from qham.models.model import Counter
from qham.models.zrp import ZRP
from qham.solvers.methods import Method

# A hop through the tree costs about this many attempts, and pays once few attempts succeed.
_COST_OF_A_HOP, _LOWEST_ACCEPTANCE = 8, 1 / 20
_ATTEMPTS_TO_JUDGE = 1000  # At the lowest acceptance that is 50 hops, enough to tell their rate.


class _Hopping(Simulator):
    """Particles on a ring of sites. A closed segment is a ring whose last bond has no rates."""

    def __init__(
        self, bond_rates: Floats, g: Floats, particles: int, ring: bool, lengths: Integers
    ) -> None:
        """bond_rates[b] holds the rates leftward and rightward across the bond from site b."""
        self._bonds, self._particles, self._ring = len(bond_rates), particles, ring
        self._g, self._lengths = np.concatenate(([0.0], g)), lengths
        closed = np.vstack([bond_rates, np.zeros((int(not ring), 2))])
        self._site_rates = np.column_stack([np.roll(closed[:, 0], 1), closed[:, 1]])
        self._constant_g = len(g) == 1
        self.state_size = 3 * len(closed) + 3
        self.pace = _total_rate(bond_rates, g) if particles else 0.0
        self.settling_time = settling_time(bond_rates) * settling_time(g) / 8
        self._leftward_chance, self._aliases = 0.0, np.empty(0)
        if self.pace and (bond_rates == bond_rates[0]).all():
            self._leftward_chance = bond_rates[0, 0] / bond_rates[0].sum()
        elif self.pace and self._constant_g:
            self._aliases = _alias_table(bond_rates.ravel())

    def advance(self, batch: Batch, span: float, integral: Floats | None) -> None:
        runs, sites = len(batch.state), len(self._site_rates)
        attempting = self._constant_g and batch.hop_rate > _LOWEST_ACCEPTANCE * self.pace
        cost = span * (self.pace if attempting else batch.hop_rate * _COST_OF_A_HOP)
        # Sampled often enough to lose little, and seldom enough to cost little.
        samples = 1 if integral is None else max(1, math.ceil(cost / (4 * sites + 32)))
        tally = NO_TALLY if integral is None else np.zeros_like(integral)
        if attempting:
            attempts = batch.rng.poisson(cost / samples, (runs, samples))
            choice = (self._bonds, self._leftward_chance, self._aliases)
            queues = (np.empty(kernels.DRAWS), np.empty(kernels.DRAWS, dtype=np.int64))
            hops = kernels.attempt_hops(
                batch.rng, batch.state, attempts, *choice, *queues, self._lengths, tally
            )
            batch.work += int(attempts.sum())
        else:
            rates = (self._site_rates, self._g, np.zeros(2 << (sites - 1).bit_length()))
            hops = kernels.make_hops(
                batch.rng, batch.state, span / samples, samples, *rates, self._lengths, tally
            )
            batch.work += hops * _COST_OF_A_HOP
        batch.hops += hops
        if self.pace * span * runs >= _ATTEMPTS_TO_JUDGE:
            batch.hop_rate = hops / (span * runs)
        if integral is not None:
            integral += tally * (span / samples)

    def occupation(self, batch: Batch) -> Floats:
        tally = np.zeros((len(batch.state), self.sites))
        if not len(self._lengths):
            tally[:] = batch.state[:, :-1, 0]
        else:
            rows = np.arange(len(tally))[:, None]
            tally[rows, (self._right_ends(batch.state) - 1) % self.sites] = 1
        return tally

    def _right_ends(self, state: Integers) -> Integers:
        """Where the rods are, without wrapping round the ring."""
        steps = state[:, : len(self._lengths), 0] + self._lengths
        steps[:, 0] = state[:, -1, 0] + state[:, 0, 1] - state[:, 0, 2]
        return steps.cumsum(axis=1)

    def _cells(self, occupations: Integers, origin: Any = 0) -> Integers:
        state = np.zeros((len(occupations), len(self._site_rates) + 1, 3), dtype=np.int64)
        state[:, :-1, 0], state[:, -1, 0] = occupations, origin
        return state

    def _stationary_sampler(self) -> Callable[[np.random.Generator, int], Integers]:
        self.start_kind = "stationary"
        return product_measure(self._site_rates, self._g[1:], self._particles)

    def _weighted(self, state: Integers, weights: Floats) -> Floats:
        """The hops of each run, with a weight for each bond and direction."""
        return np.einsum("rbd,bd->r", state[:, : self._bonds, 1:], weights)[:, None]


class ZeroRangeProcess(_Hopping):
    """A ZRP, with one of the counters that `_can_count`."""

    def __init__(self, setup: Setup) -> None:
        model, counter, initial, profile, *_ = setup
        right, left = to_floats("right", model.right_rates), to_floats("left", model.left_rates)
        ring = model.boundary == "ring"
        rates = np.column_stack([np.roll(left, -1), right])[: model.sites - (not ring)]
        no_rods = np.empty(0, dtype=np.int64)
        super().__init__(rates, to_floats("g", model.g_values), model.particles, ring, no_rods)
        self.sites, self.start_kind = model.sites, "given"
        self._weights = self._read_counter(counter)
        if starts.is_even(initial):
            profile = np.full(model.sites, model.particles / model.sites)
        if profile is not None:
            density = starts.read_profile(profile, model.sites, total=model.particles)
            self._draw = lambda rng, runs: starts.occupations(density, model.particles, rng, runs)
        elif initial is not None:
            state = model.basis.checked(initial)
            self._draw = lambda rng, runs: np.tile(state, (runs, 1))
        else:
            self._draw = self._stationary_sampler()

    def start(self, rng: np.random.Generator, runs: range) -> Integers:
        return self._cells(self._draw(rng, len(runs)))

    def counts(self, batch: Batch) -> Floats:
        return self._weighted(batch.state, self._weights)

    def _read_counter(self, counter: Counter | None) -> Floats:
        every_bond = np.tile([-1.0, 1.0], (self._bonds, 1))
        if counter is None:
            return every_bond / max(self._bonds, 1)
        kind, number = counter.kind or (None, 0)
        if kind == "current":
            return every_bond * ((np.arange(self._bonds) == number - 1)[:, None] if number else 1)
        if kind == "activity":
            return abs(every_bond)
        # The model lists the seam of a ring first.
        return np.roll(counter.steps.reshape(-1, 2), -int(self._ring), axis=0)


class RodProcess(_Hopping):
    """A LASEP with at least one rod."""

    def __init__(self, setup: Setup) -> None:
        model, counter, initial, profile, _, long_time, _ = setup
        rates = np.column_stack(
            [to_floats("p", model.right_rates), to_floats("q", model.left_rates)]
        )
        lengths, ring = np.array(model.lengths, dtype=np.int64), model.boundary == "ring"
        super().__init__(rates, np.ones(1), model.holes, ring, lengths)
        self.sites, self.start_kind = model.L, "given"
        self._counter, self._long_time = counter, long_time
        self._draw: Callable[[np.random.Generator, int], Integers]
        if profile is not None:
            density = starts.read_profile(profile, model.L, model.N, ell=float(lengths.mean()))
            self._draw = lambda rng, runs: starts.rods(density, lengths, ring, rng, runs)
        elif starts.is_even(initial):
            self._draw = lambda rng, runs: starts.even_rods(model.L, lengths, ring, rng, runs)
        elif initial is not None:
            tracer = counter and counter.kind and counter.kind.name == "tracer"
            ends = _read_ends(model, initial, ring and bool(tracer))
            self._draw = lambda rng, runs: np.tile(ends, (runs, 1))
        else:
            self._gaps = self._stationary_sampler()
            self._draw = self._stationary_ends
        symmetric_start = profile is None and (initial is None or starts.is_even(initial))
        self._rods_alike = ring and model.equal_rates and symmetric_start

    def start(self, rng: np.random.Generator, runs: range) -> Integers:
        ends = self._draw(rng, len(runs))
        behind = ends[:, -1:] - self.sites if self._ring else 0
        gaps = np.diff(ends, prepend=behind) - self._lengths
        if not self._ring:
            gaps = np.column_stack([gaps, self.sites - ends[:, -1]])
        return self._cells(gaps, ends[:, 0])

    def counts(self, batch: Batch) -> Floats:
        counter, hops = self._counter, batch.state[:, : self._bonds, 1:]
        moved = hops[..., 0] - hops[..., 1]
        total = moved.sum(axis=1, keepdims=True).astype(float)
        if counter is None:
            return total / max(1, self.sites - (not self._ring))
        kind, number = counter.kind or (None, 0)
        if kind == "activity":
            return hops.sum(axis=(1, 2))[:, None].astype(float)
        if kind is None:
            steps = np.broadcast_to(counter.steps.reshape(-1, 2), (self._bonds, 2))
            return self._weighted(batch.state, steps)
        if self._long_time and counter.per_displacement is not None:
            return total * float(counter.per_displacement / self._bonds)
        if kind == "tracer":
            tagged_first = np.roll(moved, -max(number - 1, 0), axis=1).astype(float)
            return tagged_first if self._rods_alike else tagged_first[:, :1]
        if not number:
            return total
        beyond = self._right_ends(batch.state) - number - 1
        crossings = beyond // self.sites - (beyond - moved) // self.sites
        return crossings.sum(axis=1, keepdims=True).astype(float)

    def _stationary_ends(self, rng: np.random.Generator, runs: int) -> Integers:
        ends = (self._gaps(rng, runs)[:, : self._bonds] + self._lengths).cumsum(axis=1)
        return ends + rng.integers(self.sites, size=(runs, 1)) if self._ring else ends


def _without_rods(setup: Setup) -> Simulator:
    if setup.initial is not None and not starts.is_even(setup.initial):
        setup.model.basis.right_ends(setup.initial)
    return ZeroRangeProcess(setup._replace(model=ZRP(setup.model.L, 0), counter=None, initial=None))


def _is_empty(setup: Setup) -> bool:
    return setup.direct and isinstance(setup.model, LASEP) and not setup.model.N


def _can_count(kind: type[LASEP | ZRP], setup: Setup) -> bool:
    """Whether the counter depends on no more than the rod or bond that a hop belongs to."""
    model, counter, *_ = setup
    if not (setup.direct and isinstance(model, kind)):
        return False
    if counter is None or counter.kind is not None:
        return True
    return counter.model is model and (isinstance(model, LASEP) or len(model.g_values) == 1)


NO_RODS = Method("an empty lattice", _without_rods, _is_empty)
PARTICLES = Method("hops between sites", ZeroRangeProcess, partial(_can_count, ZRP))
RODS = Method("the zero-range process of the gaps", RodProcess, partial(_can_count, LASEP))


def _total_rate(bond_rates: Floats, g: Floats) -> float:
    """The rate of hops if every site held one particle, or the fewest that can move."""
    with np.errstate(over="ignore"):
        if not np.isfinite(bond_rates.sum() * g.max()):
            raise ArgumentError("the rates add up to more than floats can hold; rescale them")
    return float(bond_rates.sum() * g[(g > 0).argmax()])


def _read_ends(model: LASEP, initial: Any, may_be_gaps: bool) -> Integers:
    """Right ends that rise, past L if need be. A tracer's own states are the gaps ahead of rods."""
    basis = Gaps(model.basis) if may_be_gaps else model.basis
    ends = np.array(basis.right_ends(initial))
    return ends + model.L * (ends < ends[0])


def _alias_table(rates: Floats) -> Floats:
    """For each channel, its alias plus the chance of keeping the channel itself."""
    shares, aliases = rates / rates.mean(), np.arange(len(rates))
    kernels.pair_aliases(
        shares, np.argsort(shares >= 1, kind="stable"), int((shares < 1).sum()), aliases
    )
    return np.minimum(aliases + np.maximum(shares, 0), np.nextafter(aliases + 1.0, 0))
