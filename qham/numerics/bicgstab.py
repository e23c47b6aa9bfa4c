"""BiCGStab (van der Vorst 1992), with threaded vector steps that allocate nothing.

A step goes along the direction p by α = ⟨r̂, r⟩/⟨r̂, Ap⟩, and then along the new residual r by the
ω that makes |r − ω·Ar| least. The next direction is r + β·(p − ω·Ap).

The shadow vector r̂ is a fixed pseudo-random sequence. It takes no memory, and it overlaps with
every mode, which the right side, often a single spike, does not.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qham.arrays import Vector
from qham.runtime.kernels import kernel, summing_kernel
from qham.runtime.progress import Progress
from qham.runtime.threads import over_spans

#: The solution, the residual, the direction, and the products with the last two.
BICGSTAB_VECTORS = 5

# Sleijpen and van der Vorst's (1995) value, which keeps a complex spectrum from stalling the steps.
_LEAST_COSINE = 0.7


class Effort(NamedTuple):
    """How many steps may pass with no headway, beyond those that made some, and how many in all."""

    patience: int
    most_steps: int


#: By trial: less patience gives up on chains that would converge, more delays the next method.
USUAL_EFFORT = Effort(60, 20_000)
#: Long thin chains and metastable ones stay on a plateau for hundreds of steps.
PATIENT_EFFORT = Effort(600, 20_000)


class Solution(NamedTuple):
    """A solution, the factor by which it shrank the true residual, and the steps that it took."""

    vector: Any
    gain: float
    steps: int


def bicgstab(
    apply: Callable[[Vector, Vector], None],
    right_side: Callable[[], Vector],
    tolerance: float,
    effort: Effort,
) -> Solution:
    """`apply(vector, out)` is the product. `right_side()` makes a new copy, so none is kept."""
    residual = right_side()
    start, _, _ = _measure(residual, residual)
    # In one block, which the allocator gives back to the system when it is freed.
    room = np.empty((3, len(residual)), residual.dtype)
    solution, steps = _iterate(apply, residual, room, tolerance, effort)
    # The residual that the steps carry along can drift from the true one.
    residual = room[0]
    apply(solution, residual)
    residual -= right_side()
    return Solution(solution, math.sqrt(_measure(residual, residual)[0] / start), steps)


def _iterate(
    apply: Callable[[Vector, Vector], None],
    residual: Vector,
    room: Vector,
    tolerance: float,
    effort: Effort,
) -> tuple[Vector, int]:
    """Step until the residual has shrunk by `tolerance`, or stops making headway."""
    solution, (direction, image, second_image) = np.zeros(len(residual), residual.dtype), room
    over_spans(lambda a, b: np.copyto(direction[a:b], residual[a:b]), len(residual))
    best, _, rho = _measure(residual, residual)
    goal, best_step, step = tolerance**2 * best, 0, 0
    with Progress("solving") as progress:
        while step < min(2 * best_step + effort.patience, effort.most_steps):
            step += 1
            apply(direction, image)
            _, _, shadow = _measure(image, image)
            alpha = _ratio(rho, shadow)
            norm, _, _ = _advance(solution, direction, residual, image, alpha)
            if not (alpha and norm > goal):
                break
            apply(residual, second_image)
            length, overlap, _ = _measure(second_image, residual)
            least = _LEAST_COSINE * math.sqrt(length * norm)
            omega = _ratio(math.copysign(max(abs(overlap), least), overlap), length)
            norm, _, new_rho = _advance(solution, residual, residual, second_image, omega)
            if not (omega and norm > goal):
                break
            _turn(direction, residual, image, _ratio(new_rho * alpha, rho * omega), omega)
            rho = new_rho
            if norm < best / 2:
                best, best_step = norm, step
            progress.advance()
    return solution, step


def _measure(vector: Vector, other: Vector) -> list[float]:
    """Inner products with itself, the other and the shadow, in an order that threads keep."""
    parts = over_spans(lambda a, b: _products(vector[a:b], other[a:b], a), len(vector))
    return list(map(sum, zip(*parts, strict=True)))


def _ratio(numerator: float, denominator: float) -> float:
    """Zero where the quotient is not finite, which ends the steps."""
    quotient = numerator / denominator if denominator else 0.0
    return quotient if math.isfinite(quotient) else 0.0


def _advance(
    solution: Vector, along: Vector, residual: Vector, image: Vector, length: float
) -> list[float]:
    """Step along a direction, and measure the new residual while it is in the cache."""

    def advance(a: int, b: int) -> tuple[float, float, float]:
        add_multiple(solution[a:b], length, along[a:b])
        add_multiple(residual[a:b], -length, image[a:b])
        return _products(residual[a:b], residual[a:b], a)

    return list(map(sum, zip(*over_spans(advance, len(solution)), strict=True)))


def _turn(direction: Vector, residual: Vector, image: Vector, beta: float, omega: float) -> None:
    over_spans(
        lambda a, b: _new_direction(direction[a:b], residual[a:b], image[a:b], beta, omega),
        len(direction),
    )


@summing_kernel
def _products(vector: Vector, other: Vector, first: int) -> tuple[float, float, float]:
    square = overlap = shadow = 0.0
    for i in range(len(vector)):
        value = np.float64(vector[i])
        square += value * value
        overlap += value * other[i]
        # The middle-square of a Weyl sequence.
        weyl = (first + i + 1) * 0x61C8864680B583EB
        shadow += value * np.int32(((weyl >> 32) * (weyl >> 32)) >> 16)
    return square, overlap, shadow


@kernel
def add_multiple(vector: Vector, factor: float, other: Vector) -> None:
    for i in range(len(vector)):
        vector[i] += factor * other[i]


@kernel
def _new_direction(
    direction: Vector, residual: Vector, image: Vector, beta: float, omega: float
) -> None:
    for i in range(len(direction)):
        direction[i] = residual[i] + beta * (direction[i] - omega * image[i])
