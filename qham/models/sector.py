"""A uniform ring at zero momentum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qham.arguments import Rate
from qham.arrays import Integers
from qham.bases.orbits import Orbits
from qham.generator.orbit_hops import OrbitHops
from qham.generator.table import TransitionTable
from qham.models.model import Channel, DerivedModel


class ZeroMomentum(DerivedModel):
    """The chain of the gaps between N rods, with gaps that differ by a rotation lumped together.

    It is about N times smaller than that of the gaps. Under plain `exclusion`, rods that hop right
    among holes are the same process as holes that hop right among rods, seen in a mirror. The
    sector is then built on whichever are fewer.
    """

    _exclusion_sites = 0

    def __init__(
        self,
        N: int,
        holes: int,
        channels: Sequence[Channel],
        exclusion: bool,
        binary: Sequence[Rate] | None = None,
    ) -> None:
        self._on_holes = exclusion and 0 < holes < N
        self._exclusion_sites = N + holes if exclusion else 0
        self._orbits = Orbits(holes, N) if self._on_holes else Orbits(N, holes)
        mobile = any(all(channel.rate != 0 for channel in channels[side::2]) for side in (0, 1))
        pattern = OrbitHops(self._orbits, levels=len(channels) // 2)
        name = f"zero-momentum sector of {N} rods and {holes} holes"
        super().__init__(name, self._orbits, channels, pattern, irreducible=mobile, binary=binary)

    @cached_property
    def table(self) -> TransitionTable:
        """The symmetric part of exclusion is exclusion at the rate (p + q)/2 each way.

        Its gap is that of a single particle (Caputo, Liggett and Richthammer 2010).
        """
        table = super().table
        if self._exclusion_sites and not table.symbolic:
            rate = float(table.weights[0]) + float(table.weights[1])
            table.symmetric_gap = 2 * math.sin(math.pi / self._exclusion_sites) ** 2 * rate
        return table

    def orbits_of(self, gaps: Integers) -> Integers:
        """The state of this chain that each row of gaps belongs to."""
        if self._on_holes:
            holes = self._orbits.sites
            behind = np.cumsum(gaps, axis=1) % holes + holes * np.arange(len(gaps))[:, None]
            rods_between = np.bincount(behind.ravel(), minlength=holes * len(gaps))
            gaps = np.ascontiguousarray(rods_between.reshape(-1, holes)[:, ::-1])
        return self._orbits.indices(gaps)
