"""Krylov–Schur on a polynomial in a block that is largest on the eigenvalues of lowest real part.

Its modulus must not favour small imaginary parts. That of exp(−time·z) ignores them. Chebyshev's
polynomial favours large ones, and needs a far lower degree if the spectrum is flat (Saad 1984).
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.sparse import csr_array, eye_array

from qham.arrays import Numbers
from qham.generator.rows import row
from qham.numerics import poisson
from qham.numerics.arnoldi import KrylovSchur
from qham.numerics.multigrid import Links
from qham.runtime.kernels import kernel
from qham.runtime.threads import in_threads, spans
from qham.solvers.methods import Method, Rejected
from qham.solvers.spectrum.dense import most_krylov_steps
from qham.solvers.spectrum.subspace import Filter, InvariantSubspace

# By trial: higher degrees save Krylov steps and their orthogonalization, but take more products.
_MOST_JUMPS, _HIGHEST_CHEBYSHEV_DEGREE = 32, 48
# By trial: the steps of a run, or the work of all, before a factorization is considered.
_QUICK_STEPS, _QUICK_WORK = 200, 5e8
_LEEWAY = 1.5  # A few Ritz values fall short of the largest imaginary parts.
_TYPICAL_VECTORS = 24  # In a Krylov space.
# By trial: the steps at which to look for eigenvalues outside the ellipse, and how many to take.
_LOOKS, _MOST_OUTLIERS = (16, 48, 144, 432), 10
_LARGE_SIZE = 4000  # Up to here time matters less, and the exponential favours no wrong mode.
_ENTRIES_PER_SPAN = 2**18  # Enough work to repay handing it to a thread.
_TIP = 0.01  # Ritz values this near an end of the spectrum are too rough to shape an ellipse.


class ExponentialFilter:
    """exp(−time·matrix) by uniformization, about e⁻³ at the cutoff."""

    def __init__(self, matrix: csr_array, fastest: float, cutoff: float) -> None:
        jumps = 3 * fastest / max(cutoff, 3 * fastest / _MOST_JUMPS)
        self.time, self.degree = jumps / fastest, int(jumps + 5 * math.sqrt(jumps) + 8)
        self._step = eye_array(matrix.shape[0], format="csr") - matrix / fastest
        self.weights = poisson.weights(jumps, self.degree + 1)

    def __call__(self, vector: Numbers) -> Numbers:
        return self.weights.apply(self._step, vector)

    def gain(self, cutoff: float) -> float:
        return math.exp(-self.time * cutoff) - self.weights.tail

    def cutoff(self, gain: float) -> float:
        return -math.log(gain + self.weights.tail) / self.time


class ChebyshevFilter:
    """At most about 1 in an ellipse from just above the cutoff to the top of the spectrum.

    `aspect` is the ratio of its axes (Manteuffel 1977), which is 0 for a Hermitian block. On a line
    of equal real parts the modulus is least on the real axis, since all the roots are real. So an
    eigenvalue outside the ellipse costs time, but hides no other.
    """

    def __init__(self, matrix: csr_array, top: float, cutoff: float, aspect: float) -> None:
        top = max(top, 1.1 * cutoff)
        # The modulus falls by about e³ from 0 to the cutoff.
        decay = math.sqrt(aspect**2 + 4 * cutoff / top) - aspect
        self.degree = int(6 / max(decay, 6 / _HIGHEST_CHEBYSHEV_DEGREE))
        edge = cutoff + (top - cutoff) * (1.5 / self.degree) ** 2
        self._centre, radius = (top + edge) / 2, (top - edge) / 2
        self._focus, self._axes = radius * math.sqrt(1 - aspect**2), radius * (1 + aspect)
        self.time = self.degree / math.sqrt(self._centre**2 - self._focus**2)
        identity = eye_array(matrix.shape[0], format="csr")
        self._doubled = Links.of((self._centre * identity - matrix) * (2 / self._axes))
        size = matrix.shape[0]
        self._spans = spans(0, size, max(1, size * _ENTRIES_PER_SPAN // matrix.nnz))

    def __call__(self, vector: Numbers) -> Numbers:
        before, result = vector.copy(), self._step(vector, 0.0, np.zeros_like(vector)) / 2
        for _ in range(self.degree - 1):
            before, result = result, self._step(result, (self._focus / self._axes) ** 2, before)
        return result

    def _step(self, vector: Numbers, weight: float, before: Numbers) -> Numbers:
        in_threads(lambda span: _recur(self._doubled, vector, weight, before, *span), self._spans)
        return before

    def gain(self, cutoff: float) -> float:
        if (place := self._centre - cutoff) < self._focus:
            return 0.0
        root = math.sqrt(place**2 - self._focus**2)
        return sum(((place + side * root) / self._axes) ** self.degree for side in (1, -1)) / 2

    def cutoff(self, gain: float) -> float:
        least = (self._focus / self._axes) ** self.degree
        root = (max(gain, least) + math.sqrt(max(0.0, gain**2 - least**2))) ** (1 / self.degree)
        return self._centre - (root * self._axes + self._focus**2 / (root * self._axes)) / 2


@kernel
def _recur(
    matrix: Links, vector: Numbers, weight: float, before: Numbers, start: int, stop: int
) -> None:
    """Overwrite some rows of `before` with those of matrix·vector − weight·before."""
    for i in range(start, stop):
        total = -weight * before[i]
        for k in row(matrix, i):
            total += matrix.rates[k] * vector[matrix.states[k]]
        before[i] = total


def _chebyshev(subspace: InvariantSubspace, count: int, cutoff: float) -> None:
    """The ellipse is fitted to rough eigenvalues, and widened for any that turn up outside it."""
    block, matrix, name = subspace.block, subspace.matrix, CHEBYSHEV.name
    rough, aim = _first_look(subspace, count, cutoff, name)
    top = min(2 * block.fastest, abs(matrix).sum(axis=1).max())
    if not block.hermitian:
        rough = np.clip(rough.real, _TIP * top, (1 - _TIP) * top) + 1j * rough.imag
        subspace.aspect = max(subspace.aspect, min(1, _LEEWAY * _aspect(rough, top)))
    while True:
        polynomial = ChebyshevFilter(matrix, top, aim, subspace.aspect)
        for steps, space in _run(subspace, polynomial, aim, count, cutoff, name):
            _give_way_to_factors(subspace, steps)
            if steps in _LOOKS and not block.hermitian:
                strong = int((np.abs(space.values) > polynomial.gain(aim) / 2).sum())
                rows = space.leading_rows(min(max(strong, 1), _MOST_OUTLIERS))
                values = np.linalg.eigvals(rows.conj() @ (matrix @ rows.T))
                needed = _aspect(values[values.real > 2 * aim], top)
                if strong and needed > subspace.aspect:
                    break
        else:
            return
        if subspace.aspect == 1:
            raise Rejected("too many modes turn much faster than they decay")
        subspace.aspect = min(1, _LEEWAY * needed)


def _aspect(values: Numbers, top: float) -> float:
    """That of the flattest ellipse from 0 to `top` that holds the values."""
    inside = values[(values.real > 0) & (values.real < top)]
    return float((np.abs(inside.imag) / np.sqrt(inside.real * (top - inside.real))).max(initial=0))


def _exponential(subspace: InvariantSubspace, count: int, cutoff: float, last: bool) -> None:
    _, aim = _first_look(subspace, count, cutoff, EXPONENTIAL.name)
    polynomial = ExponentialFilter(subspace.matrix, subspace.block.fastest, aim)
    for steps, _ in _run(subspace, polynomial, aim, count, cutoff, EXPONENTIAL.name):
        if not last:
            _give_way_to_factors(subspace, steps)


def _first_look(
    subspace: InvariantSubspace, count: int, cutoff: float, name: str
) -> tuple[Numbers, float]:
    """Ritz values of the block itself, which trace the outline of its spectrum, and an aim.

    That is the cutoff, or a lower real part that `count` more eigenvalues are likely to lie below.
    """
    subspace.require_room(count)
    steps, effort = _TYPICAL_VECTORS + 2 * count, subspace.effort
    effort.spend(steps * effort.step(subspace.matrix.nnz, steps // 2), name)
    space = KrylovSchur(subspace.matrix.__matmul__, subspace.rows, subspace.random, count)
    space.grow(steps)
    return space.values, min(cutoff, max(0.0, np.sort(space.values.real)[: count + 1][-1]))


def _run(
    subspace: InvariantSubspace, function: Filter, aim: float, count: int, cutoff: float, name: str
) -> Iterator[tuple[int, KrylovSchur]]:
    """A run that waits for the Ritz values up to about the real part `aim`."""
    block, effort = subspace.block, subspace.effort
    space = KrylovSchur(function, subspace.rows, subspace.random, count)
    least = max(function.gain(cutoff), function.gain(aim) / 2)
    products = function.degree * (subspace.matrix.nnz + block.size)
    work = space.stride * effort.step(products, _TYPICAL_VECTORS + count)
    for steps in subspace.run(space, function, cutoff, least, lambda seen: min(count, seen or 1)):
        if steps >= _QUICK_STEPS:
            subspace.stiff = block.stiff
        yield steps, space
        if steps >= most_krylov_steps(block):
            raise Rejected(f"the lowest eigenvalues did not converge in {steps} steps")
        effort.spend(work, name)
        subspace.work += work


def _give_way_to_factors(subspace: InvariantSubspace, steps: int) -> None:
    """Once a polynomial has cost as much as a factorization would."""
    if steps >= _QUICK_STEPS or subspace.work > _QUICK_WORK:
        inverses = subspace.inverses
        if inverses.plan and subspace.work > inverses.factoring_work:
            raise Rejected("it is slower than a factorization")


def _suits_chebyshev(subspace: InvariantSubspace) -> bool:
    block = subspace.block
    return (block.hermitian or block.size > _LARGE_SIZE) and not subspace.inverses.poles


CHEBYSHEV = Method("Krylov–Schur on a Chebyshev polynomial", _chebyshev, _suits_chebyshev)
EXPONENTIAL = Method(
    "Krylov–Schur on a polynomial for exp(−τH)",
    partial(_exponential, last=False),
    lambda subspace: not (subspace.block.hermitian or subspace.inverses.poles),
)
#: For when a factorization has failed too.
LONG_EXPONENTIAL = Method(
    f"{EXPONENTIAL.name}, at length",
    partial(_exponential, last=True),
    lambda subspace: subspace.inverted,
)
