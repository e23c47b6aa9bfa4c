"""The open chain, rod by rod.

No rod is hindered by those behind it. So a rod leaves site i an exponential time after it has both
arrived there and seen the rod ahead leave site i + ℓ. That takes one random number a hop, with no
search and no rejection, whatever the rates.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qham.analysis.simulation import starts
from qham.analysis.simulation.process import Batch, Setup, Simulator, settling_time
from qham.arguments import as_float, to_floats
from qham.arrays import Floats, Integers
from qham.errors import ArgumentError
from qham.models.open_lasep import OpenLASEP
from qham.runtime.kernels import kernel
from qham.solvers.methods import Method


class OpenProcess(Simulator):
    """A state lists the right ends, front rod first, and then zeros."""

    def __init__(self, setup: Setup) -> None:
        model, counter, initial, profile, _, long_time, _ = setup
        rates = np.append(as_float("entry", model.entry), to_floats("rates", model.rates))
        with np.errstate(divide="ignore", over="ignore"):
            self._waits = 1 / rates
        self.sites, self._ell = model.L, model.basis.ell
        self.state_size = model.basis.most_rods + 1
        self.pace, self.settling_time = len(rates) * float(rates.min()), settling_time(rates)
        steps = np.arange(len(rates)) == model.L if counter is None else counter.steps
        # Every rod crosses every bond, and the mean over bonds is the least noisy.
        steps = np.full(len(rates), steps.mean()) if long_time else steps
        self._earned = np.concatenate(([0.0], np.cumsum(steps)))
        if starts.is_even(initial):
            raise ArgumentError("initial='even' needs a fixed number of rods; give a profile")
        self._density = self._ends = None
        if profile is not None:
            self._density = starts.read_profile(profile, model.L, None, ell=model.ell)
        elif initial is not None or not model.entry:
            self._ends = np.array(model.basis.right_ends(() if initial is None else initial))
        if initial is not None or profile is not None:
            self.start_kind = "given"
        else:
            self.start_kind = "extremes" if model.entry else "stationary"

    def start(self, rng: np.random.Generator, runs: range) -> Integers:
        state = np.zeros((len(runs), self.state_size), dtype=np.int64)
        for row, run in zip(state, runs, strict=True):
            ends = self._first_ends(rng, run)
            row[: len(ends)] = ends[::-1]
        return state

    def advance(self, batch: Batch, span: float, integral: Floats | None) -> None:
        leaves = np.empty(self.sites + self._ell + 1)
        for run, ends in enumerate(batch.state):
            dwell = np.zeros(self.sites + 1)
            leaves[:] = 0
            before = ends.copy()
            hops, counted = _pass_rods(
                batch.rng, before, ends, span, self._waits, self._ell, self._earned, leaves, dwell
            )
            batch.counted[run] += counted
            batch.hops += hops
            batch.work += hops
            if integral is not None:
                integral[run] += dwell[1:]

    def occupation(self, batch: Batch) -> Floats:
        tally = np.zeros((len(batch.state), self.sites + 1))
        tally[np.arange(len(tally))[:, None], batch.state] = 1
        return tally[:, 1:]

    def _first_ends(self, rng: np.random.Generator, run: int) -> Integers:
        if self._density is not None:
            marks = np.arange(1 - rng.random(), self._density.sum())
            spacing = self._ell * np.arange(len(marks))
            ends = np.maximum.accumulate(starts.positions(self._density, marks) - spacing) + spacing
            return ends[ends <= self.sites]
        if self._ends is not None:
            return self._ends
        # The dynamics keeps order, so an empty and a full chain enclose every other start.
        return np.arange(self.sites if run % 2 else 0, 0, -self._ell)[::-1]


ROD_BY_ROD = Method(
    "one rod after another", OpenProcess, lambda s: s.direct and isinstance(s.model, OpenLASEP)
)


@kernel
def _pass_rods(
    rng: Any,
    before: Integers,
    after: Integers,
    span: float,
    waits: Floats,
    ell: int,
    earned: Floats,
    leaves: Floats,
    dwell: Floats,
) -> tuple[int, float]:
    """Take each rod to the end of the span. New rods wait on site 0. Returns hops and count.

    leaves[i] is when the latest rod left site i. A rod reads ℓ sites ahead of where it writes.
    """
    beyond, rod, staying, hops, counted = len(waits), 0, 0, 0, 0.0
    rear = beyond
    while before[rod] or rear >= ell:
        first = before[rod]
        rod += first > 0
        site, clock = first, 0.0
        while site < beyond:
            wait = rng.standard_exponential() * waits[site]
            free = max(clock, leaves[site + ell])
            leaves[site] = free + wait
            if not free + wait <= span:
                leaves[site] = np.inf
                dwell[site] += span - clock
                break
            # Summed so, a short stay keeps its digits late in a long span.
            dwell[site] += (free - clock) + wait
            clock = free + wait
            site += 1
        hops += site - first
        counted += earned[site] - earned[first]
        rear = site
        if 0 < site < beyond:
            after[staying] = site
            staying += 1
    for rod in range(staying, len(after)):
        after[rod] = 0
    return hops, counted
