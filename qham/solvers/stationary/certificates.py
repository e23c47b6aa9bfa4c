"""What any approximate stationary vector x can be shown to be, however it was found.

The bound is Dynkin's formula. Let τ(i) be the mean time from i to a chosen state. For |f| ≤ 1, the
solution of Hᵀg = f − ⟨f⟩ that vanishes there has |g| ≤ 2τ, and Σ x·(f − ⟨f⟩) = Σ g·H·x. So the
error of x/Σx in the 1-norm is at most 2·Σ τ·|H·x| / Σ x. A slow mode that a small residual would
hide makes τ large, so the bound cannot miss it.
"""

import math
import sys
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from qham.arrays import Floats
from qham.generator.kinds import ByKind
from qham.numerics import double_double
from qham.solvers.methods import Evidence, Rejected
from qham.solvers.stationary import residuals
from qham.solvers.stationary.weights import Weights

TOO_DEEP = "a well is too deep for a bound from the residual"
# Flows that differ by more than this times the greatest rate, far above rounding, do not balance.
_BALANCED = 1e-24
# Sums of such digits, each times a multiplicity, are exact in double-double and then in floats.
_DIGIT_BITS = 28
# A solve in single precision gains five digits of τ, so these rounds exhaust double-double.
_MOST_TIME_ROUNDS = 7


def residual_bound(weights: Weights, residual: Floats, rounding: float) -> Evidence:
    """The bound above. `rounding` bounds the residual's own error in the 1-norm."""
    generator, times = weights.generator, hitting_times(weights)
    weighted = generator.sum(np.einsum("i,i", times, np.abs(residual)))
    weighted += generator.max(times) * rounding
    error = abs(2 * float(weighted / weights.total()))
    return Evidence("bound", "in the 1-norm, the residual times mean hitting times", error)


def balances_exactly(weights: Weights) -> bool:
    """Test flat weights in integers, digit by digit: a slow rate may hide in any rounding."""
    generator, rates = weights.generator, weights.generator.table.unrounded
    if not generator.max_norm(weights.residual()[0]) <= _BALANCED * generator.table.weights.max():
        return False
    carry, digits = np.zeros(generator.size), np.zeros_like(weights.rates)
    for digit in _digits(rates):
        digits[:, 0] = digit
        carry += residuals.net_inflow(generator, digits, weights.values)[0]
        carry /= 2**_DIGIT_BITS
        if generator.any((carry != np.rint(carry)).any()):
            return False
    return not generator.any(carry.any())


def _digits(rates: ByKind[Any] | Floats) -> Iterator[Floats]:
    """The digits, from the lowest on, of integers that are proportional to the rates."""
    if isinstance(rates, ByKind):
        ratios = list(map(Fraction, rates.values))
        denominator = math.lcm(*(ratio.denominator for ratio in ratios))
        integers = [int(ratio * denominator) for ratio in ratios]
        for shift in range(0, max(integers).bit_length(), _DIGIT_BITS):
            yield np.array([(n >> shift) % 2**_DIGIT_BITS for n in integers], float)[rates.kinds]
        return
    mantissas, bits = np.frexp(rates)
    bits += sys.float_info.mant_dig - bits.min()
    for shift in range(0, bits.max(), _DIGIT_BITS):
        # A mantissa that is shifted this far has only zeros in the digit, and cannot overflow.
        places = (bits - shift).clip(0, sys.float_info.mant_dig + _DIGIT_BITS)
        yield np.floor(np.ldexp(mantissas, places)) % 2**_DIGIT_BITS


def hitting_times(weights: Weights) -> Floats:
    """Upper bounds on the mean time from each state to one likely state."""
    solver, attempts = weights.solver, Counter[str]()
    while weights.times is None:
        method, elimination, rough = solver.name, solver.elimination, math.isinf(weights.error)
        if rough and solver.deep_wells:
            raise Rejected(TOO_DEEP)
        weights.times = elimination.hitting_times() if elimination else _verified_times(weights)
        if weights.times is None:
            # Weights that are still too rough name an unlikely state, so each method tries twice.
            attempts[method] += 1
            if solver.name == method and attempts[method] > 1:
                solver.give_way("no bound was found on the slowest relaxation")
            if rough and not solver.elimination:
                weights.guess()
    return weights.times


def _verified_times(weights: Weights) -> Floats | None:
    """Any τ ≥ 0 with Hᵀτ ≥ 1 away from the target is a bound, so a rough solution will do."""
    generator, size = weights.generator, weights.generator.size
    target = generator.argmax(weights.values[:, 0])
    return_time = weights.total() / generator.sum(weights.values[target, 0].sum())
    kinds, factors = np.zeros(len(weights.rates), np.int32), np.array([[[1.0, 0.0]], [[0.0, 0.0]]])
    couplings = residuals.Couplings.of(weights.rates, kinds, factors)
    one = double_double.to_double_doubles([Fraction(0), Fraction(-1)])
    times, shortfall = np.zeros((1, generator.extent, 2)), np.ones(size)
    shortfall[target] = rounds = 0
    while not (worst := generator.max(shortfall)) < 0.5:
        if (rounds := rounds + 1) > _MOST_TIME_ROUNDS:
            return None
        # The target takes up the balance, which puts the right side in the range of Hᵀ.
        shortfall[target] = balance = -weights.mean(shortfall) * return_time
        correction = weights.solver.try_solve(shortfall, 0.3 / max(10, abs(balance)), False)
        if correction is None:
            return None
        double_double.add(times[0, :size], correction, generator.sum(correction[target].sum()))
        del correction
        generator.update_ghosts(times[0])
        residuals.series_residual(generator, couplings, one, times, weights.between, shortfall)
        shortfall[target] = 0
    found = np.abs(times[0, :size, 0])
    gross = 2 * generator.fastest_escape * generator.max(found)
    worst += double_double.sum_rounding(generator.longest_row) * gross
    return found / (1 - worst) if worst < 1 else None
