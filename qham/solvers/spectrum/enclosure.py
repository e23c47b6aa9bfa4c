"""Corrected eigenvalues, with bounds on their errors, from approximate eigenvectors.

With eigenvectors X, their precise residuals R and Y = X⁻¹, the matrix is similar to
diag(values) + F, where F = Y·R is small and known to many digits. Eigenvalues that F may mix form a
cluster, which is solved as a small matrix. What the others add to it is of second order in F.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from qham.arguments import EPSILON
from qham.generator.pattern import Floats
from qham.solvers.spectrum.block import Block, Numbers

_RESIDUAL_ROUNDING = 1e-30
# The resolvent of the eigenvalues that were left out is taken to be at most this many times
# the norm of their projector over their distance. For a Hermitian block the factor is 1.
_NON_NORMALITY = 100


class Enclosure(NamedTuple):
    """Eigenvalues, and how far each may be from a true one, before its rounding to a float."""

    values: Numbers
    errors: Floats

    def shortfall(self) -> float:
        """The largest error relative to the real part, which is the decay rate."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratios = np.where(self.errors == 0, 0, self.errors / np.maximum(self.values.real, 0))
        return float(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf).max(initial=0))


class Coupling(NamedTuple):
    """F, with |F[i, j]| ≤ rows[i]·columns[j].

    Within a cluster, F is off by at most that bound times the largest `slack` of its members.
    """

    matrix: Numbers
    rows: Floats
    columns: Floats
    slack: Floats


class Vectors(NamedTuple):
    """Eigenvectors and their residuals as rows. `dual` is `left` made inverse to `right`."""

    right: Numbers
    residuals: Numbers
    left: Numbers
    left_residuals: Numbers
    dual: Numbers


def from_vectors(
    block: Block,
    values: Numbers,
    right: Numbers,
    left: Numbers | None,
    frontier: float,
    rtol: float,
) -> Enclosure:
    """From some or all eigenvectors. The block's other eigenvalues lie beyond `frontier`.

    The orthonormal columns of `left` span the left eigenvectors of the same eigenvalues.
    """
    dual = dual_basis(right, left)
    residuals = block.residuals(right, values)
    coupling, rows = dual @ residuals, np.linalg.norm(dual, axis=1)
    columns = np.linalg.norm(residuals, axis=0) + 0.01 * EPSILON * block.fastest
    defect = np.abs(dual @ right - np.eye(len(values))).max(axis=1)
    rounding = max(2 * EPSILON, float((defect / rows).max()))
    if not rounding * rows.sum() < 0.1:
        return Enclosure(values, np.full(len(values), np.inf))
    slack = rounding * (1 + np.abs(coupling).sum(axis=0) / columns)
    slack += _RESIDUAL_ROUNDING * block.fastest / columns
    if left is not None:
        images = left.conj().T @ block.matrix
        left_residual = np.linalg.norm(images - (images @ left) @ left.conj().T)
        projector = np.linalg.norm(np.linalg.qr(right, mode="r") @ (dual @ left), 2)
        resolvent = 1 if block.hermitian else _NON_NORMALITY * projector
        distances = np.maximum(frontier - values.real, EPSILON * block.fastest)
        slack += (left_residual + EPSILON * block.fastest) * resolvent / distances
    return _with_zero(block, enclose(values, Coupling(coupling, rows, columns, slack), rtol))


def from_pairs(
    block: Block,
    values: Numbers,
    lows: Numbers,
    coupling: Numbers,
    vectors: Vectors,
    frontier: float,
    rtol: float,
) -> Enclosure:
    """As `from_vectors`, for work done in 32 digits and then rounded.

    The residuals belong to the eigenvalues `values + lows`.
    """
    right, residuals, left, left_residuals, dual = vectors
    rounding = _RESIDUAL_ROUNDING * abs(block.matrix).max()
    lengths, rows = np.linalg.norm(right, axis=1), np.linalg.norm(dual, axis=1)
    columns = np.linalg.norm(residuals, axis=1) + rounding * lengths
    # The left residual of an orthonormal basis of the same space.
    left_residual = np.linalg.norm(left_residuals) + rounding * np.linalg.norm(left)
    left_residual /= np.linalg.svd(left, compute_uv=False)[-1]
    projector = np.linalg.norm(np.linalg.qr(right.T, mode="r") @ dual, 2)
    distances = np.maximum(frontier - values.real, EPSILON * block.fastest)
    slack = 2 * EPSILON + rounding * lengths / columns
    slack += left_residual * _NON_NORMALITY * projector / distances
    # Wider columns take in the small parts of the values, and keep the rounding a small share.
    wider = 8 * columns + np.abs(lows) / rows
    slack = slack * columns / wider + 2 * EPSILON
    found = enclose(values, Coupling(coupling + np.diag(lows), rows, wider, slack), rtol)
    return _with_zero(block, found)


def _with_zero(block: Block, found: Enclosure) -> Enclosure:
    if block.zeros:
        zero = np.argmin(np.abs(found.values))
        certain = abs(found.values[zero]) <= found.errors[zero] < np.inf
        found.values[zero], found.errors[zero] = 0, 0 if certain else np.inf
    return found


def enclose(values: Numbers, coupling: Coupling, rtol: float) -> Enclosure:
    """The eigenvalues of diag(values) + F."""
    matrix, rows, columns, slack = coupling
    reach, scale = rows * columns, np.sqrt(rows / columns)
    distances = np.abs(values[:, None] - values)
    allowed = rtol * np.maximum(values.real, reach) / 100
    linked = distances <= 16 * (reach[:, None] + reach)
    linked |= distances <= (reach / allowed)[:, None] * reach
    count, labels = connected_components(linked, directed=False)
    corrected, errors = values.astype(complex), np.full(len(values), np.inf)
    for label in range(count):
        members, outside = np.flatnonzero(labels == label), labels != label
        own = reach[members].sum()
        clearance = distances[members].min(axis=0)[outside] - 2 * own
        # A Neumann series bounds the Schur complement of the others.
        pull = (reach[outside] / clearance).sum() if (clearance > 0).all() else 1
        if pull < 0.25 and slack[members].max() < 0.5:
            centre = values[members[np.argmin(np.abs(values[members]))]]
            cluster = matrix[np.ix_(members, members)] * (scale[members] / scale[members, None])
            shifts, errors[members] = _solve_cluster(
                cluster + np.diag(values[members] - centre),
                own * (pull / (1 - pull) + slack[members].max()),
            )
            corrected[members] = centre + shifts
    return Enclosure(corrected, errors)


def dual_basis(right: Numbers, left: Numbers | None) -> Numbers:
    """The left eigenvectors as rows, scaled so that their product with `right` is the identity."""
    if left is None:
        return np.linalg.inv(right.T).T
    return np.linalg.inv((left.conj().T @ right).T).T @ left.conj().T


def _solve_cluster(matrix: Numbers, uncertainty: float) -> tuple[Numbers, Floats]:
    """The eigenvalues of a small matrix that is known to within a norm, and their errors."""
    size = len(matrix)
    if size == 1:
        return matrix[0], np.array([uncertainty])
    norm = float(np.linalg.norm(matrix))
    uncertainty += 4 * EPSILON * norm
    values, vectors = np.linalg.eig(matrix)
    # Elsner's bound holds for any matrix, and Bauer and Fike's is better if it is not defective.
    anywhere = 2 * (norm + uncertainty)
    elsner = (2 * size - 1) * anywhere * (uncertainty / anywhere) ** (1 / size)
    errors = np.full(size, min(anywhere, elsner))
    if np.linalg.cond(vectors) < 0.01 / EPSILON:
        radii = size * uncertainty * np.linalg.norm(np.linalg.inv(vectors), axis=1)
        overlap = np.abs(values[:, None] - values) <= radii[:, None] + radii
        _, labels = connected_components(overlap, directed=False)
        errors = np.minimum(errors, 2 * np.bincount(labels, radii)[labels] - radii)
    return values, errors
