"""The Doob transform: a model's transitions, each with a new rate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qham.bases.basis import Basis
from qham.bases.occupations import Occupations
from qham.bases.paths import Integers
from qham.errors import ArgumentError
from qham.generator.pattern import EdgePattern, Floats
from qham.generator.table import TransitionTable
from qham.models.counter import Counter, as_counter
from qham.models.model import Channel, Model, Occupancy, require_one_species


class DoobTransform(Model):
    """The process that a tilt s makes typical. `qham.doob_transform` makes it.

    Each transition is a channel of its own, and `rates` are those within the class `states`, which
    is never left. Any other state keeps the rates that it had.
    """

    def __init__(self, tilted: Counter, s: float, states: Integers, rates: Floats) -> None:
        self.tilted, self.s = tilted, s
        table = tilted.model.table
        self._edges = sources, targets, channels = table.edges()
        inside = np.zeros(table.size, dtype=bool)
        inside[states] = True
        self._rates = np.where(inside[sources], 0, table.weights[channels])
        self._rates[inside[sources] & inside[targets]] = rates
        self._irreducible = bool(inside.all() and self._rates.all())
        self._on_sites = tilted.origin.basis is self.basis
        self.most_per_site = (
            self.basis.particles
            if isinstance(self.basis, Occupations)
            else tilted.origin.most_per_site
        )

    @property
    def basis(self) -> Basis:
        return self.tilted.basis

    @cached_property
    def channels(self) -> Sequence[Channel]:
        self.table.require_memory(per_entry=250, directions=0)
        names = [channel.name for channel in self.tilted.model.channels]
        columns = (self._edges.sources, self._edges.channels, self._rates)
        return [
            Channel(f"{names[channel]} from state {source}", rate)
            for source, channel, rate in zip(*(column.tolist() for column in columns), strict=True)
        ]

    @cached_property
    def table(self) -> TransitionTable:
        return TransitionTable(self._pattern(), self._rates, self._irreducible)

    def counter(self, original: Counter | None = None) -> Counter:
        """A counter of the original model, on this one. By default, the one that was tilted."""
        original = self.tilted if original is None else as_counter(original)
        if original.basis is not self.basis:
            raise ArgumentError(
                f"the {original.name} of {original.origin!r} lives on other states than the "
                f"{self.tilted.name} that was tilted; take the Doob transform of that counter"
            )
        channels = np.empty_like(self._edges.channels)
        own, other = _matching_order(self.tilted.model), _matching_order(original.model)
        channels[own] = original.model.table.edges().channels[other]
        increments = [original.increments[channel] for channel in channels.tolist()]
        return Counter(lambda: (self, increments), original.name, self)

    def current(self, *arguments: Any, **options: Any) -> Counter:
        """The original model's `current`, on this one."""
        return self.counter(self._original("current")(*arguments, **options))

    def tracer(self, *arguments: Any, **options: Any) -> Counter:
        """The original model's `tracer`, on this one."""
        return self.counter(self._original("tracer")(*arguments, **options))

    def activity(self) -> Counter:
        return Counter(lambda: (self, [1] * len(self._rates)), "activity", self)

    def occupancy(self, start: int, stop: int, species: str | None = None) -> Occupancy:
        """The original sites. For a tracer on a ring they are the gaps, and hold the holes."""
        if self._on_sites or not isinstance(gaps := self.basis, Occupations):
            return self.tilted.origin.occupancy(start, stop, species)
        require_one_species(species)
        return Occupancy(gaps.sites, np.arange(gaps.sites)[None, :], gaps.array(start, stop))

    def __repr__(self) -> str:
        return f"<Doob transform at s={self.s:g} for the {repr(self.tilted)[1:-1]}>"

    def _pattern(self) -> EdgePattern:
        sources, targets, _ = self._edges
        return EdgePattern(self.basis.size, sources, targets, np.arange(len(sources)))

    def _original(self, name: str) -> Any:
        if not hasattr(self.tilted.origin, name):
            raise ArgumentError(f"{self.tilted.origin!r} has no {name}; use counter()")
        return getattr(self.tilted.origin, name)


def _matching_order(model: Model) -> Integers:
    """An order of the transitions that is the same however finely a model's channels are split.

    A finer channel's name extends the coarser one's, so names order parallel transitions.
    """
    sources, targets, channels = model.table.edges()
    ranks = np.argsort(np.argsort([channel.name for channel in model.channels], kind="stable"))
    return np.lexsort((ranks[channels], targets, sources))
