"""The plain routes and the residuals on which the checks rest."""

import itertools
import math

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from qham.verify.brute_force import dyson_series, rod_number_growth
from qham.verify.distances import exact_distance, largest, relative_distance

p, q = sympy.symbols("p q", positive=True)


@given(st.integers(2, 7), st.integers(2, 4), st.floats(0.1, 3), st.floats(0.1, 3))
def test_the_recursion_for_the_number_of_rods_agrees_with_listing_every_row(L, long, z, hole):
    pieces = [(1, hole, 0), (1, 0.5, 1), (long, z, 1)]

    def mean_and_variance(sites):
        rows = [
            row
            for count in range(1, sites + 1)
            for row in itertools.product(pieces, repeat=count)
            if sum(length for length, _, _ in row) == sites
        ]
        weights = [math.prod(weight for _, weight, _ in row) for row in rows]
        N = np.array([sum(rods for _, _, rods in row) for row in rows])
        mean = np.average(N, weights=weights)
        return np.array([mean, np.average((N - mean) ** 2, weights=weights)])

    expected = mean_and_variance(L) - mean_and_variance(L - 1)
    assert rod_number_growth({1: 0.5, long: z}, hole, L) == pytest.approx(expected, abs=1e-12)


def test_the_dyson_series_of_numbers_is_the_exponential_series():
    terms = dyson_series(np.array([[2.0]]), np.array([[3.0]]), np.ones(1), 0.5, 4)
    expected = [math.exp(-1) * (-1.5) ** n / math.factorial(n) for n in range(5)]
    assert terms.ravel() == pytest.approx(expected, rel=1e-13)


def test_an_exact_distance_is_zero_only_for_equal_values():
    assert exact_distance((p**2 - q**2) / (p - q), p + q) == 0
    assert exact_distance([p, 1], [p - 3 * q, 1]) == 3
    assert exact_distance(sympy.eye(2), [[1, 0], [sympy.Rational(1, 10**30), 1]]) == 1e-30
    with pytest.raises(sympy.ShapeError):
        exact_distance([1, 1], [1])


def test_a_float_distance_hides_neither_a_nan_nor_a_missing_value():
    assert relative_distance([1, 5], [1, 4]) == 0.25
    assert math.isnan(largest([0, math.nan, 1]))
    assert math.isnan(relative_distance([1, math.nan], [1, 1]))
    with pytest.raises(ValueError, match="shapes"):
        relative_distance([1], [1, 1])
