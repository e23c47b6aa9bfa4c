"""A chain folded by its translation, and cut into strongly connected parts.

H is block triangular in the parts, so the moves between them change no eigenvalue.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from qham.arguments import is_symbolic, to_fraction
from qham.arrays import DoubleDoubles, Floats, Integers
from qham.errors import ArgumentError, ConvergenceError
from qham.generator.pattern import Edges
from qham.generator.table import TransitionTable
from qham.numerics.double_double import to_double_doubles
from qham.runtime.precision import one_thread_at_a_time, working_precision
from qham.solvers.graph.closed_classes import closed_classes, places_by_label
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.spectrum.scaling import Scaling, balancing
from qham.solvers.stationary.product_form import product_weights

_RATE_DIGITS = 40  # Of an irrational rate: more than double-double keeps.
_SMALLEST_RATE = 1e-140  # Relative to the largest. Its square must stay well clear of underflow.
# By trial: with this many states so much slower than the fastest, the lowest modes live on them.
_SLOW_STATES, _SLOW_ESCAPE = 8, 0.02
_FAR_BITS = 10  # Scalings that differ by less give condition numbers that floats can afford.


class Ring(NamedTuple):
    """The number of sites, and the image of each state under a move by one of them."""

    sites: int
    translation: Integers


class Constants:
    """The rates in a unit that keeps them near 1, and the roots of unity, in double-double."""

    def __init__(self, table: TransitionTable, sites: int) -> None:
        self._table, self.sites = table, sites
        self.unit = 2.0 ** (math.frexp(table.weights.max(initial=0))[1] - 1)
        if (table.weights[table.live] / self.unit < _SMALLEST_RATE).any():
            raise ConvergenceError(
                "the rates span more than 140 orders of magnitude; set the smallest to zero"
            )

    @cached_property
    def fractions(self) -> list[Fraction]:
        return [self._distinct[rate] for rate in self._table.rates]

    @cached_property
    def rates(self) -> DoubleDoubles:
        rates = self._table.rates
        if isinstance(rates, np.ndarray) or set(map(type, rates)) == {float}:
            floats, places = np.unique(np.asarray(rates, dtype=float), return_inverse=True)
            return _as_decimals(floats, self.unit)[places]
        number = {rate: index for index, rate in enumerate(self._distinct)}
        return to_double_doubles(self._distinct.values())[[number[rate] for rate in rates]]

    @cached_property
    def phases(self) -> DoubleDoubles:
        """Row j holds the cosine and the sine of 2πj/sites."""
        if self.sites == 1:
            return np.array([[[1.0, 0.0], [0.0, 0.0]]])
        from flint import arb, fmpq

        with working_precision(128):
            angles = (arb.sin_cos_pi_fmpq(fmpq(2 * j, self.sites)) for j in range(self.sites))
            return np.array([[(float(x), float(x - float(x))) for x in (c, s)] for s, c in angles])

    @cached_property
    @one_thread_at_a_time()
    def _distinct(self) -> dict[object, Fraction]:
        def exact(rate: Any) -> Fraction:
            return (
                Fraction(str(rate.evalf(_RATE_DIGITS))) if is_symbolic(rate) else to_fraction(rate)
            )

        return {rate: exact(rate) / Fraction(self.unit) for rate in set(self._table.rates)}


def _as_decimals(floats: Floats, unit: float) -> DoubleDoubles:
    """Floats read as `to_fraction` reads them, but far sooner, and divided by a power of two."""
    context, exact = Context(prec=_RATE_DIGITS), Decimal.from_float
    divisor = exact(unit)
    lows = (context.subtract(Decimal(repr(x)), exact(x)) for x in floats.tolist())
    return np.stack([floats / unit, [float(context.divide(x, divisor)) for x in lows]], axis=1)


class Moves(NamedTuple):
    """Transitions in the order of their sources. A target of −1 lies outside.

    `turns` translations take the state that is reached to the one that stands for its orbit.
    """

    sources: Integers
    targets: Integers
    channels: Integers
    turns: Integers

    def within(self, kept: np.ndarray) -> Moves:
        """The moves out of some of the states, which are numbered anew."""
        if kept.all():
            return self
        number = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        sources, targets, channels, turns = (column[kept[self.sources]] for column in self)
        return Moves(number[sources], number[targets], channels, turns)


@dataclass(frozen=True)
class Part:
    """Orbits that reach one another or, if `diagonal`, all those that no other leads back to.

    `periods` are the orbits' lengths. `closed` counts the chain's closed classes among them.
    """

    constants: Constants
    moves: Moves
    periods: Integers
    closed: int
    diagonal: bool
    #: If the part is the whole chain: its table, and the orbit of each state.
    whole: tuple[TransitionTable, Integers] | None = None

    @cached_property
    def scaling(self) -> Scaling:
        return self._balancing(np.ones(len(self.periods)))

    @cached_property
    def slow_scaling(self) -> Scaling | None:
        """A scaling for the slow modes, if many states are left far more slowly than others.

        Such modes feel the chances of a fast state's hops and not their rates. Balancing the rates
        would spread them over every cycle, and pull left and right eigenvectors far apart.
        """
        escapes = np.bincount(self.moves.sources, self.constants.rates[self.moves.channels, 0])
        if (escapes < _SLOW_ESCAPE * escapes.max()).sum() < _SLOW_STATES:
            return None
        return self._balancing(1 / np.sqrt(escapes))

    @cached_property
    def stationary_scaling(self) -> Scaling | None:
        """√π, if the model has a product form that is far from the balanced scaling."""
        if not (self.whole and (weights := product_weights(SparseGenerator(self.whole[0])))):
            return None
        logs = np.bincount(self.whole[1], weights.logs()) / self.periods + np.log(self.periods)
        scaling = Scaling.from_logs(logs / math.log(4))
        return scaling if np.ptp(scaling.exponents - self.scaling.exponents) > _FAR_BITS else None

    def _balancing(self, weights: Floats) -> Scaling:
        sources, targets, channels, _ = self.moves
        inside = (targets >= 0) & (targets != sources)
        old, new = sources[inside], targets[inside]
        rates = self.constants.rates[channels[inside], 0] * weights[old] * weights[new]
        return balancing(len(self.periods), old, new, rates)


def split(table: TransitionTable, ring: Ring | None) -> list[Part]:
    """The parts, whose spectra together are that of the table."""
    constants = Constants(table, ring.sites if ring else 1)
    orbit, moves = _fold(table, ring)
    periods = np.bincount(orbit)
    if table.irreducible:
        return [Part(constants, moves, periods, 1, len(periods) == 1, (table, orbit))]
    graph = csr_array((np.ones(len(moves.sources)), moves[:2]), shape=(len(periods),) * 2)
    _, labels = connected_components(graph, connection="strong")
    moves.targets[labels[moves.sources] != labels[moves.targets]] = -1
    # The label 0 goes to all the orbits that stand alone.
    labels = np.where(np.bincount(labels)[labels] > 1, labels + 1, 0)
    firsts = [members[0] for members in closed_classes(table)]
    closed = np.bincount(labels[orbit[firsts]], minlength=labels.max() + 1)
    number, parts = np.full(len(periods) + 1, -1), []
    leaving = places_by_label(labels[moves.sources])
    for label, members in places_by_label(labels).items():
        number[members] = np.arange(len(members))
        sources, targets, *rest = (column[leaving.get(label, members[:0])] for column in moves)
        own = Moves(number[sources], number[targets], *rest)
        parts.append(Part(constants, own, periods[members], int(closed[label]), label == 0))
    return parts


def _fold(table: TransitionTable, ring: Ring | None) -> tuple[Integers, Moves]:
    """The orbit of each state, and the moves out of the first state of each orbit."""
    sources, targets, channels = edges = table.edges()
    first, turns = np.arange(table.size), np.zeros(table.size, dtype=np.int64)
    if ring is None:
        return first, Moves(sources, targets, channels, turns[targets])
    _require_symmetry(table, ring, edges)
    jump, reach = ring.translation, 1
    while reach < ring.sites:
        turns = np.where(first[jump] < first, turns[jump] + reach, turns)
        first, jump, reach = np.minimum(first, first[jump]), jump[jump], 2 * reach
    leads = turns == 0
    orbit, kept = (np.cumsum(leads) - 1)[first], leads[sources]
    if (first[ring.translation] != first).any() or (ring.sites % np.bincount(orbit)).any():
        raise ArgumentError(f"translation() must restore every state after {ring.sites} moves")
    targets = targets[kept]
    return orbit, Moves(orbit[sources[kept]], orbit[targets], channels[kept], turns[targets])


def _require_symmetry(table: TransitionTable, ring: Ring, moves: Edges) -> None:
    """A false symmetry would give wrong eigenvalues that pass every later check."""
    image, rates = ring.translation, table.weights[moves.channels]
    probe = np.random.default_rng(0).uniform(1, 2, table.size)
    if np.array_equal(np.sort(image), np.arange(table.size)):
        # In logarithms, so that a slow transition counts as much as a fast one.
        marks = np.log(rates) - np.log(rates.min(initial=1)) + 1
        plain, moved = (
            np.bincount(moves.sources, marks * values[moves.targets], table.size)
            for values in (probe, probe[image])
        )
        if np.allclose(plain[image], moved, rtol=1e-13, atol=0):
            return
    raise ArgumentError("translation() must permute the states and leave the rates unchanged")
