"""The lowest eigenvalues of a real block by Arnoldi's method in 32 digits, where floats fail.

Behind one slow rod the products of left and right eigenvectors cancel in up to 17 digits, which no
scaling mends. As in `arnoldi`, runs go on until one shows that nothing is left below a level.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from flint import acb, acb_mat, acb_poly, arb, arb_poly

from qham.arguments import EPSILON
from qham.arrays import DoubleDoubles
from qham.errors import ConvergenceError
from qham.messages import format_count
from qham.runtime.memory import require_memory
from qham.runtime.precision import working_precision
from qham.runtime.progress import Progress
from qham.solvers.spectrum.arnoldi import clear_radius
from qham.solvers.spectrum.block import Block, Numbers
from qham.solvers.spectrum.enclosure import Enclosure, Vectors, from_pairs
from qham.solvers.spectrum.filters import Propagator
from qham.solvers.spectrum.pairs import PairMatrix, add_multiples, from_balls, to_balls

_BITS = 512
_MOST_VECTORS = 144
_STEPS_BETWEEN_CHECKS = 24
_MOST_VALUES = 64
_CONVERGED = 1e-29
# Products of pairs in one side's search: about a minute's worth.
_MOST_WORK = 2e10
_BYTES_PER_TRANSITION = 160
# For each state and eigenvalue: several of FLINT's complex balls, and the lists they are made from.
_BYTES_PER_ELEMENT = 2000


class PairSubspace:
    """Rows that span an invariant subspace. All else lies beyond `frontier`."""

    def __init__(self, block: Block, transposed: bool = False) -> None:
        self._block, self._random = block, np.random.default_rng(0)
        self.rows: DoubleDoubles = np.empty((0, block.size, 2))
        self.frontier, self._work = 0.0, 0
        self._require_room()
        self._matrix = PairMatrix(block, transposed)

    def values(self) -> Numbers:
        """The eigenvalues on the subspace."""
        with working_precision(_BITS):
            return np.array([complex(value) for value in self._eigenpairs()[0]])

    def extend(self, count: int, level: float, progress: Progress) -> None:
        """Add up to about `count` eigenvalues, or else move the frontier beyond the level."""
        self._require_room()
        block = self._block
        aim = level if level < math.inf else self.values().real.max(initial=self.frontier)
        # A longer time than in floats, because the other modes must fall twice as far.
        polynomial = Propagator(block.matrix, block.fastest, aim / 2)
        run = _Run(self.rows, self._random)
        while run.size < _MOST_VECTORS and len(self.rows) <= _MOST_VALUES:
            products = _STEPS_BETWEEN_CHECKS * polynomial.degree
            self._work += products * (len(block.moves.sources) + 3 * block.size)
            if self._work > _MOST_WORK:
                break
            for _ in range(_STEPS_BETWEEN_CHECKS):
                image = self._filtered(polynomial, run.last)
                with working_precision(_BITS):
                    run.append(image)
                progress.advance(polynomial.degree)
            with working_precision(_BITS):
                roots = run.ritz_values()
                values = np.array([complex(root) for root in roots])
                radius = clear_radius(polynomial.gain(level), values, [], run.log_norms, block.size)
                if radius is not None:
                    self.frontier = polynomial.level(radius)
                    return
                below = (np.abs(values) >= polynomial.gain(level)).sum() if level < math.inf else 0
                if found := run.converged(roots[: max(count, below)]):
                    for vector in found:
                        _orthonormalize(vector, self.rows)
                        self.rows = np.concatenate([self.rows, vector[None]])
                    return
        raise ConvergenceError("the lowest eigenvalues did not converge in 32 digits")

    def enclosure(self, cut: float, beyond: float, rtol: float, progress: Progress) -> Enclosure:
        """The eigenvalues below the cut, given that the others lie from `beyond` on."""
        count, adjoint = (self.values().real < cut).sum(), PairSubspace(self._block, True)
        while (missing := count - (adjoint.values().real < cut).sum()) > 0:
            if adjoint.frontier >= cut:
                break
            adjoint.extend(missing, cut, progress)
        if missing:
            raise ConvergenceError("the left and the right eigenvectors disagree")
        with working_precision(_BITS):
            values, right, residuals = self._lowest(cut)
            _, left, left_residuals = adjoint._lowest(cut)
            try:
                dual = (left * right.transpose()).solve(left)
            except ZeroDivisionError:
                raise ConvergenceError("the eigenvectors are not independent") from None
            rounded = _floats(acb_mat([values]))[0]
            lows = _floats(acb_mat([values]) - acb_mat([rounded.tolist()]))[0]
            coupling = _floats(dual * residuals.transpose())
            vectors = Vectors(*map(_floats, (right, residuals, left, left_residuals, dual)))
            return from_pairs(self._block, rounded, lows, coupling, vectors, beyond, rtol)

    def _lowest(self, cut: float) -> tuple[list[Any], Any, Any]:
        """The eigenvalues below the cut, with their eigenvectors and residuals as rows."""
        values, mixing, rows, images = self._eigenpairs()
        kept = [j for j, value in enumerate(values) if value.real < cut]
        columns = mixing.transpose().tolist()
        plain = acb_mat([columns[j] for j in kept])
        scaled = acb_mat([[values[j] * entry for entry in columns[j]] for j in kept])
        return [values[j] for j in kept], plain * rows, plain * images - scaled * rows

    def _eigenpairs(self) -> tuple[list[Any], Any, Any, Any]:
        """The eigenvalues, the eigenvectors in terms of the rows, the rows, and their images."""
        if not len(self.rows):
            return [], None, None, None
        rows, images = (
            to_balls(self.rows),
            to_balls(np.array([self._matrix @ r for r in self.rows])),
        )
        small = (rows * rows.transpose()).solve(rows * images.transpose())
        values, mixing = acb_mat(small.mid()).eig(right=True, algorithm="approx")
        return [value.mid() for value in values], mixing.mid(), rows, images

    def _filtered(self, polynomial: Propagator, vector: DoubleDoubles) -> DoubleDoubles:
        result, terms = np.zeros_like(vector), np.array([vector, vector])
        for weight in polynomial.weights[::-1]:
            terms[1] = self._matrix @ result
            add_multiples(result, np.array([weight, -1 / self._block.fastest]), terms)
        return result

    def _require_room(self) -> None:
        size, found = self._block.size, len(self.rows)
        require_memory(
            _BYTES_PER_TRANSITION * (len(self._block.moves.sources) + size)
            + size * (24 * (found + _MOST_VECTORS) + _BYTES_PER_ELEMENT * (found + 8)),
            f"eigenvalues of a block of {format_count(size)} states in 32 digits",
            "ask for fewer or a larger rtol, or choose a smaller system",
        )


class _Run:
    """Arnoldi's relation holds to 32 digits, though the basis is orthonormal only to 16."""

    def __init__(self, locked: DoubleDoubles, random: np.random.Generator) -> None:
        self._all = np.zeros((len(locked) + _MOST_VECTORS + 1, *locked.shape[1:]))
        self._all[: len(locked)], self._locked = locked, len(locked)
        self._basis = self._all[len(locked) :]
        self._basis[0, :, 0] = random.standard_normal(locked.shape[1])
        _orthonormalize(self._basis[0], locked)
        self.size, self.log_norms = 0, 0.0
        # Basis vector j is polynomial j of the operator, applied to the start.
        self._polynomials = [arb_poly([1])]
        self._columns: list[list[Any]] = []

    @property
    def last(self) -> DoubleDoubles:
        return self._basis[self.size]

    def append(self, image: DoubleDoubles) -> None:
        """Take in the operator's product with the last vector."""
        self.size += 1
        parts, inverse_norm = _orthonormalize(image, self._all[: self._locked + self.size])
        self._basis[self.size] = image
        column = [sum(map(arb, passes)) for passes in parts[self._locked :].tolist()]
        following = self._polynomials[-1] * arb_poly([0, 1])
        for part, polynomial in zip(column, self._polynomials, strict=True):
            following -= polynomial * part
        self._polynomials.append(arb_poly([c.mid() for c in (following * inverse_norm).coeffs()]))
        self._columns.append([*column, 1 / arb(inverse_norm)])
        self.log_norms -= math.log(inverse_norm)

    def ritz_values(self) -> list[Any]:
        """Largest first."""
        try:
            roots = acb_poly(self._polynomials[-1]).roots(tol=1e-60, maxprec=4 * _BITS)
        except ValueError:
            raise ConvergenceError("the Ritz values could not be told apart") from None
        return sorted((root.mid() for root in roots), key=lambda root: -abs(complex(root)))

    def converged(self, roots: list[Any]) -> list[DoubleDoubles]:
        """Real vectors that span the Ritz vectors, as far as those are exact to rounding."""
        found: list[list[Any]] = []
        for place, root in enumerate(roots):
            value, tiny = complex(root), EPSILON**3
            real = abs(value.imag) <= tiny
            if not real and any(abs(complex(root - z.conjugate())) <= tiny for z in roots[:place]):
                continue
            weights = self._ritz_weights(root)
            if abs(complex(weights[-1] * self._columns[-1][-1])) > _CONVERGED * abs(value):
                break
            found += [[w.real for w in weights], [w.imag for w in weights]][: 1 if real else 2]
        vectors = [np.zeros_like(self.last) for _ in found]
        for vector, weights in zip(vectors, found, strict=True):
            add_multiples(vector, from_balls(weights), self._basis)
        return vectors

    def _ritz_weights(self, root: Any) -> list[Any]:
        """The unit eigenvector of the Hessenberg matrix, by substitution from its last row."""
        weights, columns = [acb(0)] * (self.size - 1) + [acb(1)], self._columns
        for i in range(self.size - 1, 0, -1):
            rest = sum(columns[j][i] * weights[j] for j in range(i, self.size))
            weights[i - 1] = ((root * weights[i] - rest) / columns[i - 1][i]).mid()
        norm = sum(abs(weight) ** 2 for weight in weights) ** 0.5
        return [weight / norm for weight in weights]


def _orthonormalize(vector: DoubleDoubles, known: DoubleDoubles) -> tuple[Numbers, float]:
    """In place. Return each pass's parts along the rows, and the factor that the rest was given."""
    parts, flat = np.empty((len(known), 3)), known.reshape(len(known), vector.size)
    for part in parts.T:
        part[:] = flat @ (vector * [1, 0]).ravel()
        add_multiples(vector, -part, known)
    rest, inverse_norm = vector[None].copy(), 1 / (float(np.linalg.norm(vector[:, 0])) or 1e-100)
    vector[:] = 0
    add_multiples(vector, np.array([inverse_norm]), rest)
    return parts, inverse_norm


def _floats(matrix: Any) -> Numbers:
    return np.array([complex(entry) for entry in matrix.entries()]).reshape(matrix.nrows(), -1)
