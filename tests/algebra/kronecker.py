"""The oracle for the algebra: dense integer matrices, built with Kronecker products."""

import functools
import itertools

import numpy as np


def all_words(sites, alphabet):
    return ["".join(letters) for letters in itertools.product(alphabet, repeat=sites)]


def on_site(matrix, site, sites):
    factors = [np.eye(len(matrix), dtype=np.int64)] * sites
    factors[site - 1] = np.array(matrix)
    return functools.reduce(np.kron, factors)


def unit(new, old, site, sites, alphabet):
    matrix = np.zeros((len(alphabet),) * 2, dtype=np.int64)
    matrix[alphabet.index(new), alphabet.index(old)] = 1
    return on_site(matrix, site, sites)


def dense(operator, on="full", **options):
    return operator.to_scipy(on, **options).toarray()
