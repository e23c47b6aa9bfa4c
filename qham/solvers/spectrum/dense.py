"""LAPACK's QR algorithm (Francis 1961) on a whole block, where that is cheap or a last resort."""

import math

import numpy as np

from qham.solvers.methods import Method
from qham.solvers.spectrum.block import MomentumBlock
from qham.solvers.spectrum.certificates import Enclosure, from_vectors
from qham.solvers.spectrum.subspace import InvariantSubspace

# By trial, the sizes up to which QR is quicker than an iteration, and takes at most minutes.
CHEAP_SIZE, CHEAP_HERMITIAN_SIZE, AFFORDABLE_SIZE = 250, 400, 4000
_MOST_KRYLOV_STEPS = 20_000  # By trial: a run that has not converged by then seldom does.


def is_cheap(block: MomentumBlock, count: int) -> bool:
    """Whether QR beats an iteration for `count` eigenvalues."""
    size = block.size
    small = size <= CHEAP_SIZE or (size <= CHEAP_HERMITIAN_SIZE and block.hermitian)
    return small or count > size / (20 if is_affordable(block) else 4)


def is_affordable(block: MomentumBlock) -> bool:
    return block.size <= AFFORDABLE_SIZE


def most_krylov_steps(block: MomentumBlock) -> int:
    """Where QR can stand in, an iteration gets about as long as that would take."""
    return 200 + block.size**2 // 4000 if is_affordable(block) else _MOST_KRYLOV_STEPS


def eigenvalues(block: MomentumBlock, rtol: float, noise: float = 0) -> Enclosure:
    """All of them. Noise splits a defective eigenvalue, which else has too few eigenvectors."""
    matrix = block.dense()
    if noise:
        matrix += noise * block.fastest * np.random.default_rng(0).normal(size=matrix.shape)
    return from_vectors(block, *block.eig(matrix), None, math.inf, rtol)


def _take_everything(subspace: InvariantSubspace, count: int, cutoff: float) -> None:
    subspace.rows, subspace.frontier, subspace.stiff = subspace.rows[:0].copy(), math.inf, False


CHEAP_QR = Method("dense QR", _take_everything, lambda s: is_cheap(s.block, s.wanted))
AFFORDABLE_QR = CHEAP_QR._replace(applies=lambda s: is_affordable(s.block) and not s.adjoint)
