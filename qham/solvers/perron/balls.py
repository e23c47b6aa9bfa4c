"""The vector and its ratios in ball arithmetic, for small blocks that need over 30 digits."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
from flint import arb

from qham.arrays import Floats
from qham.numerics.balls import as_ball
from qham.runtime.precision import working_precision
from qham.solvers.perron.logarithms import Logs
from qham.solvers.perron.ratios import FLOAT_ROUNDING, RATIO_UNDERFLOW, Ratios
from qham.solvers.perron.tilted_block import TiltedBlock

# Enough to resolve the smallest float beside a rate of 10^30.
_RATIO_BITS = 1280
# Enough for a logarithm's whole part, and for a float of its rest.
_SHORT_BITS = 128


class BallVector:
    """The counterpart of `DoubleDoubleVector`. Its entries are exact, its ratios balls."""

    def __init__(self, block: TiltedBlock, s: float, logs: Floats) -> None:
        _, targets, channels = block.rows.edges()
        leaving = block.escapes.edges().channels.tolist()
        self._targets, self._spans = targets.tolist(), list(pairwise(block.rows.starts.tolist()))
        with working_precision(_RATIO_BITS):
            rates = {c: as_ball(block.exact_rate(c)) for c in set(leaving)}
            tilts = [(arb(s) * as_ball(step)).exp() for step in block.steps]
            tilted = {c: rate * tilts[block.kinds[c]] for c, rate in rates.items()}
            self._weights = [tilted[c] for c in channels.tolist()]
            self._escapes = [
                sum(rates[c] for c in leaving[first:last])
                for first, last in pairwise(block.escapes.starts.tolist())
            ]
            self._entries = [arb(1)] * block.size
        self.multiply(logs)

    def multiply(self, logs: Floats) -> None:
        with working_precision(_RATIO_BITS):
            changes = zip(self._entries, logs.tolist(), strict=True)
            self._entries = [(entry * arb(log).exp()).mid() for entry, log in changes]

    def logs(self) -> Floats:
        return self.split_logs().sum(axis=0)

    def split_logs(self) -> Logs:
        with working_precision(_RATIO_BITS):
            largest = max(self._entries)
            scaled = [(entry / largest).mid() for entry in self._entries]
        with working_precision(_SHORT_BITS):
            logs = [entry.log() for entry in scaled]
            wholes = [round(float(log)) for log in logs]
            rests = [float(log - whole) for log, whole in zip(logs, wholes, strict=True)]
        return np.array([wholes, rests])

    def ratios(self, estimate: Fraction) -> Ratios:
        states, jumps = [], []
        with working_precision(_RATIO_BITS):
            root = as_ball(estimate)
            flows = [
                w * self._entries[j] for w, j in zip(self._weights, self._targets, strict=True)
            ]
            totals = [sum(flows[first:last]) for first, last in self._spans]
            for total, entry, escape in zip(totals, self._entries, self._escapes, strict=True):
                rate = total / entry
                states.append((rate - escape - root, rate))
        with working_precision(_SHORT_BITS):
            for total, (first, last) in zip(totals, self._spans, strict=True):
                jumps += [float(flow / total) for flow in flows[first:last]]
            columns = [(float(ball), float(ball.rad()), float(rate.log())) for ball, rate in states]
        residuals, radii, log_totals = np.array(columns).T
        rounding = 2 * radii + FLOAT_ROUNDING * np.abs(residuals) + RATIO_UNDERFLOW
        residuals[np.isinf(residuals)] = 0
        return Ratios(residuals, rounding, log_totals, np.array(jumps))
