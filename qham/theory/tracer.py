"""Closed forms for a tagged rod on a finite ring, where all rods have the same rates.

D for p ≠ q is due to Derrida and Mallick (1997), in the form of Prolhac and Mallick (2008). Lengths
enter only through the number of holes, so `ell` may be the mean of several.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from qham.arguments import as_float, as_integer, as_number, as_rate, is_symbolic, to_fmpq, to_sympy
from qham.errors import ArgumentError, TooLargeError
from qham.messages import format_count
from qham.runtime.memory import require_memory
from qham.runtime.progress import with_progress
from qham.theory.values import taking_symbols, total_length

# The exact D has about min(N, M)² digits.
_MOST_EXACT_TERMS = 2000
# The sum reaches its limit to every digit long before a size is this, or the bias its inverse.
_VAST = 1e100


@taking_symbols
def tracer_velocity(
    L: int, N: int, ell: Any = 1, p: Any = 1, q: Any = 0, *, exact: bool = False
) -> Any:
    """v = lim d⟨x⟩/dt = (p − q)·M/(K − 1), with M holes and K = M + N.

    >>> tracer_velocity(L=12, N=4, ell=2, p=0.7, q=0.3, exact=True)
    8/35
    """
    rods, holes, p, q = _checked(L, N, ell, p, q, exact)
    v = (p - q) * Fraction(holes, max(1, holes + rods - 1))
    return v if is_symbolic(v) else as_float("v", v)


@with_progress
@taking_symbols
def tracer_diffusion(
    L: int, N: int, ell: Any = 1, p: Any = 1, q: Any = 0, *, exact: bool = False
) -> Any:
    """D = lim d Var(x)/dt, with no factor ½.

    >>> tracer_diffusion(L=12, N=4, ell=2, p=0.7, q=0.3, exact=True)
    74908527/491133125
    """
    rods, holes, p, q = _checked(L, N, ell, p, q, exact)
    K = rods + holes
    if p == q or not holes:
        D = p * Fraction(2 * holes, rods * max(1, K - 1))
        return D if is_symbolic(D) else as_float("D", D)
    prefactor = Fraction(2 * K, (K - 1) * rods**2)
    if not is_symbolic(p):
        bias = float(abs(p - q) / (p + q))
        return as_float("D", prefactor * (p + q) * Fraction(_float_sum(rods, holes, bias)))
    if p.is_Rational and q.is_Rational:
        from sympy import Rational

        D = _exact_sum(rods, holes, to_fmpq(p), to_fmpq(q)) * to_fmpq(prefactor)
        return Rational.from_coprime_ints(int(D.p), int(D.q))
    return (prefactor * _exact_sum(rods, holes, p, q)).factor()


def _checked(L: Any, N: Any, ell: Any, p: Any, q: Any, exact: bool) -> tuple[int, int, Any, Any]:
    """The rods, the holes and the rates: SymPy values for an exact result, or else fractions."""
    sites, rods, length = (
        as_integer("L", L, minimum=1),
        as_integer("N", N, minimum=1),
        as_number("ell", ell),
    )
    if is_symbolic(length) or length < 1 or (covered := total_length(rods, length)) is None:
        raise ArgumentError(f"ell must be a length, or the mean of N = {rods} lengths, not {ell}")
    if (holes := sites - covered) < 0:
        raise ArgumentError(f"N = {rods} rods of length ell = {ell} do not fit on L = {sites}")
    p, q = as_rate("p", p), as_rate("q", q)
    convert = to_sympy if exact or is_symbolic(p) or is_symbolic(q) else Fraction
    return rods, holes, convert(p), convert(q)


def _exact_sum(N: int, M: int, p: Any, q: Any) -> Any:
    """(p − q)·Σ k²·C(K, N+k)·C(K, N−k)/C(K, N)²·(pᵏ + qᵏ)/(pᵏ − qᵏ), in the field of p and q."""
    if min(N, M) > _MOST_EXACT_TERMS:
        raise TooLargeError(
            f"the exact D for {N:,} rods and {M:,} holes has millions of digits; work in floats"
        )
    terms, weight = [], p**0
    for k in range(1, min(N, M) + 1):
        weight = weight * ((M - k + 1) * (N - k + 1)) / ((N + k) * (M + k))
        terms.append(k * k * weight * (p**k + q**k) / (p**k - q**k))
    # Added in pairs, so that long fractions meet only near the end.
    while len(terms) > 1:
        terms = [sum(terms[i : i + 2]) for i in range(0, len(terms), 2)]
    return (p - q) * terms[0]


def _float_sum(N: int, M: int, bias: float) -> float:
    """The same sum over p + q. Its terms are positive, and fall off as exp(−k²K/(NM))."""
    count = min(N, M, 40 + math.isqrt(60 * N * M // (N + M)))
    require_memory(48 * count, f"the closed form for {format_count(N)} rods")
    k = np.arange(1.0, count + 1)
    # The ratios are close to 1, so their logarithms keep more digits than they would themselves.
    steps = sum(np.log1p((1 - 2 * k) / (min(size, _VAST) + k)) for size in (N, M))
    # (pᵏ + qᵏ)/(pᵏ − qᵏ) = coth(k·artanh(bias)), which keeps its digits as p approaches q.
    bias = max(bias, 1 / _VAST)
    factors = bias / np.tanh(k * math.atanh(bias)) if bias < 1 else 1
    return float(np.sum(k * k * np.exp(np.cumsum(steps)) * factors))
