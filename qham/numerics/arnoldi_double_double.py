"""Arnoldi's method on real double-double vectors, with its small matrix S in FLINT's balls.

A·V[:m]ᵀ = V[:m+1]ᵀ·S holds to 32 digits, though V is orthonormal only to 16. Row j of V is p_j(A)
times the start, where z·p_j = Σ_i S[i, j]·p_i, and the Ritz values are the roots of p_m.
"""

from typing import Any

import numpy as np
from flint import acb, acb_poly, arb, arb_poly

from qham.arguments import EPSILON
from qham.arrays import DoubleDoubles, Floats, Numbers
from qham.errors import ConvergenceError
from qham.numerics.arnoldi import Arnoldi, LinearMap
from qham.numerics.double_double import dd_add_to, dd_product
from qham.runtime.kernels import kernel
from qham.runtime.precision import working_precision

SMALL_MATRIX_BITS = 512  # By trial: roots lose hundreds of bits against their coefficients.
ROOM = 144  # There is no restart. By trial: the roots of higher degrees take too long.
_DD_RITZ_RESIDUAL = 1e-29  # Relative to the Ritz value: some fifty roundings.


class DoubleDoubleArnoldi(Arnoldi):
    stride = 24

    def __init__(self, product: LinearMap, locked: DoubleDoubles, random: Any) -> None:
        super().__init__(product, locked, random, ROOM)
        self._polynomials = [arb_poly([1])]
        self._columns: list[list[Any]] = []

    @working_precision(SMALL_MATRIX_BITS)
    def converged(self, count: int) -> DoubleDoubles | None:
        """Real rows that span the Ritz vectors, up to the first that has not converged."""
        found: list[list[Any]] = []
        for place, root in enumerate(roots := self._roots[:count]):
            value, tiny = complex(root), EPSILON**3
            real = abs(value.imag) <= tiny
            if not real and any(abs(complex(root - z.conjugate())) <= tiny for z in roots[:place]):
                continue
            weights = self._eigenvector(root)
            if abs(complex(weights[-1] * self._columns[-1][-1])) > _DD_RITZ_RESIDUAL * abs(value):
                break
            found += [[w.real for w in weights], [w.imag for w in weights]][: 1 if real else 2]
        rows = np.concatenate([self._all[: self._locked], np.zeros((len(found), self.length, 2))])
        for place, weights in enumerate(found, self._locked):
            factors = np.array([(float(x), float(x - float(x))) for x in weights])
            _add_multiples(rows[place], factors, self._basis)
            self._orthonormalize(rows[place], rows[:place])
        return rows[self._locked :] if found else None

    def _eigenvector(self, root: Any) -> list[Any]:
        """Of S, with norm 1, by substitution from its last row."""
        weights, columns = [acb(0)] * (self.size - 1) + [acb(1)], self._columns
        for i in range(self.size - 1, 0, -1):
            rest = sum(columns[j][i] * weights[j] for j in range(i, self.size))
            weights[i - 1] = ((root * weights[i] - rest) / columns[i - 1][i]).mid()
        norm = sum(abs(weight) ** 2 for weight in weights) ** 0.5
        return [weight / norm for weight in weights]

    @working_precision(SMALL_MATRIX_BITS)
    def _orthonormalize(self, vector: DoubleDoubles, known: DoubleDoubles) -> tuple[Any, Any]:
        passes, flat = np.empty((len(known), 3)), known.reshape(len(known), vector.size)
        # Overlaps in floats are rough, but exactly what is subtracted goes into S.
        for overlaps in passes.T:
            overlaps[:] = flat @ (vector * [1, 0]).ravel()
            add_multiples(vector, -overlaps, known)
        rest, inverse = vector[None].copy(), 1 / (float(np.linalg.norm(vector[:, 0])) or 1e-100)
        vector[:] = 0
        add_multiples(vector, np.array([inverse]), rest)
        return [sum(map(arb, terms)) for terms in passes.tolist()], 1 / arb(inverse)

    @working_precision(SMALL_MATRIX_BITS)
    def _add_column(self, overlaps: list[Any], norm: Any) -> None:
        following = self._polynomials[-1] * arb_poly([0, 1])
        for overlap, polynomial in zip(overlaps, self._polynomials, strict=True):
            following -= polynomial * overlap
        self._polynomials.append(arb_poly([(c / norm).mid() for c in following.coeffs()]))
        self._columns.append([*overlaps, norm])

    @working_precision(SMALL_MATRIX_BITS)
    def _ritz_values(self) -> Numbers:
        try:
            roots = acb_poly(self._polynomials[-1]).roots(tol=1e-60, maxprec=4 * SMALL_MATRIX_BITS)
        except ValueError:
            raise ConvergenceError("the Ritz values could not be told apart") from None
        self._roots = sorted((root.mid() for root in roots), key=lambda root: -abs(complex(root)))
        return np.array([complex(root) for root in self._roots])


def add_multiples(vector: DoubleDoubles, factors: Floats, rows: DoubleDoubles) -> None:
    """vector += factors·rows."""
    _add_multiples(vector, np.stack([factors, np.zeros_like(factors)], axis=1), rows)


@kernel
def _add_multiples(vector: DoubleDoubles, factors: DoubleDoubles, rows: DoubleDoubles) -> None:
    for j in range(len(factors)):
        factor, factor_low, row = factors[j, 0], factors[j, 1], rows[j]
        for i in range(len(vector)):
            dd_add_to(vector, i, dd_product(factor, factor_low, row[i, 0], row[i, 1]))
