"""The oracle for the algebra: whole-space matrices, built with Kronecker products."""

import functools
import itertools

import numpy as np
from scipy import sparse


def all_words(sites, alphabet):
    return ["".join(letters) for letters in itertools.product(alphabet, repeat=sites)]


def on_site(matrix, site, sites):
    before, after = (
        sparse.eye_array(len(matrix) ** n, dtype=int) for n in (site - 1, sites - site)
    )
    return sparse.kron(sparse.kron(before, sparse.coo_array(matrix)), after, format="csr").astype(
        int
    )


def unit(new, old, site, sites, alphabet):
    matrix = np.zeros((len(alphabet),) * 2, dtype=np.int64)
    matrix[alphabet.index(new), alphabet.index(old)] = 1
    return on_site(matrix, site, sites)


def dense(operator, on="full", **options):
    return operator.to_scipy(on, **options).toarray()


def mapping_operators(K, ell):
    """The paper's products for P and Pᵗ, multiplied out on all 3^(ℓK) words."""
    n = K * ell
    one = sparse.eye_array(3**n, format="csr")

    @functools.cache
    def e(new, old, site):
        return unit(new, old, site, n, "0AB")

    def product(factors):
        return functools.reduce(lambda a, b: a @ b, factors, one)

    def bracket(step, i):
        return one + (product(step * (ell - 1)) - one) @ e("A", "A", i)

    pairs = list(itertools.product("0AB", repeat=2))
    swap = {j: sum(e(a, b, j) @ e(b, a, j - 1) for a, b in pairs) for j in range(2, n + 1)}
    P = product(
        bracket([e("B", "A", n), *(swap[j] for j in range(n, i, -1))], i)
        for i in range(n - 1, 0, -1)
    )
    Pt = product(
        bracket([*(swap[j] for j in range(i + 1, n + 1)), e("A", "B", n)], i) for i in range(1, n)
    )
    return P, Pt
