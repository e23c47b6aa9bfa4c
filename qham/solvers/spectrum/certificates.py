"""What any approximate eigenvectors show of the eigenvalues, however they were found.

With eigenvectors X, their double-double residuals R and Y = X⁻¹, the matrix is similar to
diag(values) + F, where F = Y·R is small and known to many digits. Eigenvalues that F may mix form a
cluster, which is solved as a small matrix, and bounded by the theorems of Gershgorin (1931) and
Elsner (1985). The others add their Schur complement to it, which is of second order in F.

For a whole spectrum the errors are bounds. For a part of it they are bounds if the block is
Hermitian and the others lie where the search says, and otherwise estimates.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from qham.arguments import EPSILON
from qham.arrays import Floats, Numbers
from qham.solvers.methods import Evidence
from qham.solvers.spectrum.block import MomentumBlock

_DD_PRODUCT_ERROR = 1e-30  # An estimate: some eighty roundings of a double-double.
_MOST_DEFECT = 0.1  # Up to this norm of Y·X − 1, Y serves as the inverse, at the cost of a tenth.
# An estimate: the resolvent of the eigenvalues that were left out is taken to be this many times
# the norm of their projector over their distance. tests/benchmarks/spectra.py attacks it.
_NON_NORMALITY = 100
# Fractions of the tolerance that decide what is clustered. Small clusters are quick and keep the
# digits of small eigenvalues, but the second-order terms of very many close neighbours add up.
_CLUSTER_TOLERANCES = (1, 1e-4)
# The kinds of evidence. The error that goes with them is an `Enclosure.relative_error`.
_WHOLE = Evidence("bound", "Gershgorin's and Elsner's theorems, before rounding to floats")
_HERMITIAN = Evidence("bound", "quadratic in the residuals, if none was missed; before rounding")
_LOWEST = Evidence("estimate", "the left residuals times the right ones, before rounding to floats")


class Enclosure(NamedTuple):
    """Eigenvalues, and how far each may be from a true one, before its rounding to a float."""

    values: Numbers
    errors: Floats
    evidence: Evidence = _WHOLE
    #: They are all those with a real part below this.
    limit: float = math.inf

    def relative_error(self) -> float:
        """The largest error relative to the real part, which is the decay rate."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratios = np.where(self.errors == 0, 0, self.errors / np.maximum(self.values.real, 0))
        return float(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf).max(initial=0))


NOTHING = Enclosure(
    np.empty(0, complex), np.empty(0), Evidence("estimate", "none is low"), -math.inf
)


class Coupling(NamedTuple):
    """F, with |F[i, j]| ≤ rows[i]·columns[j].

    Within a cluster, F is off by at most that bound times the largest `slack` of its members.
    """

    matrix: Numbers
    rows: Floats
    columns: Floats
    slack: Floats


def from_diagonal(block: MomentumBlock) -> Enclosure:
    """For a block whose states do not lead back to one another."""
    values = block.residuals(np.ones((block.size, 1), dtype=complex), np.zeros(1))[:, 0]
    evidence = Evidence("exact", "the diagonal of a triangular block")
    return Enclosure(values, 1e-30 * np.abs(values.imag) + 1e-31 * values.real, evidence)


def from_vectors(
    block: MomentumBlock, values: Numbers, right: Numbers, left: Any, frontier: float, rtol: float
) -> Enclosure:
    """From some or all eigenvectors. The block's other eigenvalues lie beyond `frontier`.

    The orthonormal columns of `left` span the left eigenvectors of the same eigenvalues, unless
    those are all, when it is None.
    """
    dual = dual_basis(right, left)
    if (coupling := coupling_of(block, values, right, dual)) is None:
        return Enclosure(values, np.full(len(values), np.inf))
    slack = coupling.slack
    evidence = _WHOLE if left is None else _HERMITIAN if block.hermitian else _LOWEST
    if left is not None and block.hermitian:
        slack += _complement_bound(block, values, dual, frontier)
    elif left is not None:
        images = left.conj().T @ block.matrix
        left_residual = np.linalg.norm(images - (images @ left) @ left.conj().T)
        left_residual += EPSILON * block.fastest
        projector = float(np.linalg.norm(np.linalg.qr(right, mode="r") @ (dual @ left), 2))
        slack += _complement_estimate(block, values, left_residual, projector, frontier)
    return _enclose_block(block, values, with_inverse_defect(coupling), rtol, evidence)


def coupling_of(block: Any, values: Numbers, right: Numbers, dual: Numbers) -> Coupling | None:
    """Y·R, or None if Y is too far from X⁻¹. Of the block it needs the residuals and a scale."""
    residuals = block.residuals(right, values)
    coupling, rounding = _product(dual, residuals)
    rows = np.linalg.norm(dual, axis=1)
    columns = np.linalg.norm(residuals, axis=0) + 0.01 * EPSILON * block.fastest
    defect = np.abs(_product(dual, right)[0] - np.eye(len(values))).max(axis=1)
    rounding += float((defect / rows).max())
    if not rounding * rows.sum() < _MOST_DEFECT:
        return None
    # Y·X = 1 + D with |D[i, j]| ≤ rounding·rows[i], so the true F is (1 + D)⁻¹·Y·R.
    slack = rounding * (1 + np.abs(coupling).sum(axis=0) / columns)
    slack += block.residual_rounding(values) / columns
    return Coupling(coupling, rows, columns, slack)


def with_inverse_defect(coupling: Coupling) -> Coupling:
    """Once all its slack is added up, allow for Y standing in for X⁻¹."""
    return coupling._replace(slack=coupling.slack / (1 - _MOST_DEFECT))


def _product(left: Numbers, right: Numbers) -> tuple[Numbers, float]:
    """A matrix product, and a bound on each entry's error over the norms of its row and column.

    Sums of n terms are taken in √n stretches, so that no term is rounded more than 2√n times
    (Higham, Accuracy and Stability of Numerical Algorithms, chapters 3 and 4).
    """
    width = math.isqrt(len(right)) + 1
    total = left[:, :width] @ right[:width]
    for start in range(width, len(right), width):
        total += left[:, start : start + width] @ right[start : start + width]
    return total, math.sqrt(2) * (width + 2) * EPSILON


def _complement_bound(
    block: MomentumBlock, values: Numbers, dual: Numbers, frontier: float
) -> Floats:
    """What the eigenvalues left out of a Hermitian block can add to F, relative to its bound.

    Their Schur complement is at most the left residual times the right one times their resolvent,
    whose norm is 1 over their distance: the quadratic residual bound (Mathias 1998).
    """
    misses = np.linalg.norm(dual @ block.matrix - values[:, None] * dual, axis=1)
    rounding = (block.most_moves + 4) * EPSILON * block.magnitude
    residual = (misses / np.linalg.norm(dual, axis=1)).max() + rounding
    # Weyl's inequality allows for the matrix being Hermitian, and the values right, only so far.
    distances = frontier - values.real - block.skew - 2 * math.sqrt(len(values)) * residual
    return residual / np.maximum(distances, residual)


def _complement_estimate(
    block: MomentumBlock, values: Numbers, left_residual: float, projector: float, frontier: float
) -> Floats:
    """The same for any other block, where the norm of the resolvent is only estimated."""
    distances = np.maximum(frontier - values.real, EPSILON * block.fastest)
    return left_residual * _NON_NORMALITY * projector / distances


def from_double_doubles(
    block: MomentumBlock,
    split: tuple[Numbers, Numbers],
    floats: list[Numbers],
    frontier: float,
    rtol: float,
) -> Enclosure:
    """As `from_vectors`, from eigenvalues `split` into high and low parts, and rounded matrices.

    Those are, as rows: X and its residuals, left eigenvectors and theirs, Y, and F.
    """
    (values, lows), (right, residuals, left, left_residuals, dual, coupling) = split, floats
    rounding = _DD_PRODUCT_ERROR * abs(block.matrix).max()
    lengths, rows = np.linalg.norm(right, axis=1), np.linalg.norm(dual, axis=1)
    columns = np.linalg.norm(residuals, axis=1) + rounding * lengths
    # The left residual of an orthonormal basis of the same space.
    left_residual = np.linalg.norm(left_residuals) + rounding * np.linalg.norm(left)
    left_residual /= np.linalg.svd(left, compute_uv=False)[-1]
    projector = float(np.linalg.norm(np.linalg.qr(right.T, mode="r") @ dual, 2))
    slack = 2 * EPSILON + rounding * lengths / columns
    slack += _complement_estimate(block, values, left_residual, projector, frontier)
    # Wider columns take in the small parts of the values, and keep the rounding relatively small.
    # Any factor from 1 up is valid. With 8, the slack stays well below the ½ that `enclose` needs.
    wider = 8 * columns + np.abs(lows) / rows
    slack = slack * columns / wider + 2 * EPSILON
    coupling = coupling + np.diag(lows)
    return _enclose_block(block, values, Coupling(coupling, rows, wider, slack), rtol, _LOWEST)


def _enclose_block(
    block: MomentumBlock, values: Numbers, coupling: Coupling, rtol: float, evidence: Evidence
) -> Enclosure:
    """As `enclose`, with the zero of a closed class made exact."""
    tolerances, tried = np.full(len(values), rtol), []
    if block.zeros:
        # It needs no digits, and asking for any would draw all the others into its cluster.
        tolerances[np.argmin(np.abs(values))] = np.inf
    for fraction in _CLUSTER_TOLERANCES:
        tried.append(found := enclose(values, coupling, fraction * tolerances))
        if block.zeros:
            zero = np.argmin(np.abs(found.values))
            certain = abs(found.values[zero]) <= found.errors[zero] < np.inf
            found.values[zero], found.errors[zero] = 0, 0 if certain else np.inf
        if not rtol < found.relative_error() < np.inf:
            break
    return min(tried, key=Enclosure.relative_error)._replace(evidence=evidence)


def enclose(
    values: Numbers, coupling: Coupling, rtol: float | Floats, sizes: Floats | None = None
) -> Enclosure:
    """The eigenvalues of diag(values) + F. `rtol` is relative to `sizes`, or to the real parts."""
    matrix, rows, columns, slack = coupling
    radii, scale = rows * columns, np.sqrt(rows / columns)
    widest = radii * (1 + slack)
    distances = np.abs(values[:, None] - values)
    # Any clusters are valid, so 16 and 100 are tuning. A value outside a cluster then adds little
    # to `ratio`, and its term of second order is below a hundredth of the tolerance.
    allowed = rtol * np.maximum(values.real if sizes is None else sizes, radii) / 100
    linked = distances <= 16 * (radii[:, None] + radii)
    linked |= distances <= (radii / allowed)[:, None] * radii
    count, labels = connected_components(linked, directed=False)
    corrected, errors = values.astype(complex), np.full(len(values), np.inf)
    for label in range(count):
        members, outside = np.flatnonzero(labels == label), labels != label
        own = radii[members].sum()
        clearance = distances[members].min(axis=0)[outside] - 2 * own
        # A Neumann series bounds the Schur complement of the others. With it the cluster moves by
        # at most own·(1 + unsure)/(1 − ratio). The proof needs that to be within the 2·own above,
        # which the limits below ensure: (1 + 0.5)/(1 − 0.25) = 2.
        ratio = (widest[outside] / clearance).sum() if (clearance > 0).all() else 1
        if ratio < 0.25 and (unsure := slack[members].max()) < 0.5:
            centre = values[members[np.argmin(np.abs(values[members]))]]
            cluster = matrix[np.ix_(members, members)] * (scale[members] / scale[members, None])
            shifts, errors[members] = _solve_cluster(
                cluster + np.diag(values[members] - centre),
                own * ((1 + unsure) * ratio / (1 - ratio) + unsure),
            )
            corrected[members] = centre + shifts
    return Enclosure(corrected, errors)


def dual_basis(right: Numbers, left: Numbers | None = None) -> Numbers:
    """The left eigenvectors as rows, scaled so that their product with `right` is the identity."""
    if left is None:
        return np.linalg.inv(right.T).T
    return np.linalg.inv((left.conj().T @ right).T).T @ left.conj().T


def _solve_cluster(matrix: Numbers, uncertainty: float) -> tuple[Numbers, Floats]:
    """The eigenvalues of a small matrix that is known to within a norm, and their errors."""
    size = len(matrix)
    if size == 1:
        return matrix[0], np.array([uncertainty])
    triangle, unitary = scipy.linalg.schur(matrix, output="complex")
    values, vectors = np.linalg.eig(triangle)
    # Elsner's bound holds for any matrix. The values are exact for one that is as near as the
    # residual of the Schur form, which is doubled since `unitary` is so only to rounding.
    norm = float(np.linalg.norm(matrix))
    residual = float(np.linalg.norm(matrix @ unitary - unitary @ triangle))
    change = uncertainty + 2 * (residual + 2 * (size + 2) ** 1.5 * EPSILON * norm)
    anywhere = 2 * (norm + change)
    errors = np.full(size, anywhere * min(1, (2 * size - 1) * (change / anywhere) ** (1 / size)))
    # All eigenvalues lie within a norm of the mean, which is far less if they are one in truth.
    mean = np.trace(matrix) / size
    spread = np.linalg.norm(matrix - mean * np.eye(size)) + 4 * size * EPSILON * norm + uncertainty
    errors = np.minimum(errors, np.abs(values - mean) + spread)
    if (radii := _gershgorin_radii(matrix, uncertainty, values, unitary @ vectors)) is not None:
        overlap = np.abs(values[:, None] - values) <= radii[:, None] + radii
        _, labels = connected_components(overlap, directed=False)
        errors = np.minimum(errors, 2 * np.bincount(labels, radii)[labels] - radii)
    return values, errors


def _gershgorin_radii(
    matrix: Numbers, uncertainty: float, values: Numbers, vectors: Numbers
) -> Floats | None:
    """The discs of an uncertain matrix in the basis of its unit eigenvectors, if they are one."""
    if not np.linalg.cond(vectors) < 0.01 / EPSILON:
        return None
    inverse, size = np.linalg.inv(vectors), len(values)
    images, rounding = _product(matrix, vectors)
    # The matrix itself has been rounded, and so are the products with the values.
    terms = np.abs(matrix) @ np.abs(vectors).sum(axis=1) + np.abs(vectors) @ np.abs(values)
    residuals = np.abs(images - vectors * values).sum(axis=1) + (rounding + EPSILON) * terms
    radii = np.abs(inverse) @ residuals + size * uncertainty * np.linalg.norm(inverse, axis=1)
    # A Neumann series leads from the computed inverse to the true one.
    defects = np.abs(_product(inverse, vectors)[0] - np.eye(size)).sum(axis=1)
    defects += rounding * np.abs(inverse) @ np.abs(vectors).sum(axis=1)
    return radii + defects * radii.max() / (1 - defects.max()) if defects.max() < 1 else None
