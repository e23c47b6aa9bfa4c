"""Lattice gases of any species, from local rules."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from qham.arguments import Rate, as_number, as_rate, show_rates
from qham.arrays import Integers
from qham.bases.basis import require_chain
from qham.bases.words import MOST_LETTERS, Words
from qham.errors import ArgumentError
from qham.generator.pattern import Pattern
from qham.generator.reachable import Reachable, ReachableRewrites
from qham.generator.rewrites import Move, Rewrites, undoing_channels
from qham.messages import excerpt, format_count
from qham.models.lattices import Network, Sites, read_lattice
from qham.models.model import Channel, Counter, DerivedModel, Model, Occupancy, Reduction
from qham.models.rules import HOLE, Rule, read_counts, read_letters, read_rules
from qham.runtime.memory import require_memory


class LatticeGas(Model):
    """Sites that each hold one letter, with 0 for a hole, and rules that rewrite them.

    `rules` maps text such as "A0 -> 0A" to a rate: one number, a list with one for each site where
    the rule can start, or a dict for some sites, nodes or edges. `boundary` is "ring", "closed" or
    "open"; `left` and `right` are rules for the first and last sites of an open segment. A NetworkX
    `graph` takes the place of L and `boundary`.

    A state is a word. The basis holds all words, those with the given `counts`, or those that the
    rules reach from the word `start`.

    >>> import qham
    >>> gas = LatticeGas(L=3, rules={"A0 -> 0A": 1}, left={"0 -> A": 1}, right={"A -> 0": 1})
    >>> qham.transport(gas.current(), exact=True).v
    5/14
    >>> list(LatticeGas(L=4, rules={"AA0 -> 0AA": 1}, start="AA00").basis)
    ['00AA', '0AA0', 'A00A', 'AA00']
    """

    def __init__(
        self,
        L: int | None = None,
        rules: Mapping[str, Any] | None = None,
        *,
        boundary: str | None = None,
        left: Mapping[str, Any] | None = None,
        right: Mapping[str, Any] | None = None,
        graph: Any = None,
        counts: Mapping[str, int] | None = None,
        start: str | None = None,
    ) -> None:
        if L is None and graph is None and isinstance(start, str):
            L = len(start)
        has_ends = left is not None or right is not None
        self._lattice = read_lattice(L, boundary, graph, has_ends)
        self.L, self.boundary = self._lattice.L, self._lattice.boundary
        given = read_rules("rules", rules) | read_rules("left", left) | read_rules("right", right)
        if not given:
            raise ArgumentError("rules is empty; give at least one, as in {'A0 -> 0A': 1}")
        self._rates: dict[Rule, Rate | dict[Sites, Rate]] = {}
        for rule, rate in given.items():
            self._lattice.check(rule)
            self._rates[rule] = self._lattice.spread(rule.name, rule, rate, as_rate)
        self._live = [rule for rule, rate in self._rates.items() if rate not in (0, {})]
        #: The letters, in the order that sorts the basis.
        self.alphabet = _alphabet(list(given), counts, start)
        if counts is not None and start is not None:
            raise ArgumentError("counts and start each choose the sector; give only one of them")
        groups = read_counts({} if counts is None else counts, self.L, self.alphabet, self._live)
        self._words = Words(self.alphabet, groups)
        self._counts, self.start = None if counts is None else dict(counts), start
        if start is not None:
            try:
                self._words.encode(start)
            except ArgumentError as error:
                raise ArgumentError(f"start is no word of these rules: {error}") from None
        self._freeze()

    @property
    def counts(self) -> Mapping[str, int] | None:
        """The counts that chose the sector, if any did."""
        return None if self._counts is None else MappingProxyType(self._counts)

    @cached_property
    def basis(self) -> Words | Reachable:
        if self.start is None:
            return self._words
        return Reachable.search(self.alphabet, self.start, self.moves)

    @cached_property
    def channels(self) -> list[Channel]:
        channels = []
        for rule, rate in self._rates.items():
            name = str(rule) if rule.where == "rules" else f"{rule} at the {rule.where} end"
            if isinstance(rate, dict):
                describe = self._lattice.describe
                channels += [Channel(f"{name} at {describe(at)}", rate[at]) for at in rate]
            else:
                channels.append(Channel(name, rate))
        return channels

    @property
    def moves(self) -> list[Move]:
        """Each rule in each place where its rate is not zero."""
        return [move for _, move in self._placed]

    def current(self, bond: Any = None, species: str | None = None) -> Counter:
        """The net number of particles that pass to the right, or of the letters in `species`.

        It counts over all bonds, or on an open segment at the right end, unless `bond` is given.
        Bond k joins sites k and k + 1, and on a graph a bond is an edge (u, v). A rule in the bulk
        that changes the number of these letters carries no current.
        """
        letters = self._letters(species)
        name = "current" if species is None else f"current of {species}"
        signs = self._lattice.bond(self.L) if self.boundary == "open" else None
        if bond is not None:
            signs, name = self._lattice.bond(bond), f"{name} across bond {bond}"
        elif isinstance(self._lattice, Network) and not self._lattice.directed:
            raise ArgumentError("an undirected graph has no forward direction; give bond=(u, v)")
        build = partial(self._marked, partial(self._flow, letters, signs))
        in_bulk = (rule for rule in self._live if rule.where == "rules")
        if self.boundary == "graph" or not all(rule.conserves(letters) for rule in in_bulk):
            return Counter(build, name, self)
        reduce = partial(self._spread_current, name, letters, signs is not None)
        return Counter(build, name, self, reduce=reduce)

    def counter(
        self, increments: Any = None, *, left: Any = None, right: Any = None, name: str = "counter"
    ) -> Counter:
        """A counter on any rules, with increments given just as their rates are.

        A rule alone stands for an increment of 1.

        >>> import qham
        >>> gas = LatticeGas(L=3, rules={"0 -> A": 1, "A -> 0": 2})
        >>> [qham.transport(gas.counter(x), exact=True).v for x in ("A -> 0", {"A -> 0": {1: 1}})]
        [2, 2/3]
        """
        steps = {}
        for where, given in (("rules", increments), ("left", left), ("right", right)):
            argument = "increments" if where == "rules" else where
            by_text = {given: 1} if isinstance(given, str) else given
            for rule, step in read_rules(where, by_text, argument).items():
                label = f"{argument}[{str(rule)!r}]"
                if rule not in self._rates:
                    known = ", ".join(known.name for known in self._rates)
                    raise ArgumentError(f"{label} is not a rule of this gas, which has {known}")
                steps[rule] = self._lattice.spread(label, rule, step, as_number)
        if not steps:
            raise ArgumentError("give a rule to count, as in counter({'A0 -> 0A': 1})")
        return Counter(partial(self._marked, partial(_given_step, steps)), name, self)

    def occupancy(self, start: int, stop: int, species: str | None = None) -> Occupancy:
        letters = self._letters(species)
        counted = np.array([letter in letters for letter in self.alphabet], dtype=np.int64)
        return Occupancy(self.L, np.arange(self.L)[None, :], counted[self.basis.array(start, stop)])

    def translation(self) -> Integers:
        if self.boundary != "ring" or any(isinstance(rate, dict) for rate in self._rates.values()):
            return super().translation()
        basis = self.basis
        require_memory(8 * basis.size, f"a translation of {format_count(basis.size)} states")
        images = np.empty(basis.size, dtype=np.int64)
        for start, stop in basis.blocks():
            images[start:stop] = basis.indices(np.roll(basis.array(start, stop), 1, axis=1))
        if images.min() < 0:
            raise ArgumentError(
                f"the rules do not lead from {excerpt(self.start)} to its translation, "
                "so this sector has no momentum; give counts instead of a start"
            )
        return images

    def pattern(self, moves: Sequence[Move] | None = None) -> Pattern:
        basis = self.basis
        if moves is None:
            # Any use of it takes a number for each state, and placing the rules may be slow.
            require_memory(8 * basis.size, f"the generator on {format_count(basis.size)} states")
            moves = self.moves
        if isinstance(basis, Words):
            return Rewrites(basis, moves)
        return ReachableRewrites(basis, moves)

    def known_irreducible(self) -> bool:
        """What is reached from a start leads back to it, if every move can be undone."""
        if self.start is None:
            return False
        return undoing_channels(self.moves, len(self.channels)) is not None

    def __repr__(self) -> str:
        parts = [f"graph=<{self.L} nodes>" if self.boundary == "graph" else f"L={self.L}"]
        for where, rules in itertools.groupby(self._rates, key=lambda rule: rule.where):
            rates = (f"'{rule}': {_show(self._rates[rule])}" for rule in rules)
            parts.append(f"{where}={{{', '.join(rates)}}}")
        if self.boundary in ("closed", "open"):
            parts.append(f"boundary={self.boundary!r}")
        if self.counts is not None:
            parts.append(f"counts={self._counts}")
        if self.start is not None:
            parts.append(f"start={excerpt(self.start)}")
        return f"LatticeGas({', '.join(parts)})"

    @cached_property
    def _placed(self) -> list[tuple[Rule, Move]]:
        if self.start is None:
            require_chain(self._words, self.L * len(self._rates))
        placed, first = [], 0
        for rule, rate in self._rates.items():
            each = rate if isinstance(rate, dict) else {None: rate}
            channel_at = {sites: first + k for k, sites in enumerate(each)}
            for sites in self._lattice.places(rule):
                if self.channels[channel := channel_at.get(sites, first)].rate != 0:
                    placed.append((rule, Move(sites, rule.old, rule.new, channel)))
            first += len(each)
        return placed

    def _letters(self, species: str | None) -> str:
        if species is not None:
            return read_letters("species", species, self.alphabet)
        if HOLE not in self.alphabet:
            raise ArgumentError(
                f"this gas has no holes, so give species: one of {', '.join(self.alphabet)}"
            )
        return self.alphabet.replace(HOLE, "")

    def _flow(self, letters: str, signs: dict[Sites, int] | None, rule: Rule, sites: Sites) -> int:
        """What a move carries across the bonds in `signs`, or across all."""
        flows = rule.flows(letters)
        if signs is None:
            return sum(flows)
        # Only a rule at an end has a flow beyond its own sites, and that is to its reservoir.
        bonds = itertools.pairwise((-1, *sites, self.L))
        return sum(flow * signs.get(bond, 0) for flow, bond in zip(flows, bonds, strict=True))

    def _spread_current(self, name: str, letters: str, one_bond: bool) -> Reduction:
        """Conserved currents across any two bonds differ by a bounded amount.

        So a tilt may be spread over all bonds, which keeps the tilted generator balanced.
        """
        if self.boundary == "closed":
            return Reduction(Counter.on(self, [0] * len(self.channels), name=name), Fraction(1))
        bonds = self.L + (self.boundary == "open") if one_bond else 1
        build = partial(self._marked, partial(self._flow, letters, None))
        return Reduction(Counter(build, name, self), Fraction(1, bonds))

    def _marked(self, step: Callable[[Rule, Sites], Rate]) -> tuple[Model, list[Rate]]:
        """This model, or if moves of one channel count differently one that keeps them apart."""
        kinds = [(move.channel, step(rule, move.sites)) for rule, move in self._placed]
        numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
        if len(step_of := dict(kinds)) == len(numbers):
            return self, [step_of.get(channel, 0) for channel in range(len(self.channels))]
        channels = [
            Channel(f"{self.channels[channel].name}, counted {size}", self.channels[channel].rate)
            for channel, size in numbers
        ]
        moves = [
            move._replace(channel=numbers[kind])
            for move, kind in zip(self.moves, kinds, strict=True)
        ]
        model = DerivedModel(repr(self), self.basis, channels, self._call("pattern", moves))
        return model, [size for _, size in numbers]


def _alphabet(rules: list[Rule], counts: Any, start: Any) -> str:
    """The rules' letters, and the hole if only the sector has it."""
    letters = {letter for rule in rules for letter in rule.old + rule.new}
    if any(isinstance(sector, str | Mapping) and HOLE in sector for sector in (counts, start)):
        letters.add(HOLE)
    if len(letters) > MOST_LETTERS:
        raise ArgumentError(f"the rules have {len(letters)} letters; use at most {MOST_LETTERS}")
    return "".join(sorted(letters))


def _given_step(steps: dict[Rule, Any], rule: Rule, sites: Sites) -> Rate:
    step = steps.get(rule, 0)
    return step[sites] if isinstance(step, dict) else step


def _show(rate: Rate | dict[Sites, Rate]) -> str:
    return f"<{len(rate)} rates>" if isinstance(rate, dict) else show_rates(rate)
