"""The Hamiltonian on configurations ⊗ counter, of Schönherr and Schütz's section 3.1."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qham.arguments import Rate, as_floats, is_symbolic, to_fraction
from qham.arrays import Floats, Integers
from qham.errors import ArgumentError
from qham.generator.kinds import ByKind, kinds_of
from qham.generator.matrices import sparse_matrix
from qham.generator.pattern import EdgePattern
from qham.generator.table import TransitionTable
from qham.messages import format_count
from qham.runtime.memory import require_memory

_BYTES_PER_EXTENDED_ENTRY = 120  # An edge, its sorted copies both ways, and the matrix.
_FINEST_GRID = 10**5  # Finer than this, the increments are likely rounded irrationals.


class ExtendedHamiltonian(sparse.csr_array):
    """H = H0 + V as a SciPy `csr_array`, which also has `H0`, `V`, `x_plus`, `x_minus` and `x`.

    The counter takes the `values` −cutoff…cutoff, and the state (i, values[k]) has the number
    i·len(values) + k. A counter that reaches ±cutoff stays there while the configuration moves on.
    So probability is conserved, and that at the edge is the probability of ever having reached it.
    """

    model: Any
    table: TransitionTable
    values: Any

    @classmethod
    def of(cls, model: Any, increments: Sequence[Rate], cutoff: int) -> ExtendedHamiltonian:
        """Extend a model by the counter with these increments."""
        base = model.table
        spacing, jumps = grid(increments, base.live)
        # The grid must hold the whole numbers, so that it ends at the cutoff.
        per_unit = spacing.denominator
        reach, jumps = cutoff * per_unit, jumps * spacing.numerator
        table = extended_table(base, jumps, reach)
        extended = cls(sparse_matrix(table))
        extended.model, extended.table = model, table
        places = np.arange(-reach, reach + 1)
        extended.values = places if per_unit == 1 else places / per_unit
        return extended

    @property
    def H(self) -> sparse.csr_array:
        """H0 + V as a plain array."""
        return sparse.csr_array(self)

    @cached_property
    def H0(self) -> sparse.csr_array:
        """The model's Hamiltonian, which leaves the counter alone."""
        identity = sparse.eye_array(len(self.values))
        return sparse.kron(sparse_matrix(self.model.table), identity, format="csr")

    @cached_property
    def V(self) -> sparse.csr_array:
        """Each counted transition, times its rate and 1 − x± for a step of ±1."""
        sources, targets, channels = self.table.edges()
        width, rates = len(self.values), self.table.weights[channels]
        uncounted = targets - targets % width + sources % width
        moved = uncounted != targets
        rows, columns = np.append(uncounted[moved], targets[moved]), np.tile(sources[moved], 2)
        entries = np.append(rates[moved], -rates[moved])
        return sparse.csr_array((entries, (rows, columns)), shape=self.shape)

    @cached_property
    def x_plus(self) -> sparse.csr_array:
        """Raises the counter to its next value, unless it is at an edge."""
        return self._ladder(1)

    @cached_property
    def x_minus(self) -> sparse.csr_array:
        """Lowers the counter to its next value, unless it is at an edge."""
        return self._ladder(-1)

    @cached_property
    def x(self) -> sparse.csr_array:
        """The counter's value, on the diagonal."""
        return sparse.diags_array(np.tile(self.values, self.model.table.size) * 1.0, format="csr")

    def with_counter(self, probabilities: ArrayLike) -> Floats:
        """|P⟩ ⊗ |0⟩, from a vector over the configurations."""
        vector, size = as_floats("probabilities", probabilities), self.model.table.size
        if vector.shape != (size,):
            raise ArgumentError(
                f"probabilities must have one entry for each of the {format_count(size)} "
                f"configurations, but it has the shape {vector.shape}"
            )
        return np.kron(vector, self.values == 0)

    def counter_distribution(self, probabilities: ArrayLike) -> Floats:
        """The probability of each of `values`, from an extended vector or from rows of them."""
        vectors = as_floats("probabilities", probabilities)
        if vectors.shape[-1:] != self.shape[:1]:
            raise ArgumentError(
                f"probabilities must have {format_count(self.shape[0])} entries, as from "
                f"qham.evolve on this Hamiltonian, but it has the shape {vectors.shape}"
            )
        shape = (*vectors.shape[:-1], self.model.table.size, len(self.values))
        return vectors.reshape(shape).sum(axis=-2)

    def edge_probability(self, probabilities: ArrayLike) -> Any:
        """The probability that the counter has reached ±cutoff."""
        edge = self.counter_distribution(probabilities)[..., [0, -1]].sum(axis=-1)
        return edge if edge.ndim else float(edge)

    def _ladder(self, jump: int) -> sparse.csr_array:
        width = len(self.values)
        ladder = sparse.csr_array((np.ones(width), (_moved(width, jump), np.arange(width))))
        return sparse.kron(sparse.eye_array(self.model.table.size), ladder, format="csr")


def extended_table(base: TransitionTable, jumps: Integers, reach: int) -> TransitionTable:
    """The table of states ⊗ the counts −reach…reach, for channels that count these jumps."""
    width = 2 * reach + 1
    require_memory(
        _BYTES_PER_EXTENDED_ENTRY * width * (base.pattern.entry_bound + base.size),
        f"{format_count(base.size)} states with {format_count(width)} values of the counter",
        "choose a smaller cutoff or a smaller system",
    )
    base.weights  # noqa: B018  (refuses symbolic rates before any work)
    sources, targets, channels = (column[:, None] for column in base.edges())
    pattern = EdgePattern(
        base.size * width,
        (sources * width + np.arange(width)).ravel(),
        (targets * width + _moved(width, jumps[channels])).ravel(),
        np.repeat(channels, width),
    )
    return base.on(pattern)


def grid(increments: Sequence[Rate], live: Any) -> tuple[Fraction, Integers]:
    """The widest spacing that the live channels' increments are multiples of, and the multiples."""
    used, kinds = kinds_of(ByKind.of(increments).take(live))
    if not any(map(is_symbolic, used)):
        exact = list(map(to_fraction, used))
        spacing = Fraction(
            math.gcd(*(step.numerator for step in exact)) or 1,
            math.lcm(*(step.denominator for step in exact)),
        )
        multiples = [int(step / spacing) for step in exact]
        if max(map(abs, multiples), default=0) <= _FINEST_GRID:
            jumps = np.zeros(len(live), dtype=np.int64)
            jumps[live] = np.array(multiples, dtype=np.int64)[kinds]
            return spacing, jumps
    raise ArgumentError(
        "the increments are no small multiples of one number, so x lies on no grid; give them as "
        "fractions such as '1/3', or use qham.moments or qham.generating_function"
    )


def _moved(width: int, jumps: Any) -> Integers:
    """Where each place of the counter goes."""
    places = np.arange(width)
    inside = (places > 0) & (places < width - 1)
    return np.clip(places + jumps * inside, 0, width - 1)
