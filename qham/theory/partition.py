"""Partition functions of rods on a finite ring or closed segment."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qham.arguments import (
    BOUNDARIES,
    EPSILON,
    as_choice,
    as_integer,
    as_number,
    is_sequence,
    is_symbolic,
    to_sympy,
)
from qham.bases.basis import binomial
from qham.errors import ArgumentError, TooLargeError
from qham.messages import format_count
from qham.runtime.memory import require_memory
from qham.runtime.precision import working_precision
from qham.runtime.progress import with_progress
from qham.theory.values import Value, checked, formula, is_inexact, taking_symbols, total_length

_MOST_EXACT_TERMS = 100_000
# In floats ln Z_N is off by about ε·L·ln L. Above this, it is corrected in more digits.
_DOUBT_IGNORED = 2e-12
# Enough for ln L! at any L of 64 bits, with a float's digits after the point.
_LOG_BITS = 128
# A weight of e⁻⁴⁰ of the greatest may stay rough.
_UNLIKELY = 40


@taking_symbols
def partition_function(L: Value, N: Value, ell: Value = 1, *, boundary: str = "ring") -> Value:
    """Z_N, the ways to place N rods: C(K, N) on a closed segment, and (L/K)·C(K, N) on a ring.

    K = L − (ℓ−1)N. The counts are exact; an array holds them as Python integers. For unlike rods
    in a fixed order, give their mean length: a ring of N distinct rods has N·Z_N states.

    >>> partition_function(12, 4, ell=2), partition_function(12, 4, ell=2, boundary="closed")
    (105, 70)
    """
    ring = as_choice("boundary", boundary, BOUNDARIES) == "ring"
    if any(map(is_sequence, (L, N, ell))):
        return _for_each(partition_function, object, L, N, ell, boundary=boundary)
    L, N = _count_or_symbol("L", L, minimum=1), _count_or_symbol("N", N, minimum=0)
    checked(ell=ell)
    ell = as_number("ell", ell)
    if any(map(is_symbolic, (L, N, ell))):
        import sympy

        L, N, ell = map(to_sympy, (L, N, ell))
        K = L - (ell - 1) * N
        return (L / K if ring else 1) * sympy.binomial(K, N)
    if (covered := total_length(N, ell)) is None:
        raise ArgumentError(
            f"ell * N is the rods' total length and must be whole, but it is {float(ell * N):g}"
        )
    K = L - covered + N
    if K < N:
        return 0
    return (L if ring else K) * binomial(K, N) // K


@formula
@with_progress
def grand_partition_function(
    L: Value, fugacity: Value, ell: Value = 1, *, boundary: str = "ring"
) -> Value:
    """Z = Σ z^N Z_N, over every number of rods that fits.

    >>> import sympy
    >>> grand_partition_function(6, sympy.Symbol("z"), ell=2)
    2*z**3 + 9*z**2 + 6*z + 1
    """
    return _statistic(L, fugacity, ell, boundary=boundary, order=0)


@formula
@with_progress
def rod_number_mean(L: Value, fugacity: Value, ell: Value = 1, *, boundary: str = "ring") -> Value:
    """⟨N⟩ = z d ln Z/dz on L sites.

    >>> rod_number_mean(6, 1, ell=2)
    Fraction(5, 3)
    """
    return _statistic(L, fugacity, ell, boundary=boundary, order=1)


@formula
@with_progress
def rod_number_variance(
    L: Value, fugacity: Value, ell: Value = 1, *, boundary: str = "ring"
) -> Value:
    """⟨N²⟩ − ⟨N⟩² = z d⟨N⟩/dz on L sites. Divided by L, it tends to the compressibility."""
    return _statistic(L, fugacity, ell, boundary=boundary, order=2)


def _statistic(L: Value, fugacity: Value, ell: Value, *, boundary: str, order: int) -> Value:
    """Z, ⟨N⟩ or Var N, for order 0, 1 or 2."""
    as_choice("boundary", boundary, BOUNDARIES)
    if is_sequence(L) or is_sequence(ell):
        checked(L=L, fugacity=fugacity, ell=ell)
        fugacity = np.asarray(checked(fugacity=fugacity)[0], dtype=float)
        return _for_each(_statistic, float, L, fugacity, ell, boundary=boundary, order=order)
    L, ell = _count_or_symbol("L", L, minimum=1), _count_or_symbol("ell", ell, minimum=1)
    z = checked(fugacity=fugacity, L=L, ell=ell)[0]
    if is_inexact(z):
        return _in_floats(L, z, ell, boundary, order)
    total, first, second = _power_sums(L, z, ell, boundary)
    return (total, first / total, second / total - (first / total) ** 2)[order]


def _power_sums(L: Value, z: Value, ell: Value, boundary: str) -> list[Value]:
    """Σ N^k z^N Z_N for k = 0, 1, 2, exactly."""
    if is_symbolic(L) or is_symbolic(ell):
        import sympy

        N = sympy.Dummy("N", integer=True, nonnegative=True)
        term = z**N * partition_function(L, N, ell, boundary=boundary)
        return [sympy.Sum(N**k * term, (N, 0, sympy.floor(L / to_sympy(ell)))) for k in range(3)]
    if L // ell > _MOST_EXACT_TERMS:
        raise TooLargeError(
            f"an exact sum over up to {format_count(L // ell)} rods would take hours; "
            "give the fugacity as a float"
        )
    terms = [z**N * partition_function(L, N, ell, boundary=boundary) for N in range(L // ell + 1)]
    return [sum(N**k * term for N, term in enumerate(terms)) for k in range(3)]


def _in_floats(L: int, z: Value, ell: int, boundary: str, order: int) -> Value:
    """Through logarithms, because Z_N overflows from about a thousand sites.

    Each weight is taken relative to the greatest, so that the large parts cancel before rounding.
    """
    from scipy.special import gammaln, xlogy

    what = f"a sum over the rods on {format_count(L)} sites"
    require_memory(56 * (L // ell + 1) * np.size(z), what)
    N, z = np.arange(L // ell + 1), np.asarray(z)[..., None]
    K = L - (ell - 1) * N
    log_counts = gammaln(K + 1) - gammaln(N + 1) - gammaln(K - N + 1)
    if boundary == "ring":
        log_counts += np.log(L / K)
    rough = log_counts + xlogy(N, z)
    likeliest = rough.argmax(axis=-1)[..., None]
    offsets, corrections = N - likeliest, np.zeros(N.size)
    if (doubt := EPSILON * L * math.log(L)) > _DOUBT_IGNORED:
        # The neighbours carry the variance, however small their weights are.
        near = rough > rough.max(axis=-1, keepdims=True) - _UNLIKELY - 10 * doubt
        needed = np.flatnonzero((near | (abs(offsets) <= 1)).reshape(-1, N.size).any(axis=0))
        corrections[needed] = _log_count_errors(L, ell, boundary, needed, log_counts[needed])
    logs = log_counts - log_counts[likeliest] + (corrections - corrections[likeliest])
    weights = np.exp(logs + xlogy(offsets, z))
    total = weights.sum(axis=-1, keepdims=True)
    if order == 0:
        largest = log_counts[likeliest] + corrections[likeliest] + xlogy(likeliest, z)
        return (np.exp(largest) * total)[..., 0]
    shift = (weights * offsets).sum(axis=-1, keepdims=True) / total
    if order == 1:
        return (likeliest + shift)[..., 0]
    return (weights * (offsets - shift) ** 2 / total).sum(axis=-1)


def _log_count_errors(L: int, ell: int, boundary: str, numbers: Any, rough: Any) -> list[float]:
    """ln Z_N less its rough value, for each of some numbers of rods."""
    from flint import arb

    errors = []
    with working_precision(_LOG_BITS):
        for N, value in zip(numbers.tolist(), rough.tolist(), strict=True):
            K = L - (ell - 1) * N
            exact = arb(K + 1).lgamma() - arb(N + 1).lgamma() - arb(K - N + 1).lgamma()
            errors.append(float(exact + (arb(L) / K).log() * (boundary == "ring") - value))
    return errors


def _count_or_symbol(name: str, value: Value, minimum: int) -> Value:
    return value if getattr(value, "free_symbols", None) else as_integer(name, value, minimum)


def _for_each(function: Callable[..., Value], kind: type, *arrays: Value, **fixed: Any) -> Value:
    try:
        cases = np.broadcast(*(np.asarray(array, dtype=object) for array in arrays))
    except ValueError:
        raise ArgumentError("the arrays must have matching shapes") from None
    return np.array([function(*case, **fixed) for case in cases], dtype=kind).reshape(cases.shape)
