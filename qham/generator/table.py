"""The transition table: all that a solver knows of a model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qham.arguments import Rate, is_symbolic, to_floats
from qham.arrays import DoubleDoubles, Floats, Integers
from qham.generator.kinds import ByKind, kinds_of
from qham.generator.pattern import EdgePattern, Edges, Pattern
from qham.generator.rows import Rows, build_rows, stored_bytes, transpose
from qham.generator.unrounded import unrounded
from qham.messages import format_count
from qham.runtime.memory import require_memory

# The latest rows of each direction are kept for the next table, if they are no larger than this.
_REUSED_BYTES = 2**27
_latest: dict[bool, tuple[Hashable, Rows]] = {}


class TransitionTable:
    """A pattern, and a rate for each of its channels. Rows are built when first asked for.

    Channels of rate zero are left out of the rows. `irreducible` is a promise by the model that
    every state can reach every other, which saves a search. Rates are numbers or symbols, or one
    array of floats. If they are products or sums of the user's floats, then `rates` has those read
    as decimals, for exact work, and `binary` has them at their binary values.
    """

    _binary: Sequence[Rate] | None = None
    #: A promise by the model, or None: the stationary weights are the pattern's multiplicities, and
    #: under them ⟨f, Hᵀf⟩ ≥ gap·Var f for every function f, with at least this gap.
    symmetric_gap: float | None = None

    def __init__(
        self,
        pattern: Pattern,
        rates: Sequence[Rate] | Floats,
        irreducible: bool = False,
        binary: Sequence[Rate] | None = None,
    ) -> None:
        self.pattern, self.rates, self.irreducible = pattern, rates, irreducible
        self._binary = binary

    @property
    def size(self) -> int:
        return self.pattern.size

    @cached_property
    def symbolic(self) -> bool:
        """Whether some rate is a SymPy expression and no plain number."""
        rates = self.rates.values if isinstance(self.rates, ByKind) else self.rates
        return not isinstance(rates, np.ndarray) and any(map(is_symbolic, rates))

    @cached_property
    def unrounded(self) -> ByKind[Any] | Floats:
        """The rates that work in floats must answer for. Each float here means its binary value."""
        rates = self.rates if self._binary is None else self._binary
        if isinstance(rates, np.ndarray):
            return rates
        grouped = ByKind.of(rates)
        return grouped.map(partial(unrounded, "a rate")) if self.symbolic else grouped

    @cached_property
    def weights(self) -> Floats:
        """The rates, each rounded to the nearest float."""
        if isinstance(rates := self.unrounded, np.ndarray):
            return rates
        return to_floats("a rate", rates.values)[rates.kinds]

    @cached_property
    def dd_rates(self) -> DoubleDoubles:
        """The rates, with the digits that a fraction such as 1/3 loses in one float."""
        rates = np.zeros((len(self.weights), 2))
        rates[:, 0] = self.weights
        if isinstance(given := self.unrounded, ByKind):
            lost = [0 if isinstance(r, float) else r - Fraction(float(r)) for r in given.values]
            rates[:, 1] = np.array(lost, dtype=float)[given.kinds]
        return rates

    @cached_property
    def live(self) -> NDArray[np.bool_]:
        """Which channels have a rate other than zero."""
        if isinstance(self.rates, np.ndarray):
            return self.rates != 0
        rates, kinds = kinds_of(self.rates)
        return np.array([rate != 0 for rate in rates], dtype=bool)[kinds]

    @cached_property
    def outgoing(self) -> Rows:
        """For each state, the targets and channels of the transitions that leave it."""
        return self._rows(incoming=False)

    @cached_property
    def incoming(self) -> Rows:
        """For each state, the sources and channels of the transitions that reach it."""
        return self._rows(incoming=True)

    def release_rows(self) -> Rows:
        """Outgoing rows that the caller may overwrite. The table forgets those that it has."""
        vars(self).pop("incoming", None)
        _latest.clear()
        if (rows := vars(self).pop("outgoing", None)) is not None:
            return Rows(rows.starts.copy(), rows.entries.copy(), rows.shift)
        self.require_memory()
        return build_rows(self.pattern, self.live, incoming=False)

    def edges(self) -> Edges:
        """Every transition, in the order of `outgoing`."""
        self.require_memory(per_entry=32)
        return self.outgoing.edges()

    def restricted(self, states: Integers, irreducible: bool = True) -> TransitionTable:
        """The table of states that nothing leaves, such as a closed class, renumbered in order."""
        if len(states) == self.size:
            self.irreducible |= irreducible
            return self
        sources, targets, channels = self.edges()
        number = np.full(self.size, -1)
        number[states] = np.arange(len(states))
        inside = number[sources] >= 0
        pattern = EdgePattern(
            len(states), number[sources[inside]], number[targets[inside]], channels[inside]
        )
        return self.on(pattern, irreducible)

    def on(self, pattern: Pattern, irreducible: bool = False) -> TransitionTable:
        """The same channels, with their rates, on another pattern."""
        return TransitionTable(pattern, self.rates, irreducible, self._binary)

    def bytes_needed(self, per_state: int = 0, per_entry: int = 0, directions: int = 1) -> int:
        """The memory for the rows that are still to be built, and for the work on them."""
        built = sum(name in vars(self) for name in ("outgoing", "incoming"))
        rows = max(0, directions - built) * stored_bytes(self.pattern, len(self.rates))
        return rows + per_state * self.size + per_entry * self.pattern.entry_bound

    def require_memory(self, per_state: int = 0, per_entry: int = 0, directions: int = 1) -> None:
        """Refuse at once unless `bytes_needed` are free."""
        needed = self.bytes_needed(per_state, per_entry, directions)
        require_memory(needed, f"the generator on {format_count(self.size)} states")

    def _rows(self, incoming: bool) -> Rows:
        key = self.pattern.key and (self.pattern.key, self.live.tobytes())
        latest_key, rows = _latest.get(incoming, (None, None))
        if key and latest_key == key and rows is not None:
            return rows
        needed = stored_bytes(self.pattern, len(self.rates))
        require_memory(needed, f"the generator on {format_count(self.size)} states")
        if incoming and not self.pattern.writes_incoming:
            rows = transpose(self.outgoing)
        else:
            rows = build_rows(self.pattern, self.live, incoming)
        if key and needed <= _REUSED_BYTES:
            _latest[incoming] = (key, rows)
        return rows
