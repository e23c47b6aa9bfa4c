"""Any model, by Gillespie's direct method (1976) on its transition table.

A state lasts an exponential time at its escape rate. A transition is then drawn by its rate.
"""

import contextlib
from typing import Any

import numpy as np
from scipy import sparse

from qham.analysis.simulation.process import NO_TALLY, Batch, Setup, Simulator, settling_time
from qham.analysis.start import closed_class, read_start
from qham.analysis.stationary import stationary
from qham.arrays import Floats, Integers
from qham.errors import ArgumentError
from qham.messages import format_count
from qham.models.lasep import LASEP
from qham.models.model import Counter, Model
from qham.models.zrp import ZRP
from qham.runtime.kernels import kernel
from qham.runtime.memory import require_memory

_COST_OF_A_JUMP = 6  # Roughly, in the zero-range process's attempts, which are the unit of work.


class TableProcess(Simulator):
    """A state is its number in the basis. A chain without sites has a "site" for each state."""

    def __init__(self, setup: Setup) -> None:
        origin, counter, initial, _, species, long_time, _ = setup
        counter = counter or _default_counter(origin, species)
        model = counter.model
        table = model.table
        table.require_memory(per_state=64)
        self._rows, self._rates, self._steps = table.outgoing, table.weights, counter.steps
        self._occupancy = _occupancy(counter, species)
        self.sites, self.state_size = self._occupancy.shape[0], 1
        self.settling_time = settling_time(self._rates)
        self.pace = float(self._rates.max(initial=0) * np.diff(self._rows.starts).max())
        self._chances = None
        if initial is None and long_time:
            closed_class(model)
            self.start_kind = "extremes"
        else:
            self.start_kind = "stationary" if initial is None else "given"
            start = (
                stationary(model)
                if initial is None
                else read_start(model, initial).vector(table.size)
            )
            self._chances = start.cumsum()

    def start(self, rng: np.random.Generator, runs: range) -> Integers:
        if self._chances is None:
            return np.array(runs) % 2 * (self._rows.size - 1)
        return np.searchsorted(self._chances, rng.random(len(runs)) * self._chances[-1], "right")

    def advance(self, batch: Batch, span: float, integral: Floats | None) -> None:
        dwell = NO_TALLY if integral is None else np.zeros((len(batch.state), self._rows.size))
        transitions = (*self._rows, self._rates, self._steps)
        hops = _jump(batch.rng, batch.state, span, *transitions, batch.counted, dwell)
        batch.hops += hops
        batch.work += hops * _COST_OF_A_JUMP
        if integral is not None:
            integral += (self._occupancy @ dwell.T).T

    def occupation(self, batch: Batch) -> Floats:
        return self._occupancy[:, batch.state].toarray().T


def _default_counter(model: Model, species: str | None) -> Counter:
    """The current per bond of rods or a ZRP; else the model's counter, current or activity."""
    if isinstance(model, LASEP | ZRP):
        sites = model.L if isinstance(model, LASEP) else model.sites
        bonds = max(1, sites - (model.boundary == "closed"))
        return Counter.on(model, (model.current().steps / bonds).tolist())
    for name in ("counter", "current"):
        options = {"species": species} if name == "current" and species is not None else {}
        # A chain without increments, or an undirected graph, has no such counter.
        with contextlib.suppress(ArgumentError):
            if hasattr(model, name):
                return getattr(model, name)(**options)
    return model.activity()


def _occupancy(counter: Counter, species: str | None) -> sparse.csc_array:
    """The particles on each site, with a column for each state."""
    size = counter.model.table.size
    model = counter.origin if counter.origin.basis is counter.basis else counter.model
    if type(model).occupancy is Model.occupancy:
        return sparse.eye_array(size, format="csc")
    width = np.broadcast(*model.occupancy(0, 1, species)[1:]).shape[1]
    require_memory(48 * size * width, f"the sites of {format_count(size)} states")
    site_count, *parts = model.occupancy(0, size, species)
    sites, counts = (np.broadcast_to(part, (size, width)).ravel() for part in parts)
    columns = np.arange(size + 1) * width
    return sparse.csc_array((counts.astype(float), sites.copy(), columns), (site_count, size))


@kernel
def _jump(
    rng: Any,
    state: Integers,
    span: float,
    starts: Any,
    entries: Any,
    shift: int,
    rates: Floats,
    steps: Floats,
    counted: Floats,
    dwell: Floats,
) -> int:
    mask, hops = (1 << shift) - 1, 0
    for run in range(len(state)):
        now, left = state[run], span
        while True:
            first, last = np.int64(starts[now]), np.int64(starts[now + 1])
            escape = 0.0
            for entry in range(first, last):
                escape += rates[np.int64(entries[entry]) & mask]
            wait = rng.standard_exponential() / escape if escape > 0 else left
            if dwell.size:
                dwell[run, now] += min(wait, left)
            if wait >= left:
                break
            left -= wait
            rest, word = rng.random() * escape, np.int64(0)
            for entry in range(first, last):
                word = np.int64(entries[entry])
                rest -= rates[word & mask]
                if rest < 0:
                    break
            counted[run] += steps[word & mask]
            now = word >> shift
            hops += 1
        state[run] = now
    return hops
