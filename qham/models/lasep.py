"""Hard rods that hop on a ring or a closed segment: the ℓ-ASEP and the ℓ-SEP."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from qham.arguments import (
    BOUNDARIES,
    Rate,
    as_choice,
    as_integer,
    as_rates,
    is_sequence,
    show_rates,
)
from qham.arrays import Integers
from qham.bases.basis import require_chain
from qham.bases.rods import Gaps, Rods
from qham.bases.translation import translated_rods
from qham.errors import ArgumentError
from qham.generator.hops import Hops
from qham.messages import excerpt, format_count
from qham.models.model import (
    Channel,
    Counter,
    DerivedModel,
    Kind,
    Lift,
    Model,
    Occupancy,
    Reduction,
    never_counting,
    require_one_species,
)
from qham.models.sector import ZeroMomentum
from qham.runtime.memory import require_memory

_BYTES_PER_ROD = 32  # Pointers to its length and its two rates, and one for a copy.

#: A rate to the right and one to the left, for each rod or site.
HopRates = tuple[tuple[Rate, ...], tuple[Rate, ...]]


class LASEP(Model):
    """N rods of length `ell` on L sites, which hop right at rate p and left at rate q.

    `boundary` is "ring" or "closed". Give `lengths` in place of N and `ell`, or lists for p and q,
    for rods that differ. A state is the tuple of the rods' right ends.

    >>> ring = LASEP(L=12, N=4, ell=2, p=0.7, q=0.3)
    >>> len(ring.basis), ring.basis[ring.basis.index("AA0AA0AAAA00")]
    (105, (2, 5, 8, 10))
    """

    #: Set by a map whose rates are products of floats: the same from the binary values.
    _binary_hops: HopRates | None = None

    def __init__(
        self,
        L: int,
        N: int | None = None,
        ell: int | None = None,
        p: Any = 1,
        q: Any = 0,
        *,
        lengths: Sequence[int] | None = None,
        boundary: str = "ring",
    ) -> None:
        self.L = as_integer("L", L, minimum=1)
        if isinstance(boundary, str) and boundary == "open":
            raise ArgumentError(
                "boundary must be one of 'ring', 'closed'; for rods that enter and leave, "
                "use qham.OpenLASEP"
            )
        self.boundary = as_choice("boundary", boundary, BOUNDARIES)
        self.lengths, self.ell = _read_lengths(self.L, N, ell, lengths)
        self.N = len(self.lengths)
        self.holes = self.L - sum(self.lengths)
        # Without rods the rates have no use, but a bad one is still an error.
        right, left = (
            as_rates(name, rate, self.N or int(not is_sequence(rate)), "rod")
            for name, rate in (("p", p), ("q", q))
        )
        self.right_rates, self.left_rates = right[: self.N], left[: self.N]
        #: One rate if all rods share it, else a tuple.
        self.p, self.q = shared_or_each(right), shared_or_each(left)
        self.equal_rates = not isinstance(self.p, tuple) and not isinstance(self.q, tuple)
        self._tagged = False
        self._freeze()

    @cached_property
    def basis(self) -> Rods:
        alike = self.equal_rates and self.ell is not None and not self._tagged
        return Rods(self.L, self.lengths, self._ring, alike)

    @cached_property
    def channels(self) -> list[Channel]:
        return self._channels(self._each_rod)

    def tagged(self) -> LASEP:
        """The same rods with rod 1 marked, so that on a ring its states keep the rods apart."""
        rates = self.right_rates, self.left_rates
        marked = LASEP(self.L, None, None, *rates, lengths=self.lengths, boundary=self.boundary)
        marked._tagged, marked._binary_hops = True, self._binary_hops
        return marked

    def tracer(self, rod: int = 1) -> Counter:
        """The displacement of one rod. On a ring it lives on the gaps, as seen from rod 1."""
        if not self.N:
            raise ArgumentError("a tracer needs a rod to tag, but N is 0")
        number = as_integer("rod", rod, minimum=1, maximum=self.N)
        build = partial(self._one_rod, number)
        return self._displacement(Kind("tracer", number), Fraction(1), build, self._lifter(number))

    def current(self, bond: int | None = None) -> Counter:
        """Hops right minus hops left: all of them, or those between site `bond` and the next."""
        if bond is None:
            return self._displacement(
                Kind("current"), Fraction(self.N), self._every_rod, self._lifter()
            )
        number = as_integer("bond", bond, minimum=1, maximum=self.L if self._ring else self.L - 1)
        return self._displacement(
            Kind("current", number), Fraction(self.N, self.L), partial(self._marked, number)
        )

    def activity(self) -> Counter:
        """The number of hops."""
        if not (self._ring and self.N):
            return super().activity()
        reduce, lift = self._reduced_activity, self._lifter()
        return Counter(self._every_transition, Kind("activity"), self, reduce=reduce, lift=lift)

    def occupancy(self, start: int, stop: int, species: str | None = None) -> Occupancy:
        require_one_species(species)
        return Occupancy(self.L, self.basis.array(start, stop) - 1, np.ones((1, 1), dtype=np.int64))

    def translation(self) -> Integers:
        return translated_rods(self.basis) if self._ring else super().translation()

    def pattern(self, bond: int = 0) -> Hops:
        return Hops(
            self.N,
            self.holes,
            ring=self._ring,
            pinned_frames=self.basis.pinned_frames,
            has_free_frame=self.basis.has_free_frame,
            each_rod=self._each_rod,
            levels=2 if bond else 1,
            bond=bond,
            lengths=self.lengths,
        )

    def known_irreducible(self) -> bool:
        mobile = (0 not in self.right_rates, 0 not in self.left_rates)
        return self.holes > 0 and (any(mobile) if self._ring else all(mobile))

    def __repr__(self) -> str:
        rods = (
            f"lengths={list(self.lengths)}" if self.ell is None else f"N={self.N}, ell={self.ell}"
        )
        closed = "" if self._ring else ", boundary='closed'"
        rates = f"p={show_rates(self.p)}, q={show_rates(self.q)}"
        return f"LASEP(L={self.L}, {rods}, {rates}{closed})" + ".tagged()" * self._tagged

    @property
    def _ring(self) -> bool:
        return self.boundary == "ring"

    @property
    def _each_rod(self) -> bool:
        """Whether the model's own states tell the rods apart."""
        return not self._ring or not self.basis.has_free_frame

    def _channels(self, each_rod: bool) -> list[Channel]:
        count = self.N if each_rod else min(self.N, 1)
        require_chain(self.basis, 2 * count)
        return [
            Channel(f"{f'rod {rod + 1}' if each_rod else 'a rod'} hops {side}", rates[rod])
            for rod in range(count)
            for side, rates in (("right", self.right_rates), ("left", self.left_rates))
        ]

    def _binary_rates(self) -> list[Rate] | None:
        return self._binary_of(range(len(self.channels) // 2))

    def _binary_of(self, rods: Iterable[int]) -> list[Rate] | None:
        hops = self._binary_hops
        return hops and [rates[rod] for rod in rods for rates in hops]

    def _one_rod(self, rod: int) -> tuple[Model, list[int]]:
        return self._gaps if self._ring else self, self._steps_of_rod(rod)

    def _every_rod(self) -> tuple[Model, list[int]]:
        return self, [1, -1] * (len(self.channels) // 2)

    def _steps_of_rod(self, rod: int) -> list[int]:
        return [0, 0] * (rod - 1) + [1, -1] + [0, 0] * (self.N - rod)

    @cached_property
    def _gaps(self) -> Model:
        pattern = Hops(
            self.N, self.holes, ring=True, pinned_frames=1, has_free_frame=False, each_rod=True
        )
        channels, binary = self._channels(each_rod=True), self._binary_of(range(self.N))
        name, irreducible = f"gaps of {self!r}", self._call("known_irreducible")
        return DerivedModel(name, Gaps(self.basis), channels, pattern, irreducible, binary)

    @cached_property
    def _smallest(self) -> Model:
        """The smallest chain that has a ring's long-time statistics. Lengths play no part in it."""
        if not self.equal_rates:
            return self._gaps
        channels, binary = self._channels(each_rod=False), self._binary_of([0])
        return ZeroMomentum(self.N, self.holes, channels, exclusion=True, binary=binary)

    def _marked(self, bond: int) -> tuple[Model, list[int]]:
        """The model with channels of their own for the hops across one bond, and their steps."""
        channels = []
        for right, left in zip(self.channels[::2], self.channels[1::2], strict=True):
            across = (Channel(f"{name} across bond {bond}", rate) for name, rate in (right, left))
            channels += [right, left, *across]
        binary = self._binary_of(pair // 2 for pair in range(len(channels) // 2))
        pattern, irreducible = self._call("pattern", bond), self._call("known_irreducible")
        model = DerivedModel(repr(self), self.basis, channels, pattern, irreducible, binary)
        return model, [0, 0, 1, -1] * (len(channels) // 4)

    def _lifter(self, tracer: int | None = None) -> Callable[[], Lift] | None:
        has_sector = self._ring and self.equal_rates and self.N and self.holes
        return partial(self._lift, tracer) if has_sector else None

    def _lift(self, tracer: int | None) -> Lift:
        """The map onto the zero-momentum sector, from the gaps of a tracer or from the rods."""
        sector, basis = self._smallest, self._gaps.basis if tracer else self.basis
        assert isinstance(sector, ZeroMomentum) and isinstance(basis, Gaps | Rods)
        require_memory(32 * self.N * basis.size, f"the gaps of {format_count(basis.size)} states")
        rows = basis.array(0, basis.size)
        if tracer is None:
            return Lift(sector.orbits_of(self.basis.ring_gaps(rows)), np.zeros(len(rows), int))
        places = np.cumsum(rows, axis=1) - rows
        offsets = places.sum(axis=1) - self.N * places[:, tracer - 1].astype(np.int64)
        return Lift(sector.orbits_of(rows), offsets, Fraction(1, self.N))

    def _displacement(
        self,
        kind: Kind,
        multiple: Fraction,
        build: Callable[[], tuple[Model, list[int]]],
        lift: Callable[[], Lift] | None = None,
    ) -> Counter:
        """A counter that stays within a bounded distance of a multiple of each rod's displacement.

        A bounded difference is a similarity transform of the tilted generator, so it leaves the
        long-time statistics alone.
        """
        reduce = partial(self._reduced_displacement, multiple)
        return Counter(build, kind, self, reduce=reduce, lift=lift, per_displacement=multiple)

    def _reduced_displacement(self, multiple: Fraction) -> Reduction:
        if not (self._ring and self.N):
            return never_counting(self)
        if self.equal_rates:
            return Reduction(Counter.on(self._smallest, [1, -1]), multiple / self.N)
        return Reduction(Counter.on(self._gaps, self._steps_of_rod(self._slowest_rod())), multiple)

    def _reduced_activity(self) -> Reduction:
        return Reduction(self._smallest.activity(), Fraction(1))

    def _slowest_rod(self) -> int:
        """Counting on this rod avoids a small difference between a fast rod's many hops."""
        if self._gaps.table.symbolic:
            return 1
        speeds = [
            right + left for right, left in zip(self.right_rates, self.left_rates, strict=True)
        ]
        return speeds.index(min(speeds)) + 1


class LSEP(LASEP):
    """The symmetric case, p = q = 1.

    >>> LSEP(L=12, N=4, ell=2)
    LASEP(L=12, N=4, ell=2, p=1, q=1)
    """

    def __init__(
        self,
        L: int,
        N: int | None = None,
        ell: int | None = None,
        *,
        rate: Any = 1,
        lengths: Sequence[int] | None = None,
        boundary: str = "ring",
    ) -> None:
        count = len(_read_lengths(as_integer("L", L, minimum=1), N, ell, lengths)[0])
        rates = shared_or_each(as_rates("rate", rate, count or 1, "rod"))
        super().__init__(L, N, ell, rates, rates, lengths=lengths, boundary=boundary)


def shared_or_each(rates: tuple[Rate, ...]) -> Rate | tuple[Rate, ...]:
    """The one rate that all share, or else the tuple."""
    if not rates:
        return 0
    return rates[0] if rates.count(rates[0]) == len(rates) else rates


def _read_lengths(L: int, N: Any, ell: Any, lengths: Any) -> tuple[tuple[int, ...], int | None]:
    """Each rod's length, and the length that they share, if they do."""
    if is_sequence(ell):
        raise ArgumentError(
            f"ell is the one length of all rods; for a length each, give lengths={excerpt(ell)}"
        )
    common = 1 if ell is None else as_integer("ell", ell, minimum=1)
    if lengths is None:
        if N is None:
            raise ArgumentError("give N, the number of rods, or their lengths")
        count = as_integer("N", N)
        if count * common > L:
            raise ArgumentError(
                f"N = {count} rods of length ell = {common} need {count * common} sites "
                f"and do not fit on L = {L}"
            )
        require_memory(_BYTES_PER_ROD * count, f"N = {format_count(count)} rods")
        return (common,) * count, common
    if not is_sequence(lengths):
        raise ArgumentError(f"lengths must be a list such as [1, 2, 3], not {lengths!r}")
    each = tuple(as_integer(f"lengths[{i}]", length, minimum=1) for i, length in enumerate(lengths))
    if N is not None and as_integer("N", N) != len(each):
        raise ArgumentError(f"lengths lists {len(each)} rods, but N = {N}; leave N out")
    if ell is not None and set(each) - {common}:
        raise ArgumentError(f"lengths disagree with ell = {ell}; give one or the other")
    if sum(each) > L:
        raise ArgumentError(f"the lengths add up to {sum(each)} sites and do not fit on L = {L}")
    return each, None if len(set(each)) > 1 else max(each, default=common)
