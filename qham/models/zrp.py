"""The zero-range process."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from qham.arguments import (
    BOUNDARIES,
    Rate,
    as_choice,
    as_integer,
    as_rate,
    as_rates,
    multiply,
    show_rates,
)
from qham.arrays import Integers
from qham.bases.basis import require_chain
from qham.bases.occupations import Occupations
from qham.bases.translation import translated_occupations
from qham.errors import ArgumentError
from qham.generator.hops import Hops
from qham.generator.unrounded import in_binary
from qham.messages import format_count
from qham.models.lasep import HopRates, shared_or_each
from qham.models.model import (
    Channel,
    Counter,
    Kind,
    Model,
    Occupancy,
    Reduction,
    never_counting,
    require_one_species,
)
from qham.models.sector import ZeroMomentum
from qham.runtime.memory import require_memory

_BYTES_PER_RATE = 32  # A Python float and a pointer to it.


class ZRP(Model):
    """A site with n particles sends one to the right at rate right·g(n), and one left at left·g(n).

    `right` and `left` are one rate, or a list with one for each site. g(n) is 1 unless it is given.
    `boundary` is "ring" or "closed". A state is the tuple of occupations.

    >>> ZRP(sites=2, particles=1, right=2, left=1, boundary="closed").hamiltonian(exact=True)
    Matrix([
    [ 1, -2],
    [-1,  2]])
    """

    #: Set by a map whose rates are products of floats: the same from the binary values.
    _binary_hops: HopRates | None = None

    def __init__(
        self,
        sites: int,
        particles: int,
        right: Any = 1,
        left: Any = 0,
        *,
        g: Callable[[int], Any] | None = None,
        boundary: str = "ring",
    ) -> None:
        self.sites = as_integer("sites", sites, minimum=1)
        self.particles = self.most_per_site = as_integer("particles", particles)
        self.boundary = as_choice("boundary", boundary, BOUNDARIES)
        require_memory(_BYTES_PER_RATE * self.sites, f"{format_count(self.sites)} sites")
        self.right_rates = as_rates("right", right, self.sites, "site")
        self.left_rates = as_rates("left", left, self.sites, "site")
        #: One rate if all sites share it, else a tuple.
        self.right, self.left = shared_or_each(self.right_rates), shared_or_each(self.left_rates)
        self.equal_rates = not isinstance(self.right, tuple) and not isinstance(self.left, tuple)
        #: g(1), g(2), … up to where g stays constant.
        self.g_values = _tabulate(g, self.particles)
        self._freeze()

    def g(self, n: int) -> Rate:
        """The factor on the rates of a site that holds n particles."""
        count = as_integer("n", n)
        return self.g_values[min(count, len(self.g_values)) - 1] if count else 0

    @cached_property
    def basis(self) -> Occupations:
        return Occupations(self.sites, self.particles)

    @cached_property
    def channels(self) -> list[Channel]:
        require_chain(self.basis, 2 * self.sites * len(self.g_values))
        return [channel for bond in self._bonds for channel in self._channels_of(bond)]

    def current(self, bond: int | None = None) -> Counter:
        """Hops right minus hops left: all of them, or those between site `bond` and the next."""
        if bond is None:
            return self._counter(Kind("current"), (-1, 1))
        number = as_integer("bond", bond, minimum=1, maximum=self.sites - (not self._ring))
        return self._counter(Kind("current", number), (-1, 1))

    def activity(self) -> Counter:
        """The number of hops."""
        return self._counter(Kind("activity"), (1, 1))

    def occupancy(self, start: int, stop: int, species: str | None = None) -> Occupancy:
        require_one_species(species)
        return Occupancy(self.sites, np.arange(self.sites)[None, :], self.basis.array(start, stop))

    def translation(self) -> Integers:
        uniform = self._ring and self.equal_rates
        return translated_occupations(self.basis) if uniform else super().translation()

    def pattern(self) -> Hops:
        return Hops(
            len(self._bonds),
            self.particles,
            ring=self._ring,
            pinned_frames=int(self._ring),
            has_free_frame=not self._ring,
            each_rod=True,
            levels=len(self.g_values),
        )

    def known_irreducible(self) -> bool:
        mobile = (0 not in self.right_rates, 0 not in self.left_rates)
        return 0 not in self.g_values and (any(mobile) if self._ring else all(mobile))

    def __repr__(self) -> str:
        rates = f"right={show_rates(self.right)}, left={show_rates(self.left)}"
        g = "" if self.g_values == (1,) else ", g=…"
        closed = "" if self._ring else ", boundary='closed'"
        return f"ZRP(sites={self.sites}, particles={self.particles}, {rates}{g}{closed})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The sector of an older pickle lacks the binary rates.
        vars(self).update({name: value for name, value in state.items() if name != "_sector"})

    @property
    def _ring(self) -> bool:
        return self.boundary == "ring"

    @cached_property
    def _bonds(self) -> list[int]:
        """The bonds in the order of the rods that stand for them. Rod 1 of a ring is its seam."""
        return [self.sites] * self._ring + list(range(1, self.sites))

    def _channels_of(self, bond: int) -> list[Channel]:
        """A rod's hop to the right is a particle's hop to the left, so those come first."""
        ahead = bond % self.sites + 1
        senders = (ahead, "left", self.left_rates), (bond, "right", self.right_rates)
        channels = []
        for n, factor in enumerate(self.g_values, 1):
            holding = f"{n} or more" if n == len(self.g_values) else n
            for site, side, rates in senders:
                name = f"site {site}, holding {holding}, sends one {side}"
                channels.append(Channel(name, multiply(rates[site - 1], factor)))
        return channels

    def _binary_rates(self) -> list[Rate] | None:
        return self._binary_of(self._bonds)

    def _binary_of(self, bonds: list[int]) -> list[Rate] | None:
        if self.g_values == (1,) and not self._binary_hops:
            return None
        right, left = self._binary_hops or (self.right_rates, self.left_rates)
        return [
            multiply(in_binary(rate), in_binary(factor))
            for bond in bonds
            for factor in self.g_values
            for rate in (left[bond % self.sites], right[bond - 1])
        ]

    @cached_property
    def _sector(self) -> Model:
        require_chain(self.basis, 2 * len(self.g_values))
        channels, binary = self._channels_of(1), self._binary_of([1])
        return ZeroMomentum(self.sites, self.particles, channels, len(self.g_values) == 1, binary)

    def _counter(self, kind: Kind, steps: tuple[int, int]) -> Counter:
        """The counter with these steps for a hop left and right, across one bond or all."""
        build = partial(self._steps, kind.number, steps)
        return Counter(build, kind, self, reduce=partial(self._reduced, kind.number, steps))

    def _steps(self, bond: int, steps: tuple[int, int]) -> tuple[Model, list[int]]:
        require_chain(self.basis, 2 * self.sites * len(self.g_values))
        pairs = (steps if bond in (0, each) else (0, 0) for each in self._bonds)
        return self, [step for pair in pairs for step in pair * len(self.g_values)]

    def _reduced(self, bond: int, steps: tuple[int, int]) -> Reduction:
        if self._ring and self.equal_rates:
            on_sector = Counter.on(self._sector, steps * len(self.g_values))
            return Reduction(on_sector, Fraction(1, self.sites if bond else 1))
        # On a segment a current is bounded, and so has no long-time statistics.
        if not self._ring and sum(steps) == 0:
            return never_counting(self)
        return Reduction(Counter.on(self, self._steps(bond, steps)[1]), Fraction(1))


def _tabulate(g: Any, particles: int) -> tuple[Rate, ...]:
    if g is None:
        return (1,)
    if not callable(g):
        raise ArgumentError(f"g must be a function such as lambda n: n, not {g!r}")
    require_memory(_BYTES_PER_RATE * particles, f"g(n) for {format_count(particles)} particles")
    values = [as_rate(f"g({n})", g(n)) for n in range(1, particles + 1)] or [1]
    while len(values) > 1 and values[-1] == values[-2]:
        values.pop()
    return tuple(values)
