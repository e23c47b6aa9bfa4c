"""The Doob transform: a model's transitions, each with a new rate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qham.arrays import Floats, Integers
from qham.bases.basis import Basis
from qham.bases.occupations import Occupations
from qham.errors import ArgumentError
from qham.generator.pattern import EdgePattern, Edges
from qham.generator.table import TransitionTable
from qham.models.model import (
    Channel,
    Counter,
    Model,
    Occupancy,
    as_counter,
    ready,
    require_one_species,
)


class DoobTransform(Model):
    """The process that a tilt s makes typical. `qham.doob_transform` makes it.

    Each of the `edges` of the tilted counter's model is a channel of its own, with a new rate.
    `one_class` says whether the old rates lead from every state to every other.
    """

    def __init__(
        self, tilted: Counter, s: float, edges: Edges, rates: Floats, one_class: bool
    ) -> None:
        self.tilted, self.s, self._edges, self._rates = tilted, s, edges, rates
        self._irreducible = bool(one_class and rates.all())
        self._on_sites = tilted.origin.basis is self.basis
        self.most_per_site = (
            self.basis.particles
            if isinstance(self.basis, Occupations)
            else tilted.origin.most_per_site
        )
        self._freeze()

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
        return TransitionTable(self._call("pattern"), self._rates, self._irreducible)

    def counter(self, original: Counter | None = None) -> Counter:
        """A counter of the original model, on this one. By default, the one that was tilted."""
        original = self.tilted if original is None else as_counter(original)
        if original.basis is not self.basis:
            raise ArgumentError(
                f"the {original.name} of {original.origin!r} lives on other states than the "
                f"{self.tilted.name} that was tilted; take the Doob transform of that counter"
            )
        same = original.model is self.tilted.model
        channels = self._edges.channels if same else self._channels_in(original)
        increments = original.by_kind.take(channels)
        return Counter(ready(self, increments), original.name, self)

    def current(self, *arguments: Any, **options: Any) -> Counter:
        """The original model's `current`, on this one."""
        return self.counter(self._original("current")(*arguments, **options))

    def tracer(self, *arguments: Any, **options: Any) -> Counter:
        """The original model's `tracer`, on this one."""
        return self.counter(self._original("tracer")(*arguments, **options))

    def occupancy(self, start: int, stop: int, species: str | None = None) -> Occupancy:
        """The original sites. For a tracer on a ring they are the gaps, and hold the holes."""
        if self._on_sites or not isinstance(gaps := self.basis, Occupations):
            return self.tilted.origin.occupancy(start, stop, species)
        require_one_species(species)
        return Occupancy(gaps.sites, np.arange(gaps.sites)[None, :], gaps.array(start, stop))

    def pattern(self) -> EdgePattern:
        sources, targets, _ = self._edges
        return EdgePattern(self.basis.size, sources, targets, np.arange(len(sources)))

    def __repr__(self) -> str:
        return f"<Doob transform at s={self.s:g} for the {repr(self.tilted)[1:-1]}>"

    def _channels_in(self, original: Counter) -> Integers:
        """Each transition's channel in a counter's model, which splits the channels differently."""
        own, other = (
            (sources, targets, table.weights[channels], channels)
            for table in (self.tilted.model.table, original.model.table)
            for sources, targets, channels in [table.edges()]
        )
        order, channels = np.lexsort(own[:3]), np.empty_like(own[3])
        channels[order] = other[3][np.lexsort(other[:3])]
        # Parallel transitions of one rate look alike, which matters if they differ in both ways.
        unlike = np.any([np.diff(column[order]) != 0 for column in own[:3]], axis=0)
        rates, steps = (
            np.cumsum(unlike)[~unlike & (np.diff(values[order]) != 0)]
            for values in (self._rates, original.steps[channels])
        )
        if np.isin(rates, steps).any():
            raise ArgumentError(
                f"the {original.name} and the {self.tilted.name} that was tilted tell parallel "
                "transitions apart in different ways; use counter() or a larger lattice"
            )
        return channels

    def _original(self, name: str) -> Any:
        if not hasattr(self.tilted.origin, name):
            raise ArgumentError(f"{self.tilted.origin!r} has no {name}; use counter()")
        return getattr(self.tilted.origin, name)
