"""A positive vector ψ, and its ratios (−H(s)ᵀψ)_i / ψ_i, to about 30 digits.

An entry is 2^exponent·(1 + offset), with a double-double offset. The exponent lets ψ span far
more than floats hold. The offset keeps the digits of ψ − 1, which is all that matters at a tiny s.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import arb

from qham.arrays import DoubleDoubles, Floats, Integers, Words
from qham.generator.rows import Rows, entry, row
from qham.numerics import double_double
from qham.numerics.balls import as_ball
from qham.numerics.double_double import dd_product, dd_sum
from qham.runtime.kernels import inlined, kernel
from qham.runtime.precision import working_precision
from qham.runtime.threads import in_threads, spans
from qham.solvers.perron.logarithms import LN_2, Logs, multiples
from qham.solvers.perron.tilted_block import TiltedBlock

LOG_2 = math.log(2)
#: Covers the rounding of a residual to one float, and what underflow can take from it.
FLOAT_ROUNDING, RATIO_UNDERFLOW = 2.0**-50, 1e-321
#: The greatest |s·step|: far beyond any use, and within what `_TILT_BITS` allows for.
LARGEST_TILT = 1e6

# With u = 2⁻⁵³, a term is right to 27u² and its small part is below 6u, each times the term's size.
# Adding n in double-double leaves at most (0.71n² + 12n + 71)·u² of the sum of those sizes, if
# every rounding is the worst. That is below 2u²·(n + 8)².
_RATIO_ROUNDING = 2.0**-105
# A product that underflows is off by 2⁻¹⁰⁷⁵ whatever its size, and a rate or a power of two may
# then multiply that. A term of this size, times those factors, allows for twenty such errors.
_LEAST_TERM = 2.0**-972
# A double-double's 106 bits, the 20 that the largest tilt loses to its power of two, and a margin.
_TILT_BITS = 200
# Enough work to hide the cost of handing it to a thread.
_ROWS_PER_THREAD = 2**14
# 2 to this power, or to minus it, is beyond the floats.
_MOST_POWER = 1100
# 2^(k/2) in two factors, so that each is a float.
_HALF_POWERS = np.ldexp(1.0, np.arange(-_MOST_POWER, _MOST_POWER + 1) // 2)


class Ratios(NamedTuple):
    """For each state: its ratio less the estimate of λ, a bound on that number's rounding, and the
    logarithm of its total rate in the Doob chain. For each entry: its jump probability."""

    residuals: Floats
    rounding: Floats
    log_totals: Floats
    jumps: Floats


class DoubleDoubleVector:
    """ψ = e^logs for the tilt s."""

    def __init__(self, block: TiltedBlock, s: float, logs: Floats) -> None:
        self._block = block
        self.exponents = np.zeros(block.extent, dtype=np.int64)
        self.offsets = np.zeros((block.extent, 2))
        self.multiply(logs)
        self._tilts = _tilts([Fraction(s) * step for step in block.steps])
        self._jumps = np.empty(len(block.rows.entries))

    def multiply(self, logs: Floats) -> None:
        """ψ ← ψ·e^logs. A shallow copy made earlier keeps its entries."""
        self.exponents, self.offsets = self.exponents.copy(), self.offsets.copy()
        _multiply(self.exponents, self.offsets, logs)
        self._block.generator.update_ghosts(self.exponents)
        self._block.generator.update_ghosts(self.offsets)

    def logs(self) -> Floats:
        """ln ψ, less a constant that makes the largest entry small."""
        size, top = self._block.size, self._block.generator.max(self.exponents)
        return LOG_2 * (self.exponents[:size] - top) + np.log1p(self.offsets[:size, 0])

    def split_logs(self) -> Logs:
        """ln ψ with all its digits, for a block on one process."""
        logs = multiples(self.exponents, LN_2)
        logs[1] += np.log1p(self.offsets[:, 0])
        return logs

    def ratios(self, estimate: Fraction) -> Ratios:
        """The next call overwrites `jumps`."""
        block = self._block
        residuals, rounding, log_totals = np.empty((3, block.size))
        ratios = Ratios(residuals, rounding, log_totals, self._jumps)
        (root,) = double_double.to_double_doubles([estimate])
        matrix = block.rows, block.table.dd_rates, block.kinds, self._tilts
        vector = self.exponents, self.offsets
        escapes = block.escapes.starts, block.escape_rates, block.closed
        tasks = spans(0, block.size, _ROWS_PER_THREAD)
        in_threads(lambda span: _evaluate(matrix, escapes, vector, root, span, ratios), tasks)
        return ratios


def _tilts(arguments: list[Fraction]) -> tuple[Integers, DoubleDoubles, DoubleDoubles]:
    """Each e^argument as a power of two and a factor, and that factor less one."""
    powers, tilts, gains = [], [], []
    with working_precision(_TILT_BITS):
        for argument in arguments:
            power = round(argument / LOG_2) if abs(argument) > 1 else 0
            rest = as_ball(argument) - power * arb.const_log2()
            powers.append(power)
            tilts.append((high := float(tilt := rest.exp()), float(tilt - high)))
            gains.append((high := float(gain := rest.expm1()), float(gain - high)))
    return np.array(powers, dtype=np.int64), np.reshape(tilts, (-1, 2)), np.reshape(gains, (-1, 2))


@inlined
def _scaled(value: float, power: int) -> float:
    """value·2^power, without the cost of a call to ldexp."""
    place = np.uint64(min(max(power, -_MOST_POWER), _MOST_POWER - 1) + _MOST_POWER)
    return value * _HALF_POWERS[place] * _HALF_POWERS[place + np.uint64(1)]


@kernel
def _multiply(exponents: Integers, offsets: DoubleDoubles, logs: Floats) -> None:
    for i in range(len(logs)):
        power = int(np.rint((logs[i] + math.log1p(offsets[i, 0])) / LOG_2))
        gain = math.expm1(logs[i] - power * LOG_2)
        high, low = dd_product(offsets[i, 0], offsets[i, 1], gain, 0.0)
        high, low = dd_sum(high, low, gain, 0.0)
        high, low = dd_sum(high, low, offsets[i, 0], offsets[i, 1])
        offsets[i, 0], offsets[i, 1] = dd_sum(high, 0.0, low, 0.0)
        exponents[i] += power


@kernel
def _evaluate(
    matrix: tuple[Rows, DoubleDoubles, Integers, tuple[Integers, DoubleDoubles, DoubleDoubles]],
    escapes: tuple[Words, DoubleDoubles, bool],
    vector: tuple[Integers, DoubleDoubles],
    root: Floats,
    span: tuple[int, int],
    ratios: Ratios,
) -> None:
    """`own` sums the terms that multiply ψ_i, `rest` the others, and `terms` the sizes of all."""
    rows, rates, kinds, (powers, tilts, gains) = matrix
    escape_starts, escape_rates, closed = escapes
    (exponents, offsets), (residuals, rounding, log_totals, jumps) = vector, ratios
    for i in range(np.uint64(span[0]), np.uint64(span[1])):
        top, count = -(2**62), np.int64(rows.starts[i + np.uint64(1)] - rows.starts[i])
        for k in row(rows, i):
            j, c = entry(rows, k)
            top = max(top, exponents[j] + powers[np.uint32(kinds[c])])
        own, own_low, terms = -root[0], -root[1], abs(root[0])
        terms += count * _scaled(_LEAST_TERM, max(top - exponents[i], 0))
        terms += _LEAST_TERM * escape_rates[i, 0]
        if not closed:
            own, own_low = dd_sum(own, own_low, -escape_rates[i, 0], -escape_rates[i, 1])
            terms += escape_rates[i, 0]
            count += np.int64(escape_starts[i + np.uint64(1)] - escape_starts[i])
        rest = rest_low = total = 0.0
        for k in row(rows, i):
            j, c = entry(rows, k)
            rate, rate_low, kind = rates[c, 0], rates[c, 1], np.uint32(kinds[c])
            tilted, tilted_low = dd_product(rate, rate_low, tilts[kind, 0], tilts[kind, 1])
            if closed and powers[kind] == 0 and exponents[j] == exponents[i]:
                # Differences keep the digits of a small change.
                gain, gain_low = dd_product(rate, rate_low, gains[kind, 0], gains[kind, 1])
                own, own_low = dd_sum(own, own_low, gain, gain_low)
                high, low = dd_sum(offsets[j, 0], offsets[j, 1], -offsets[i, 0], -offsets[i, 1])
                high, low = dd_product(tilted, tilted_low, high, low)
                terms += abs(gain) + tilted * (abs(offsets[j, 0]) + abs(offsets[i, 0]))
            else:
                if closed:
                    own, own_low = dd_sum(own, own_low, -rate, -rate_low)
                high, low = dd_sum(offsets[j, 0], offsets[j, 1], 1.0, 0.0)
                high, low = dd_product(tilted, tilted_low, high, low)
                power = exponents[j] + powers[kind] - exponents[i]
                high, low = _scaled(high, power), _scaled(low, power)
                # Below the reach of `_scaled`, the term is too large, but far within this rounding.
                terms += rate + high
            rest, rest_low = dd_sum(rest, rest_low, high, low)
            jumps[k] = _scaled(tilted * (1 + offsets[j, 0]), exponents[j] + powers[kind] - top)
            total += jumps[k]
        for k in row(rows, i):
            jumps[k] /= total

        mantissa, mantissa_low = dd_sum(offsets[i, 0], offsets[i, 1], 1.0, 0.0)
        high, low = dd_product(own, own_low, mantissa, mantissa_low)
        high, low = dd_sum(high, low, rest, rest_low)
        residual = (high + low) / mantissa
        if math.isfinite(residual) and top - exponents[i] < _MOST_POWER:
            residuals[i] = residual
            rounding[i] = _RATIO_ROUNDING * (count + 8) ** 2 * terms + RATIO_UNDERFLOW
            rounding[i] += FLOAT_ROUNDING * abs(residual)
        else:
            residuals[i], rounding[i] = 0.0, math.inf
        log_totals[i] = math.log(total / mantissa) + LOG_2 * (top - exponents[i])
