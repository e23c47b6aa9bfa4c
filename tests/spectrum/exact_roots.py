"""Eigenvalues as FLINT's isolated roots of the whole chain's characteristic polynomial."""

from fractions import Fraction

import numpy as np
from flint import ctx, fmpq, fmpq_mat
from scipy.optimize import linear_sum_assignment


def exact_eigenvalues(states, transitions):
    index = {state: i for i, state in enumerate(states)}
    H = fmpq_mat(len(index), len(index))
    for old, new, rate, *_ in transitions:
        exact = fmpq(*Fraction(str(rate)).as_integer_ratio())
        H[index[new], index[old]] -= exact
        H[index[old], index[old]] += exact
    with ctx.workprec(200):
        roots = H.charpoly().complex_roots()
    return np.sort_complex([complex(root) for root, count in roots for _ in range(count)])


def assert_lowest(found, expected, rtol=1e-10):
    """Each value matches one of its own, and the real parts are the lowest, in order."""
    expected = np.sort_complex(expected)
    np.testing.assert_allclose(found.real, expected.real[: len(found)], rtol=rtol, atol=0)
    excess = np.abs(found[:, None] - expected) > rtol * expected.real + 4e-16 * np.abs(expected)
    assert not excess[linear_sum_assignment(excess)].any()


def assert_same(found, expected, rtol=1e-10):
    assert len(found) == len(expected)
    assert_lowest(found, expected, rtol)
