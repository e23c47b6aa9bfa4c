"""Logarithms as a whole number and a small rest, so that large ones subtract without rounding.

One float holds ln ψ = 10⁶ only to 10⁻¹⁰, which is then the relative error of ψ.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from qham.arrays import Floats, Integers

#: An array whose first axis holds the whole part and the rest. The logarithm of 0 is (−∞, 0).
Logs = NDArray[np.float64]

#: ln 2 = Σ 1/(k·2^k), to 128 bits.
LN_2 = sum((Fraction(1, k << k) for k in range(1, 128)), Fraction())


def split(numbers: Iterable[Fraction]) -> Logs:
    parts = [(round(number), float(number - round(number))) for number in numbers]
    return np.array(parts, dtype=float).reshape(-1, 2).T


def multiples(counts: Integers, unit: Fraction) -> Logs:
    distinct, places = np.unique(counts, return_inverse=True)
    return split(Fraction(count) * unit for count in distinct.tolist())[:, places]


def exp(logs: Logs, factors: Floats | float = 1.0) -> Floats:
    """factors·e^logs. In halves, since e^logs may lie beyond floats when the result does not."""
    half = np.exp(logs[0] / 2)
    return factors * half * np.exp(logs[1]) * half


def log_of_sum(logs: Logs) -> Logs:
    """ln Σ e^logs, as a column. The terms are positive, and are added without rounding."""
    top = logs[0].max()
    total = math.fsum(exp(logs - [[top], [0]]))
    whole = round(math.log(total))
    return np.array([[top + whole], [math.log(total * math.exp(-whole))]])
