"""Partition functions of rods on a finite ring or closed segment."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from qham.arguments import (
    BOUNDARIES,
    as_choice,
    as_integer,
    as_number,
    is_sequence,
    is_symbolic,
    to_fraction,
    to_sympy,
)
from qham.errors import ArgumentError
from qham.runtime.memory import require_memory
from qham.runtime.progress import with_progress
from qham.theory.values import Value, checked, formula, is_inexact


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
    covered = to_fraction(ell) * N
    if abs(covered - round(covered)) > 1e-9:
        raise ArgumentError(
            f"ell * N is the rods' total length and must be whole, but it is {float(covered):g}"
        )
    K = L - round(covered) + N
    if K < N:
        return 0
    return as_number("Z_N", Fraction(L if ring else K, K) * math.comb(K, N))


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
    terms = [z**N * partition_function(L, N, ell, boundary=boundary) for N in range(L // ell + 1)]
    return [sum(N**k * term for N, term in enumerate(terms)) for k in range(3)]


def _in_floats(L: int, z: Value, ell: int, boundary: str, order: int) -> Value:
    """Through logarithms, because Z_N overflows from about a thousand sites."""
    from scipy.special import gammaln, xlogy

    require_memory(40 * (L // ell + 1) * np.size(z), f"a sum over the rods on {L:,} sites")
    N = np.arange(L // ell + 1)
    K = L - (ell - 1) * N
    log_counts = gammaln(K + 1) - gammaln(N + 1) - gammaln(K - N + 1)
    if boundary == "ring":
        log_counts += np.log(L / K)
    log_weights = log_counts + xlogy(N, np.asarray(z)[..., None])
    largest = log_weights.max(axis=-1)
    weights = np.exp(log_weights - largest[..., None])
    total = weights.sum(axis=-1)
    if order == 0:
        return np.exp(largest) * total
    mean = weights @ N / total
    return mean if order == 1 else (weights * (N - mean[..., None]) ** 2).sum(axis=-1) / total


def _count_or_symbol(name: str, value: Value, minimum: int) -> Value:
    return value if getattr(value, "free_symbols", None) else as_integer(name, value, minimum)


def _for_each(function: Callable[..., Value], kind: type, *arrays: Value, **fixed: Any) -> Value:
    try:
        cases = np.broadcast(*(np.asarray(array, dtype=object) for array in arrays))
    except ValueError:
        raise ArgumentError("the arrays must have matching shapes") from None
    return np.array([function(*case, **fixed) for case in cases], dtype=kind).reshape(cases.shape)
