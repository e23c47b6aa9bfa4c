"""Eigenvalues from the exact characteristic polynomial, for blocks that defeat floats.

Its coefficients are integer combinations of a root of unity. They are found modulo primes that
have such a root, where repeated factors are split off too. The roots of each factor are then
simple, and Aberth's iteration (1973) finds them from values in ball arithmetic.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from flint import acb, acb_poly, fmpq, fmpz, nmod_mat

from qham.arguments import EPSILON
from qham.arrays import Numbers
from qham.errors import ConvergenceError
from qham.runtime.precision import working_precision
from qham.runtime.progress import Progress
from qham.solvers.spectrum.block import MomentumBlock
from qham.solvers.spectrum.certificates import Coupling, Enclosure, enclose

_PRIME_BITS = 60  # FLINT's modular matrices need a prime that fits a machine word.
_MOST_MODULAR_PRODUCTS = 2e11  # A few minutes' worth.
_MOST_ABERTH_ROUNDS = 2000  # By trial: it converges only linearly towards a tight cluster.
_SETTLED_ROOT = 1e-14  # A relative step near rounding. The certificate corrects what is left.
_QUOTIENT_BITS = 64  # For quotients that are then rounded to floats.

#: For each power of the variable, the integers that multiply the powers of the root of unity.
Coefficients = list[list[int]]


def eigenvalues(block: MomentumBlock, rtol: float) -> Enclosure:
    """Every eigenvalue of the block, with its multiplicity."""
    matrix = _IntegerMatrix(block)
    factors = matrix.squarefree_factors()
    guesses = np.sort_complex(np.linalg.eigvals(block.matrix.toarray()))
    pieces = []
    for multiplicity, coefficients in factors.items():
        if not any(coefficients[0]):
            pieces += [Enclosure(np.zeros(1), np.zeros(1))] * multiplicity
            coefficients = coefficients[1:]
        if degree := len(coefficients) - 1:
            starts = guesses[np.linspace(block.size - 1, 0, degree).astype(int)]
            polynomial = _Polynomial(coefficients, matrix.order, matrix.denominator)
            pieces += [_roots(polynomial, starts, rtol)] * multiplicity
    values, errors, *_ = zip(*pieces, strict=True)
    return Enclosure(np.concatenate(values), np.concatenate(errors))


class _IntegerMatrix:
    """The block times `denominator`, with its phases as powers of a root of unity of this order."""

    def __init__(self, block: MomentumBlock) -> None:
        self._size, sites = block.size, block.constants.sites
        self.order = sites // math.gcd(sites, block.momentum)
        sources, targets, channels, _ = (column.tolist() for column in block.moves)
        rates = [block.constants.fractions[channel] for channel in channels]
        self.denominator = math.lcm(*{rate.denominator for rate in rates})
        self._entries: dict[tuple[int, int, int], int] = defaultdict(int)
        powers = (block.angles * self.order // sites).tolist()
        for old, new, power, rate in zip(sources, targets, powers, rates, strict=True):
            self._entries[old, old, 0] += int(rate * self.denominator)
            if new >= 0:
                self._entries[old, new, power] -= int(rate * self.denominator)
        self._units = [j for j in range(self.order) if math.gcd(j, self.order) == 1]
        # The multiplicities and degrees of the factors, which must be alike modulo every prime.
        self._shapes: set[frozenset[tuple[int, int]]] = set()
        # No root exceeds twice the fastest rate, which bounds every factor's coefficients.
        per_root = math.log2(self.denominator) + math.log2(2 * block.fastest + 2.0**-20) + 1
        self._bits = self._size * max(1, per_root) + 2 * len(self._units)

    def squarefree_factors(self) -> dict[int, Coefficients]:
        """The product of the factors of each multiplicity."""
        count = int(self._bits / _PRIME_BITS) + 2
        if count * len(self._units) * self._size**3 > _MOST_MODULAR_PRODUCTS:
            raise ConvergenceError("the characteristic polynomial would take too long")
        modulus = 1
        known: dict[int, Any] = defaultdict(int)
        with Progress("characteristic polynomial", count * len(self._units)) as progress:
            for prime, root in itertools.islice(_primes_with_root(self.order), count):
                residues = self._factors_modulo(prime, root, progress)
                inverse = pow(modulus, -1, prime)
                for key, part in residues.items():
                    known[key] += (part - known[key]) * inverse % prime * modulus
                modulus *= prime
        half = modulus // 2
        return {key: ((part + half) % modulus - half).tolist() for key, part in known.items()}

    def _factors_modulo(self, prime: int, root: int, progress: Progress) -> dict[int, Numbers]:
        images, powers = defaultdict(list), []
        for unit in self._units:
            phases = [pow(root, unit * j, prime) for j in range(self.order)]
            matrix = nmod_mat(self._size, self._size, prime)
            for (old, new, power), entry in self._entries.items():
                matrix[old, new] += entry * phases[power] % prime
            factors = matrix.charpoly().factor_squarefree()[1]
            self._shapes.add(frozenset((times, factor.degree()) for factor, times in factors))
            if len(self._shapes) > 1:
                raise ConvergenceError("two roots coincide modulo a prime")
            for factor, multiplicity in factors:
                images[int(multiplicity)].append(factor.coeffs())
            powers.append(phases[: len(self._units)])
            progress.advance()
        inverse = nmod_mat(powers, prime).inv()
        solved = {key: (inverse * nmod_mat(rows, prime)).tolist() for key, rows in images.items()}
        return {
            key: np.array([list(map(int, row)) for row in rows], dtype=object).T
            for key, rows in solved.items()
        }


def _primes_with_root(order: int) -> Iterator[tuple[int, int]]:
    """Primes, each with a primitive root of unity of the order."""
    divisors = [int(divisor) for divisor, _ in fmpz(order).factor()]
    for prime in itertools.count((2**_PRIME_BITS // order + 1) * order + 1, order):
        if fmpz(prime).is_prime():
            roots = (pow(base, (prime - 1) // order, prime) for base in itertools.count(2))
            root = next(r for r in roots if all(pow(r, order // d, prime) != 1 for d in divisors))
            yield prime, root


class _Polynomial:
    """A monic polynomial in the eigenvalue, evaluated at whatever precision each point needs."""

    def __init__(self, coefficients: Coefficients, order: int, denominator: int) -> None:
        self._coefficients, self._order, self._denominator = coefficients, order, denominator
        self._set_precision(128 + 2 * len(coefficients))

    def __call__(self, point: complex) -> tuple[Any, Any]:
        """The value and the slope, as balls."""
        while True:
            with working_precision(self._bits):
                value, slope = self._values(acb(point)), self._slopes(acb(point))
                negligible = value.abs_upper() < 1e-30 * abs(point) * slope.abs_lower()
            if min(value.rel_accuracy_bits(), slope.rel_accuracy_bits()) > 60 or negligible:
                return value, slope
            if self._bits > 1000 * len(self._coefficients):
                raise ConvergenceError("the roots lie too close together")
            self._set_precision(3 * self._bits // 2)

    def _set_precision(self, bits: int) -> None:
        self._bits, degree = bits, len(self._coefficients) - 1
        with working_precision(bits):
            root, scale = acb(fmpq(2, self._order)).exp_pi_i(), acb(self._denominator)
            terms = enumerate(self._coefficients)
            self._values = acb_poly([acb_poly(c)(root) / scale ** (degree - n) for n, c in terms])
            self._slopes = self._values.derivative()


def _roots(polynomial: _Polynomial, starts: Numbers, rtol: float) -> Enclosure:
    noise = np.random.default_rng(0).normal(size=(len(starts), 2)) @ [1, 1j]
    points, moving = starts + 1e-9 * (np.abs(starts) + 1e-9) * noise, list(range(len(starts)))
    with Progress("roots", len(points), "roots") as progress:
        for _ in range(_MOST_ABERTH_ROUNDS):
            still_moving = []
            for i in moving:
                value, slope = polynomial(complex(points[i]))
                with working_precision(_QUOTIENT_BITS):
                    newton = complex(value / slope)
                differences = points[i] - np.delete(points, i)
                if abs(newton) <= _SETTLED_ROOT * abs(points[i]) and differences.all():
                    progress.advance()
                    continue
                points[i] -= newton / (1 - newton * (1 / differences[differences != 0]).sum())
                still_moving.append(i)
            if not (moving := still_moving):
                return _enclose_roots(polynomial, points, rtol)
    raise ConvergenceError("the roots did not converge")


def _enclose_roots(polynomial: _Polynomial, points: Numbers, rtol: float) -> Enclosure:
    """The roots are the eigenvalues of diag(points) − W·1ᵀ, with Weierstrass's corrections W."""
    size = len(points)
    corrections, radii = np.empty(size, dtype=complex), np.empty(size)
    for i, point in enumerate(points):
        value, others = polynomial(complex(point))[0], np.delete(points, i).tolist()
        # A product of complex balls loses up to half a bit with each factor.
        with working_precision(_QUOTIENT_BITS + size):
            centre = acb(complex(point))
            ball = value / math.prod(centre - other for other in others)
            corrections[i], radii[i] = complex(ball), float(ball.rad())
    rows = np.abs(corrections) + radii + 1e-18 * np.abs(points)
    matrix = np.broadcast_to(-corrections[:, None], (size, size))
    slack = radii / rows + 2 * EPSILON
    return enclose(points, Coupling(matrix, rows, np.ones(size), slack), rtol)
