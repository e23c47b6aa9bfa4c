"""Newton's method on ln ψ and ln gap, which here is policy iteration (Howard 1960).

Both sides of the `equation` are convex in these, and linear far from the solution, so a start that
is wrong by hundreds of orders of magnitude costs only a few steps. Nothing rests on the steps:
`collatz_wielandt` judges the vector that they leave.
"""

import copy
import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from qham.errors import ArgumentError, ConvergenceError
from qham.runtime.progress import Progress
from qham.solvers.methods import Job, Method
from qham.solvers.perron.bicgstab_steps import BICGSTAB, PATIENT_BICGSTAB
from qham.solvers.perron.collatz_wielandt import LARGEST_FLOAT, Goal, Trial
from qham.solvers.perron.equation import Equation, RoughSolver, Step, rough_step
from qham.solvers.perron.gth_steps import AFFORDABLE_GTH, CHEAP_GTH, MODEST_GTH, GthSteps
from qham.solvers.perron.multilevel_steps import AGGREGATION, ALGEBRAIC, AggregatedSteps
from qham.solvers.perron.ratios import LOG_2, DoubleDoubleVector
from qham.solvers.perron.sweeps import level_cliffs

#: For the steps. Each gets a `TiltedBlock`.
METHODS: tuple[Method[GthSteps | RoughSolver], ...] = (
    CHEAP_GTH,
    BICGSTAB,
    ALGEBRAIC,
    MODEST_GTH,
    AGGREGATION,
    AFFORDABLE_GTH,
    PATIENT_BICGSTAB,
)

#: This leaves room for the sums that the ratios form with it.
LARGEST_ESTIMATE = LARGEST_FLOAT / 2**40

# The counts of steps, and the damping, are by trial on rates over 12 orders of magnitude. Fewer
# steps refuse chains that would converge, and more delay a refusal. A step has stalled if it halves
# neither the width nor the worst defect; all counts but the first are of such steps in a row.
_MOST_NEWTON_STEPS, _MOST_STALLED = 600, 192
_INVERSE_ITERATION_EVERY, _INVERSE_ITERATIONS = 5, 3
# The discount is the damping times the worst defect. Where the Doob chain has all but fallen into
# pieces, it lets each settle, but hinders their weighing against each other. So in each period of a
# stall it is kept for some steps and then fades. After the first period the method gives way.
_DAMPING, _DAMPED_STEPS, _DAMPING_PERIOD = 1 / 300, 8, 48
# Below this, rounding in the slowest modes would grow from step to step.
_LEAST_DISCOUNT = 1e-30
# The longest step in ln ψ at a small tilt: twice the range of floats.
_LONGEST_LOG_STEP = 3000.0
# No float can tell a smaller gap from zero, or hold a larger one.
_LOG_GAPS = (-2000, 710)


class Newton:
    """Improves a trial in place."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self._damping = trial, _DAMPING
        self.tried: list[str] = []
        self._bold = True
        self._longest = _LONGEST_LOG_STEP + 100 * (abs(trial.s) * trial.block.longest_step)

    def improve(self, goal: Goal) -> None:
        """Step until the trial is settled, or the steps stop making headway."""
        trial, generator = self.trial, self.trial.block.generator
        width, worst, stalled = math.inf, math.inf, 0
        with Progress(f"λ({trial.s:g})") as progress:
            for _ in range(_MOST_NEWTON_STEPS):
                allowed = goal.width(trial.root)
                if trial.is_settled(allowed):
                    return
                if (stalled + 1) % _INVERSE_ITERATION_EVERY == 0 and self._finish(allowed):
                    continue
                equation = Equation.at(trial)
                if trial.estimate == LARGEST_ESTIMATE and generator.min(equation.defects) > 0:
                    raise ArgumentError(f"λ({trial.s:g}) is beyond the range of floats; lower |s|")
                stalled += 1
                if trial.width < width / 2 or equation.worst < worst / 2:
                    width, worst, stalled = min(trial.width, width), min(equation.worst, worst), 0
                if stalled > _MOST_STALLED or not self._advance(equation, allowed, stalled):
                    return
                progress.advance()

    def start_again_warily(self) -> None:
        """From a flat vector, with all the damping and no sweeps."""
        trial, self._bold, self._damping = self.trial, False, _DAMPING
        flat = DoubleDoubleVector(trial.block, trial.s, np.zeros(trial.block.size))
        trial.update(flat, Fraction())

    @cached_property
    def _job(self) -> Job[GthSteps | RoughSolver]:
        block = self.trial.block
        methods = block.generator.methods.get("newton", METHODS)
        return Job(f"Newton's steps for {block.name}", methods, block, tried=self.tried)

    @cached_property
    def _solver(self) -> GthSteps | RoughSolver:
        return self._job.propose()

    def _give_way(self, reason: str) -> bool:
        """Turn to the next method, if there is one. None can succeed where elimination fails."""
        if isinstance(self._solver, GthSteps):
            return False
        try:
            self._job.give_way(f"at s = {self.trial.s:g}, {reason}")
            self._solver = self._job.propose()
        except ConvergenceError:
            return False
        return True

    def _advance(self, equation: Equation, allowed: float, stalled: int) -> bool:
        """Take one step, or return False if there is none to take."""
        if stalled and stalled % _DAMPING_PERIOD == 0:
            self._damping = _DAMPING
        elif stalled % _DAMPING_PERIOD > _DAMPED_STEPS:
            self._damping /= 100
        if stalled == _DAMPING_PERIOD:
            self._give_way(f"{stalled} steps did not halve the error")
        while not (step := self._step(equation, allowed)):
            if not self._give_way("it did not halve the residual"):
                had_faded, self._damping = self._damping < _DAMPING, _DAMPING
                return had_faded
        self._take(step, equation)
        return True

    def _step(self, equation: Equation, allowed: float) -> Step | None:
        damping = self._damping
        if self._bold and isinstance(self._solver, GthSteps | AggregatedSteps):
            # These see every well, and a discount above its rate of escape would hide it.
            damping *= min(equation.worst, 1) ** 2
        discount = _discount(equation, damping)
        if isinstance(self._solver, GthSteps):
            return self._solver.step(equation, discount)
        return rough_step(self._solver, self.trial, equation, discount, allowed)

    def _finish(self, allowed: float) -> bool:
        """Try to reach the width `allowed` by inverse iteration, and go back if it falls short."""
        trial, solver = self.trial, self._solver
        if not isinstance(solver, GthSteps):
            return False
        before = copy.copy(trial.vector), trial.estimate
        for _ in range(_INVERSE_ITERATIONS):
            equation = Equation.at(trial)
            if not (step := solver.inverse_iteration(equation, _discount(equation), allowed)):
                break
            self._take(step, equation)
            if trial.width <= allowed:
                return True
        trial.update(*before)
        return False

    def _take(self, step: Step, equation: Equation) -> None:
        trial, (delta, gamma), floor = self.trial, step, self.trial.block.floor
        # By convexity, neither shortening a step nor raising it to a floor lowers the least ratio.
        delta /= max(1, trial.block.generator.max(delta) / self._longest)
        np.maximum(delta, -self._longest, out=delta)
        lowest, highest = (end - equation.log_gap for end in _LOG_GAPS)
        gamma = min(max(gamma, lowest), highest)
        if self._bold and trial.block.generator.whole:
            defects = equation.defects - equation.rise(gamma)
            level_cliffs(trial.block.rows, equation.jumps, defects, delta)
        trial.vector.multiply(delta)
        gap = (trial.estimate - floor) * _exp(gamma)
        trial.update(trial.vector, min(floor + gap, LARGEST_ESTIMATE))


def _discount(equation: Equation, damping: float = _DAMPING) -> float:
    return max(damping * min(equation.worst, 1), _LEAST_DISCOUNT)


def _exp(log: float) -> Fraction:
    """e^log, which may lie beyond floats, or closer to 1 than they can tell."""
    power = round(log / LOG_2)
    return (1 + Fraction(math.expm1(log - power * LOG_2))) * Fraction(2) ** power
