"""Chains on which Gauss–Seidel sweeps stall: planes, one-way flows and deep wells."""

from fractions import Fraction

import numpy as np
from scipy import sparse, spatial

import qham


def three_rods(holes):
    return qham.LASEP(L=holes + 6, N=3, ell=2, p=[1, 0.9, 0.8], q=0.3)


def tandem_queue(capacity):
    """Hermanns, Meyer-Kayser and Siegle's (1999): the chain, and the customers in each state."""
    first, phase, second = np.indices((capacity + 1, 2, capacity + 1))
    exists = (first > 0) | (phase == 0)
    numbers = np.cumsum(exists).reshape(exists.shape) - 1
    a, h, b = first[exists], phase[exists], second[exists]
    moves = [
        (a < capacity, 4.0 * capacity, (a + 1, h, b)),
        ((a > 0) & (b < capacity) & (h == 0), 1.8, (a - 1, h, b + 1)),
        ((b < capacity) & (h == 1), 2.0, (a - 1, h - 1, b + 1)),
        ((a > 0) & (h == 0), 0.2, (a, h + 1, b)),
        (b > 0, 4.0, (a, h, b - 1)),
    ]
    old = np.concatenate([np.flatnonzero(can) for can, _, _ in moves])
    new = np.concatenate([numbers[tuple(np.array(to)[:, can])] for can, _, to in moves])
    rates = np.concatenate([np.full(can.sum(), rate) for can, rate, _ in moves])
    return qham.MarkovChain(sparse.csr_array((rates, (old, new))), convention="rows"), a + b


def against_the_bias(L, p):
    """The open ASEP, fed from the left while its particles hop left at the rate 1."""
    return qham.LatticeGas(
        L, {"A0 -> 0A": p, "0A -> A0": 1}, left={"0 -> A": 1}, right={"A -> 0": 1}
    )


def current_against_the_bias(L, p):
    """Z(L − 1)/Z(L), from the algebra p·DE − ED = D + E of Derrida, Evans, Hakim and Pasquier.

    Words are kept as sums of E^i·D^j, and both letters give 1 at the ends.
    """
    p = Fraction(p)
    # ordered[j] is D^j·E.
    ordered = [{(1, 0): Fraction(1)}]
    for j in range(1, L):
        terms = {(0, j): 1 / p}
        for (i, k), value in ordered[-1].items():
            for key in (i, k + 1), (i, k):
                terms[key] = terms.get(key, 0) + value / p
        ordered.append(terms)
    # ⟨W|E = ⟨W|, so only the power of D matters.
    powers, sums = {0: Fraction(1)}, []
    for _ in range(L):
        longer = {j + 1: value for j, value in powers.items()}
        for j, value in powers.items():
            for (_, k), factor in ordered[j].items():
                longer[k] = longer.get(k, 0) + value * factor
        sums.append(sum((powers := longer).values()))
    return sums[-2] / sums[-1]


def three_branches(size, seed=0):
    """Points in ten dimensions that drift into three dead ends: the chain, and their branches."""
    random, every = np.random.default_rng(seed), np.arange(size)
    age, branch = random.random(size), random.integers(0, 3, size)
    points, drift = 0.03 * random.normal(size=(size, 10)), np.zeros((size, 10))
    points[:, 0], drift[:, 0] = points[:, 0] + age, 1
    points[every, 1 + branch] += np.maximum(age - 0.4, 0)
    drift[every, 1 + branch] = age > 0.4
    _, nearest = spatial.KDTree(points).query(points, 11)
    near = sparse.csr_array((np.ones(10 * size), (every.repeat(10), nearest[:, 1:].ravel())))
    near.resize(size, size)
    old, new = (near + near.T).nonzero()
    cosines = 1 - np.array(
        [
            spatial.distance.cosine(points[j] - points[i], drift[i])
            for i, j in zip(old, new, strict=True)
        ]
    )
    rates = np.exp(4 * cosines)
    rates /= np.bincount(old, rates)[old]
    return qham.MarkovChain(sparse.csr_array((rates, (old, new))), convention="rows"), branch


def rough_grid(shape, seed, decades=3):
    """Every move of a grid has a rate of its own. Returns the matrix of rates."""
    states = np.arange(np.prod(shape)).reshape(shape)
    axes = range(len(shape))
    upper, lower = ([np.delete(states, end, axis).ravel() for axis in axes] for end in (0, -1))
    old, new = np.concatenate(upper + lower), np.concatenate(lower + upper)
    rates = 10 ** np.random.default_rng(seed).uniform(-decades, 0, len(old))
    return sparse.csr_array((rates, (old, new)))
