"""Krylov–Schur on (H − pole)⁻¹, for blocks that are cheap to factorize, however small their gap.

The inverse favours the eigenvalues nearest to the pole, and could hide one that decays slowly but
turns fast. So a run ends only when the whole region up to the cutoff is shown to be empty. It is
bounded: by Gershgorin's theorem |Im z|² ≤ 2·fastest·Re z, and by Bendixson's |Im z| ≤ a constant.

The pole follows the Ritz values. It goes close to those that are wanted. To clear a region of
height h, with the next eigenvalue at δ beyond it, it goes back by √(δ·h): then both ends of the
region take about (h/δ)^¼ steps for each digit.
"""

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from qham.arrays import Floats, Numbers
from qham.numerics.arnoldi import KrylovSchur
from qham.solvers.methods import Method, Rejected
from qham.solvers.spectrum.block import MomentumBlock
from qham.solvers.spectrum.dense import most_krylov_steps
from qham.solvers.spectrum.pseudospectrum import RitzProbe
from qham.solvers.spectrum.scaling import resolvent_balancing
from qham.solvers.spectrum.subspace import InvariantSubspace

# Relative to the fastest rate: the first guess at the gap, and the least distance of a pole.
_FIRST_DISTANCE, _LEAST_DISTANCE = 1e-6, 1e-11
# By trial: the steps before Ritz values may move the pole, the factor by which its distance may be
# off, and the moves in one run.
_FIRST_LOOK, _SLACK, _MOST_MOVES = 12, 6, 6
# An eigenvalue that is this much nearer to the pole than another swamps it with rounding errors.
_MOST_DOMINANCE = 50
_NEIGHBOURS = 3  # A Krylov space soon sets apart this many close eigenvalues.
# Of the way from the cutoff to the next Ritz value. More gives smaller errors in more steps.
_PART_CLEARED, _PART_CLEARED_IF_HERMITIAN = 0.25, 0.9
_MOST_CLEARING_STEPS = 300  # By trial: after these, the nearest eigenvalue is locked.
_EXTRA_ROOM = 100  # A solve costs more than a longer basis, and a restart can spoil the clearing.
_POINTS_A_SIDE = 200  # Of a region, besides those nearest to a Ritz value.
_PROBED = 8  # Later Ritz values are too rough to say anything.
# By trial: the poles of a survey, the balancings at each, the change in a Ritz value that ends it,
# and how near to that value the next pole goes.
_MOST_SURVEYS, _BALANCINGS, _SETTLED, _NEARLY = 24, 4, 1e-5, 0.995
# By trial: that value recedes with each balancing, so the pole leads it by this many of its steps.
_OVERSHOOT = 2
_NAME = "Krylov–Schur after shift and invert"


class Aim(NamedTuple):
    """The pole should lie about `distance` below the real part `edge`."""

    edge: float
    distance: float

    def suits(self, pole: float, locked: Numbers) -> bool:
        near = self.distance / _SLACK <= self.edge - pole <= self.distance * _SLACK
        clearance = np.abs(locked - pole).min(initial=math.inf)
        return bool(near and clearance * _SLACK >= self.edge - pole)

    def pole(self, known: list[float], locked: Numbers) -> float:
        """One that has been factorized, if that will do."""
        new = [self.edge - factor * self.distance for factor in (1, 2, 0.5, 3, 4, 5)]
        return next((pole for pole in known[::-1] + new if self.suits(pole, locked)), new[0])


class Run:
    """A Krylov space of the inverse at one pole, with its Ritz values ranked by real part."""

    def __init__(self, subspace: InvariantSubspace, aim: Aim, count: int) -> None:
        self._block, self._locked = subspace.block, _locked(subspace)
        self.pole = aim.pole(subspace.inverses.poles, self._locked)
        self._distance = aim.edge - self.pole
        inverse = subspace.inverses.at(self.pole, self._block, subspace.adjoint)
        # A bound method would make a cycle, which would keep the factors long after the run.
        merit = partial(_merit, self._block, self.pole, self._distance)
        self.space = KrylovSchur(inverse, subspace.rows, subspace.random, count, merit, _EXTRA_ROOM)
        self.probe = RitzProbe(self.space, self._block.fastest / self._distance)
        #: Whether no number of further steps would clear the region.
        self.blocked, self.steps = False, 0

    @property
    def values(self) -> Numbers:
        """The Ritz values as eigenvalues of the block."""
        return _eigenvalues(self.pole, self.space.values)

    def clear_up_to(self, cutoff: float) -> float | None:
        """A real part beyond the cutoff below which no other eigenvalue is likely, or None."""
        lowest = float(_levels(self._block, self.values).min())
        if lowest <= cutoff:
            return None
        part = _PART_CLEARED_IF_HERMITIAN if self._block.hermitian else _PART_CLEARED
        frontier = cutoff + part * min(lowest - cutoff, self._block.fastest)
        roots = _eigenvalues(self.pole, self.space.roots)
        if _levels(self._block, roots).min() <= frontier:
            self.blocked = True
            return None
        offsets = _outline(self._block, frontier, roots, self._distance) - self.pole
        if not self.space.excludes(1 / offsets[offsets != 0]):
            return None
        nearest = 1 / (frontier + 1j * self.values.imag[:_PROBED] - self.pole)
        self.blocked = self.probe.reaches(nearest)
        return None if self.blocked else frontier

    def is_accurate(self, count: int) -> bool:
        """Whether no eigenvalue near the pole drowns the first `count` Ritz values in rounding."""
        nearest = np.abs(np.append(self._locked, self.values) - self.pole).min()
        return bool(np.abs(self.values[:count] - self.pole).max() <= _MOST_DOMINANCE * nearest)

    def trusted(self, found: Numbers) -> tuple[Numbers, Floats]:
        """Converged rows and their errors, less any last ones that rounding may have made up.

        Once locked they would have to be checked. Left out, they need only stay beyond the cutoff.
        """
        errors = self._errors(len(found))
        sound = int(np.isinf(errors).argmax())
        if sound and (fewer := self.space.converged(sound)) is not None:
            return fewer, self._errors(len(fewer))
        return found, errors

    def _errors(self, count: int) -> Floats:
        """Estimates of how far the real parts of the first Ritz values may be too high."""
        offsets = self.values[:count] - self.pole
        lengths = np.abs(offsets)
        return lengths * self.probe.errors(count, lambda error: 1 / (offsets - error * lengths))


def _eigenvalues(pole: float, inverted: Numbers) -> Numbers:
    return pole + 1 / np.where(inverted == 0, 1e-100, inverted)


def _merit(block: MomentumBlock, pole: float, distance: float, inverted: Numbers) -> Floats:
    """It falls with the real part, as the modulus does on the real axis beyond the pole."""
    levels = _levels(block, _eigenvalues(pole, inverted))
    return np.exp(-np.arcsinh((levels - pole) / distance))


def _locked(subspace: InvariantSubspace) -> Numbers:
    """The eigenvalues found so far, by real part."""
    return np.sort_complex(subspace.values())


def _height(block: MomentumBlock, real: float) -> float:
    """No eigenvalue up to this real part has a larger imaginary part."""
    return min(block.largest_imaginary_part, math.sqrt(2 * block.fastest * max(real, 0)))


def _levels(block: MomentumBlock, values: Numbers) -> Floats:
    """The least cutoff whose region holds each value.

    That is the real part of any eigenvalue, but is high for a stray Ritz value where none can be.
    """
    margin = _LEAST_DISTANCE * block.fastest
    heights = np.abs(values.imag)
    levels = np.maximum(np.abs(values.real), heights**2 / (2 * block.fastest))
    return np.where(heights > 2 * block.largest_imaginary_part + margin, levels + heights, levels)


def _outline(block: MomentumBlock, frontier: float, roots: Numbers, scale: float) -> Numbers:
    """Points around the region up to the frontier, among them those nearest to the roots."""
    top = _height(block, frontier)
    steps = np.sinh(np.linspace(0, 1, _POINTS_A_SIDE) * math.asinh(1e3 * top / scale))
    heights = np.append(steps * scale / 1e3, np.minimum(np.abs(roots.imag), top))
    reals = np.append(np.linspace(0, frontier, _POINTS_A_SIDE), np.clip(roots.real, 0, frontier))
    upper = np.concatenate(
        [
            frontier + 1j * heights,
            heights**2 / (2 * block.fastest) + 1j * heights,
            reals + 1j * np.minimum(top, np.sqrt(2 * block.fastest * reals)),
        ]
    )
    return upper if block.real else np.append(upper, upper.conj())


def _aim(block: MomentumBlock, values: Numbers, count: int, cutoff: float) -> Aim:
    """For the first `count` of some rough eigenvalues, or to clear a region if that is 0."""
    levels, least = _levels(block, values), _LEAST_DISTANCE * block.fastest
    if count:
        distances = np.abs(values - (edge := float(levels[0])))
        reach = max(distances[:count].max(), np.sort(distances)[:_NEIGHBOURS][-1])
        return Aim(edge, max(least, float(reach) / 2))
    spacing = float(levels[:_NEIGHBOURS][-1]) - cutoff
    return Aim(cutoff, max(least, math.sqrt(spacing * max(spacing, _height(block, cutoff)))))


def _first_aim(subspace: InvariantSubspace, count: int, cutoff: float) -> Aim:
    """From what an earlier subspace has found, or else the latest pole, or else a guess."""
    block, inverses = subspace.block, subspace.inverses
    locked, first = _locked(subspace), _FIRST_DISTANCE * block.fastest
    edge = float(locked.real.max(initial=0)) if cutoff == math.inf else cutoff
    if len(pending := subspace.hints[len(locked) :]):
        edge = float(pending[0].real)
    below = [pole for pole in inverses.poles if pole < edge]
    return Aim(edge, edge - max(below) if below else max(2 * edge, first))


def _survey(subspace: InvariantSubspace) -> None:
    """Rescale until the lowest Ritz value is an eigenvalue, and not the edge of the pseudospectrum.

    Under a drift that edge lies far below the gap. Balancing the resolvent there pushes it back.
    """
    block, effort, inverses = subspace.block, subspace.effort, subspace.inverses
    pole, step = -_FIRST_DISTANCE * block.fastest, effort.step(inverses.solving_work, _FIRST_LOOK)
    for stage in range(_MOST_SURVEYS):
        before = block
        for _ in range(_BALANCINGS):
            effort.spend(4 * step, _NAME)
            sides = (inverses.at(pole, block, adjoint) for adjoint in (False, True))
            if (factors := resolvent_balancing(block.matrix, *sides)) is None:
                break
            block = block.rescaled(factors)
        if stage and block is before:
            break
        effort.spend(2 * _FIRST_LOOK * step, _NAME)
        space = KrylovSchur(inverses.at(pole, block, False), subspace.rows[:0], subspace.random, 1)
        edges = []
        for _ in range(2):
            space.grow(_FIRST_LOOK)
            effort.progress.advance(_FIRST_LOOK)
            values = pole + 1 / space.values[:_PROBED]
            if block.zeros and np.abs(values).min() < abs(pole) / 2:
                values = np.delete(values, np.abs(values).argmin())
            edges.append(float(np.abs(values.real).min(initial=block.fastest)))
        del space  # It holds the factors.
        subspace.hints = np.append(np.zeros(block.zeros), edges[1])
        if abs(edges[1] - edges[0]) <= _SETTLED * edges[1] or edges[1] < -pole:
            break
        pole = _NEARLY * edges[1] + _OVERSHOOT * max(0, edges[1] - pole)
        try:
            inverses.at(pole, block, False)
        except Rejected:  # Inside the spectrum, factors without pivoting may be inaccurate.
            pole = _NEARLY * edges[1]
    if block is not subspace.block:
        subspace.rescale(block)


def _extend(subspace: InvariantSubspace, count: int, cutoff: float) -> None:
    subspace.require_room(count, _EXTRA_ROOM)
    subspace.inverted = True
    if not subspace.inverses.plan:
        raise Rejected("its left eigenvalues were too sensitive")
    if not (subspace.block.hermitian or subspace.frontier or len(subspace.hints)):
        _survey(subspace)
    block, effort, inverses = subspace.block, subspace.effort, subspace.inverses
    run, moves, look = Run(subspace, _first_aim(subspace, count, cutoff), count), 0, _FIRST_LOOK
    subspace.stiff, locked = block.stiff, _locked(subspace)
    for steps in itertools.count(0, KrylovSchur.stride):
        if steps > most_krylov_steps(block):
            raise Rejected(f"the lowest eigenvalues did not converge in {steps} steps")
        space = run.space
        effort.spend(space.stride * effort.step(inverses.solving_work, space.size), _NAME)
        space.grow(space.stride)
        run.steps += space.stride
        effort.progress.advance(space.stride)
        if (frontier := run.clear_up_to(cutoff)) is not None:
            subspace.frontier = frontier
            return
        below = int((_levels(block, run.values) <= cutoff).sum())
        wanted = min(count, max(1, below))
        while wanted > 1 and not run.is_accurate(wanted):
            wanted -= 1
        # Those beyond the cutoff are worth locking only if they are in the way.
        due = below or run.blocked or run.steps > _MOST_CLEARING_STEPS
        if not due or (found := space.converged(wanted)) is None:
            found = subspace.rows[:0]
        if len(found) and (run.is_accurate(len(found)) or moves == _MOST_MOVES):
            found, errors = (found, None) if block.hermitian else run.trusted(found)
            if errors is not None and np.isinf(errors).any():
                inverses.doubt()
            subspace.lock(found, errors)
            return
        if (look := look - space.stride) <= 0 and moves < _MOST_MOVES:
            look, aim = 3 * _FIRST_LOOK, _aim(block, run.values, min(below, wanted), cutoff)
            if not aim.suits(run.pole, locked) or len(found):
                del run, space  # They hold the old factors.
                run, moves, look = Run(subspace, aim, count), moves + 1, _FIRST_LOOK
                continue
        if space.size == space.room:
            space.restart(wanted)


SHIFT_INVERT = Method(_NAME, _extend, lambda subspace: subspace.inverses.plan)
