"""Particles on sites without exclusion: the ZRP's states, and the gaps between rods."""

from __future__ import annotations

from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from qham.bases import paths
from qham.bases.basis import Basis, binomial, binomial_digits, whole_numbers
from qham.errors import ArgumentError


class Occupations(Basis):
    """Tuples of `sites` numbers that sum to `particles`, in lexicographic order.

    >>> list(Occupations(sites=2, particles=2))
    [(0, 2), (1, 1), (2, 0)]
    """

    def __init__(self, sites: int, particles: int) -> None:
        self.sites, self.particles = sites, particles

    @cached_property
    def size(self) -> int:
        return binomial(self.particles + self.sites - 1, self.particles)

    @property
    def least_digits(self) -> float:
        return binomial_digits(self.particles + self.sites - 1, self.particles)

    def index(self, state: Any) -> int:
        return paths.rank(list(accumulate(self.checked(state)[:-1])), self.particles)

    def checked(self, state: Any) -> tuple[int, ...]:
        """A state as a tuple, without the cost of finding its number."""
        occupations = whole_numbers(state, self.sites, "occupations")
        if sum(occupations) != self.particles:
            raise ArgumentError(
                f"the occupations {occupations} sum to {sum(occupations)}, not {self.particles}"
            )
        return occupations

    def array(self, start: int, stop: int) -> paths.Integers:
        """The states start…stop−1, a row each."""
        start, stop = self._span(start, stop)
        return np.diff(paths.block(start, stop - start, self.sites - 1, self.particles))

    def _state(self, index: int) -> tuple[int, ...]:
        path = paths.unrank(index, self.sites - 1, self.particles)
        return tuple(after - before for before, after in pairwise([0, *path, self.particles]))
