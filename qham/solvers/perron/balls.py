"""The vector and its ratios in ball arithmetic, for small problems that need over 30 digits."""

from __future__ import annotations

from fractions import Fraction
from itertools import pairwise

import numpy as np
from flint import arb

from qham.arrays import Floats
from qham.numerics.balls import as_ball
from qham.runtime.precision import working_precision
from qham.solvers.perron.logarithms import Logs
from qham.solvers.perron.problem import Problem
from qham.solvers.perron.ratios import FLOAT_ROUNDING, UNDERFLOW, Ratios

# Enough to resolve the smallest float beside a rate of 10^30.
_BITS = 1280
# Enough for a logarithm's whole part, and for a float of its rest.
_LOG_BITS = 128


class BallVector:
    """The counterpart of `PairVector`. Its entries are exact, and its ratios carry their error."""

    def __init__(self, problem: Problem, s: float, logs: Floats) -> None:
        _, targets, channels = problem.rows.edges()
        leaving = problem.escapes.edges().channels.tolist()
        self._targets, self._spans = targets.tolist(), list(pairwise(problem.rows.starts.tolist()))
        with working_precision(_BITS):
            rates = {c: as_ball(problem.exact_rate(c)) for c in set(leaving)}
            tilts = [(arb(s) * as_ball(step)).exp() for step in problem.steps]
            tilted = {c: rate * tilts[problem.kinds[c]] for c, rate in rates.items()}
            self._weights = [tilted[c] for c in channels.tolist()]
            self._escapes = [
                sum(rates[c] for c in leaving[first:last])
                for first, last in pairwise(problem.escapes.starts.tolist())
            ]
            self._entries = [arb(1)] * problem.size
        self.multiply(logs)

    def multiply(self, logs: Floats) -> None:
        with working_precision(_BITS):
            changes = zip(self._entries, logs.tolist(), strict=True)
            self._entries = [(entry * arb(log).exp()).mid() for entry, log in changes]

    def logs(self) -> Floats:
        return self.split_logs().sum(axis=0)

    def split_logs(self) -> Logs:
        with working_precision(_BITS):
            largest = max(self._entries)
            shares = [(entry / largest).mid() for entry in self._entries]
        with working_precision(_LOG_BITS):
            logs = [share.log() for share in shares]
            wholes = [round(float(log)) for log in logs]
            rests = [float(log - whole) for log, whole in zip(logs, wholes, strict=True)]
        return np.array([wholes, rests])

    def ratios(self, estimate: Fraction) -> Ratios:
        states, jumps = [], []
        with working_precision(_BITS):
            root = as_ball(estimate)
            flows = [
                w * self._entries[j] for w, j in zip(self._weights, self._targets, strict=True)
            ]
            totals = [sum(flows[first:last]) for first, last in self._spans]
            for total, entry, escape in zip(totals, self._entries, self._escapes, strict=True):
                rate = total / entry
                states.append((rate - escape - root, rate))
        with working_precision(_LOG_BITS):
            for total, (first, last) in zip(totals, self._spans, strict=True):
                jumps += [float(flow / total) for flow in flows[first:last]]
            columns = [(float(ball), float(ball.rad()), float(rate.log())) for ball, rate in states]
        residuals, radii, log_totals = np.array(columns).T
        rounding = 2 * radii + FLOAT_ROUNDING * np.abs(residuals) + UNDERFLOW
        residuals[np.isinf(residuals)] = 0
        return Ratios(residuals, rounding, log_totals, np.array(jumps))
