"""Van der Vorst's BiCGStab, with threaded vector steps that allocate nothing."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qham.runtime.kernels import kernel
from qham.runtime.progress import Progress
from qham.runtime.threads import over_spans
from qham.solvers.sweeps import Vector

VECTORS = 6

_PATIENCE = 60
_MOST_STEPS = 20_000
# Sleijpen and van der Vorst's least cosine, which keeps a complex spectrum from stalling the steps.
_LEAST_COSINE = 0.7


def bicgstab(
    apply: Callable[[Vector, Vector], None], right_side: Vector, tolerance: float
) -> tuple[Vector, float, int]:
    """An approximate solution, its true residual relative to the right side, and the steps taken.

    `apply(vector, out)` is the product. The steps end early if they stop making headway.
    """
    solution = np.zeros_like(right_side)
    residual, direction = right_side.copy(), right_side.copy()
    image, second_image = np.empty_like(right_side), np.empty_like(right_side)
    start, rho = _products(residual, right_side)
    best, best_step, step = start, 0, 0
    with Progress("solving") as progress:
        while step < min(2 * best_step + _PATIENCE, _MOST_STEPS):
            step += 1
            apply(direction, image)
            alpha = _ratio(rho, _products(image, right_side)[1])
            norm, _ = _advance(solution, direction, residual, image, alpha, right_side)
            if not (alpha and norm > tolerance**2 * start):
                break
            apply(residual, second_image)
            length, overlap = _products(second_image, residual)
            least = _LEAST_COSINE * math.sqrt(length * norm)
            omega = _ratio(math.copysign(max(abs(overlap), least), overlap), length)
            norm, new_rho = _advance(solution, residual, residual, second_image, omega, right_side)
            if not (omega and norm > tolerance**2 * start):
                break
            _turn(direction, residual, image, _ratio(new_rho * alpha, rho * omega), omega)
            rho = new_rho
            if norm < best / 2:
                best, best_step = norm, step
            progress.advance()
    apply(solution, image)
    with np.errstate(invalid="ignore", over="ignore"):
        image -= right_side
    return solution, math.sqrt(_products(image, image)[0] / start), step


def _ratio(numerator: float, denominator: float) -> float:
    """Zero where the quotient is not finite, which ends the steps."""
    quotient = numerator / denominator if denominator else 0.0
    return quotient if math.isfinite(quotient) else 0.0


def _products(vector: Vector, other: Vector) -> tuple[float, float]:
    """vector·vector and vector·other."""
    parts = over_spans(lambda a, b: _two_products(vector[a:b], other[a:b]), len(vector))
    return sum(part[0] for part in parts), sum(part[1] for part in parts)


def _advance(
    solution: Vector, along: Vector, residual: Vector, image: Vector, length: float, shadow: Vector
) -> tuple[float, float]:
    """Step along a direction, and return the new residual's `_products` with the shadow."""

    def advance(a: int, b: int) -> tuple[float, float]:
        _add_multiple(solution[a:b], length, along[a:b])
        _add_multiple(residual[a:b], -length, image[a:b])
        return _two_products(residual[a:b], shadow[a:b])

    parts = over_spans(advance, len(solution))
    return sum(part[0] for part in parts), sum(part[1] for part in parts)


def _turn(direction: Vector, residual: Vector, image: Vector, beta: float, omega: float) -> None:
    over_spans(
        lambda a, b: _new_direction(direction[a:b], residual[a:b], image[a:b], beta, omega),
        len(direction),
    )


@kernel
def _two_products(vector: Vector, other: Vector) -> tuple[float, float]:
    square = product = 0.0
    for i in range(len(vector)):
        value = np.float64(vector[i])
        square += value * value
        product += value * other[i]
    return square, product


@kernel
def _add_multiple(vector: Vector, factor: float, other: Vector) -> None:
    for i in range(len(vector)):
        vector[i] += factor * other[i]


@kernel
def _new_direction(
    direction: Vector, residual: Vector, image: Vector, beta: float, omega: float
) -> None:
    for i in range(len(direction)):
        direction[i] = residual[i] + beta * (direction[i] - omega * image[i])
