"""Hᵀ on one part at one momentum: as a float matrix, and as residuals in double-double."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from qham.arrays import DoubleDoubles, Floats, Integers, Numbers
from qham.generator.rows import index_type
from qham.messages import counted
from qham.numerics.double_double import dd_product, dd_sum, sum_rounding
from qham.runtime.kernels import inlined, kernel
from qham.runtime.memory import require_memory
from qham.runtime.threads import in_threads, spans
from qham.solvers.spectrum.parts import Part
from qham.solvers.spectrum.scaling import Scaling

_ASYMMETRY = 1e-13  # What the rounding of a scaling may leave, relative to the fastest rate.
_STIFF = 1000  # By trial, the `stiffness` from which a factorization beats a polynomial.
_POWER_STEPS = 20  # Any number gives a bound, and more give a tighter one.
_RESIDUALS_PER_SPAN = 2**17  # Milliseconds of work, which repay handing them to a thread.
BYTES_PER_DENSE_ELEMENT = 160  # Ten complex matrices: eigenvectors, inverse, residuals and so on.


class MomentumBlock:
    """An orbit takes part only if the momentum's phase returns to 1 after its period."""

    def __init__(self, part: Part, momentum: int, scaling: Scaling | None = None) -> None:
        self._given_scaling = scaling
        self._part, self.constants, sites = part, part.constants, part.constants.sites
        self._kept = momentum * part.periods % sites == 0
        self.size, self.diagonal = int(self._kept.sum()), part.diagonal
        self.momentum, self.real = momentum, 2 * momentum % sites == 0
        self.moves = part.moves.within(self._kept)

    def __str__(self) -> str:
        return f"a block of {counted(self.size, 'state')}"

    @property
    def zeros(self) -> int:
        """The number of eigenvalues that are exactly zero."""
        if self.diagonal:
            lossy = (self.moves.targets < 0) | (self.angles != 0)
            return self.size - len(np.unique(self.moves.sources[lossy]))
        # The translation permutes the closed classes in one cycle, which gives their momenta.
        closed = self._part.closed
        return int(closed > 0 and self.momentum * closed % self.constants.sites == 0)

    @property
    def angles(self) -> Integers:
        """The phase of each move, in units of 2π over the number of sites."""
        return self.moves.turns * self.momentum % self.constants.sites

    @cached_property
    def matrix(self) -> csr_array:
        """The block after its scaling, in the unit of `constants`."""
        sources, targets, channels, _ = self.moves
        rates, inside = self.constants.rates[channels, 0], targets >= 0
        old, new, states = sources[inside], targets[inside], np.arange(self.size)
        cosines, sines = self.constants.phases[self.angles[inside], :, 0].T
        phases = cosines if self.real else cosines + 1j * sines
        hops = self._scaled(rates[inside], old, new) * phases
        index = index_type(len(sources) + self.size)
        places = (np.concatenate([ends, states], dtype=index) for ends in (old, new))
        values = np.concatenate([-hops, np.bincount(sources, rates, self.size)])
        return csr_array((values, tuple(places)), shape=(self.size, self.size))

    def dense(self) -> Numbers:
        self.require_dense_room()
        return self.matrix.toarray()

    def require_dense_room(self) -> None:
        advice = "ask for the lowest few with k, or choose a smaller system"
        needed = BYTES_PER_DENSE_ELEMENT * self.size**2
        require_memory(needed, f"all the eigenvalues of {self}", advice)

    def eig(self, matrix: Numbers) -> tuple[Numbers, Numbers]:
        """The eigenvalues and eigenvectors of the dense block, or of a projection of it."""
        return np.linalg.eigh(matrix) if self.hermitian else np.linalg.eig(matrix)

    def _scaled(self, rates: Floats, old: Integers, new: Integers) -> Floats:
        factors, exponents = self.scaling
        return np.ldexp(rates * (factors[old] / factors[new]), exponents[old] - exponents[new])

    @cached_property
    def magnitude(self) -> float:
        """A bound on the 2-norm of the matrix with all its terms made positive (Schur's test)."""
        old, new, channels = (column[self.moves.targets >= 0] for column in self.moves[:3])
        hops = self._scaled(self.constants.rates[channels, 0], old, new)
        rows, columns = (math.sqrt(np.bincount(ends, hops, 1).max()) for ends in (old, new))
        return self.fastest + rows * columns

    @cached_property
    def most_moves(self) -> int:
        """The largest number of moves out of one state."""
        return int(np.bincount(self.moves.sources, minlength=1).max())

    @cached_property
    def fastest(self) -> float:
        """The largest escape rate. Every eigenvalue lies in the disc about it that touches 0."""
        rates = self.constants.rates[self.moves.channels, 0]
        return float(np.bincount(self.moves.sources, rates, 1).max())

    @cached_property
    def hermitian(self) -> bool:
        return bool(abs(self.matrix - self.matrix.conj().T).max() <= _ASYMMETRY * self.fastest)

    @cached_property
    def skew(self) -> float:
        """A bound on the 2-norm of the part of the matrix that is not Hermitian."""
        return float(abs(self.matrix - self.matrix.conj().T).sum(axis=1).max()) / 2

    @cached_property
    def largest_imaginary_part(self) -> float:
        """Bendixson's bound: the norm of the skew part, which Collatz–Wielandt ratios bound."""
        balanced = self if self._given_scaling is None else MomentumBlock(self._part, self.momentum)
        skew, vector = abs(balanced.matrix - balanced.matrix.conj().T) / 2, np.ones(self.size)
        for _ in range(_POWER_STEPS):
            image = skew @ vector
            if not (bound := float((image / vector).max())):
                break
            vector = vector / 4 + image / bound
        return bound

    @cached_property
    def slowest(self) -> float:
        return float(self.constants.rates[self.moves.channels, 0].min())

    @property
    def stiffness(self) -> float:
        """The fastest rate over the imaginary parts and the slowest rate."""
        return self.fastest / max(self.largest_imaginary_part, self.slowest)

    @property
    def stiff(self) -> bool:
        return self.stiffness > _STIFF

    def rescaled(self, factors: Floats) -> MomentumBlock:
        """The similar block whose right eigenvectors are this one's times the factors."""
        mantissas, exponents = np.frexp(self.scaling.factors * factors)
        scaling = Scaling(mantissas, self.scaling.exponents + exponents)
        return MomentumBlock(self._part, self.momentum, scaling)

    def for_slow_modes(self) -> MomentumBlock:
        """The similar block in which the lowest eigenvalues are likely to be least sensitive."""
        if self.hermitian or (scaling := self._part.slow_scaling) is None:
            return self
        return MomentumBlock(self._part, self.momentum, scaling.within(self._kept))

    def in_stationary_scaling(self) -> MomentumBlock | None:
        """The similar block whose stationary mode has equal left and right vectors, if new."""
        scaling = None if self.hermitian else self._part.stationary_scaling
        return scaling and MomentumBlock(self._part, self.momentum, scaling.within(self._kept))

    @cached_property
    def scaling(self) -> Scaling:
        return self._given_scaling or self._part.scaling.within(self._kept)

    def residual_rounding(self, values: Numbers) -> Floats:
        """A bound on what the sums in `residuals` lose, for vectors of norm 1."""
        # A complex move gives two products.
        rounding = sum_rounding(self.most_moves * (1 if self.real else 2))
        return rounding * math.sqrt(2) * (self.magnitude + np.abs(values))

    def residuals(self, vectors: Numbers, values: Numbers) -> Numbers:
        """matrix·vectors − vectors·diag(values), from the exact rates, rounded only at the end."""
        factors, exponents = self.scaling
        operand = np.ascontiguousarray(vectors / factors[:, None], dtype=complex)
        sources, targets, channels, _ = self.moves
        starts, result = np.searchsorted(sources, np.arange(self.size + 1)), np.empty_like(operand)
        numbers = self.angles, exponents, self.constants.rates, self.constants.phases
        shifts = np.array(values, dtype=complex)

        def fill(span: tuple[int, int]) -> None:
            sums = np.empty((len(shifts), 4))
            _residuals(starts, targets, channels, *numbers, operand, shifts, sums, *span, result)

        in_threads(fill, spans(0, self.size, max(1, _RESIDUALS_PER_SPAN // len(shifts))))
        result *= factors[:, None]
        return result.real if self.real and not np.iscomplexobj(vectors) else result


@inlined
def _add_product(sums: Floats, j: int, at: int, a: float, a_low: float, b: float) -> None:
    term, term_low = dd_product(a, a_low, b, 0.0)
    sums[j, at], sums[j, at + 1] = dd_sum(sums[j, at], sums[j, at + 1], term, term_low)


@kernel
def add_row(
    sums: Floats, real: float, real_low: float, imag: float, imag_low: float, row: Numbers
) -> None:
    """sums += (real + i·imag)·row, with the two parts of each sum in double-double."""
    for j in range(len(row)):
        _add_product(sums, j, 0, real, real_low, row[j].real)
        _add_product(sums, j, 2, real, real_low, row[j].imag)
        if imag:
            _add_product(sums, j, 0, imag, imag_low, -row[j].imag)
            _add_product(sums, j, 2, imag, imag_low, row[j].real)


@kernel
def _residuals(
    starts: Integers,
    targets: Integers,
    channels: Integers,
    angles: Integers,
    exponents: Integers,
    rates: DoubleDoubles,
    phases: DoubleDoubles,
    vectors: Numbers,
    values: Numbers,
    sums: Floats,
    start: int,
    stop: int,
    result: Numbers,
) -> None:
    for i in range(start, stop):
        for j in range(len(values)):
            value, own = values[j], vectors[i, j]
            sums[j, 0] = sums[j, 1] = sums[j, 2] = sums[j, 3] = 0.0
            _add_product(sums, j, 0, -value.real, 0.0, own.real)
            _add_product(sums, j, 0, value.imag, 0.0, own.imag)
            _add_product(sums, j, 2, -value.real, 0.0, own.imag)
            _add_product(sums, j, 2, -value.imag, 0.0, own.real)
        escape = escape_low = 0.0
        for k in range(starts[i], starts[i + 1]):
            target, angle = targets[k], angles[k]
            if target == i and angle == 0:
                continue
            rate, low = rates[channels[k], 0], rates[channels[k], 1]
            escape, escape_low = dd_sum(escape, escape_low, rate, low)
            if target >= 0:
                scale = -math.pow(2.0, exponents[i] - exponents[target])
                rate, low = scale * rate, scale * low
                a, a_low = dd_product(rate, low, phases[angle, 0, 0], phases[angle, 0, 1])
                b, b_low = dd_product(rate, low, phases[angle, 1, 0], phases[angle, 1, 1])
                add_row(sums, a, a_low, b, b_low, vectors[target])
        add_row(sums, escape, escape_low, 0.0, 0.0, vectors[i])
        for j in range(len(values)):
            result[i, j] = complex(sums[j, 0] + sums[j, 1], sums[j, 2] + sums[j, 3])
