"""The open chain by brute force, straight from its rules."""

import itertools

import numpy as np
import sympy


def states(L, ell):
    return [
        ends
        for rods in range(L + 1)
        for ends in itertools.combinations(range(1, L + 1), rods)
        if all(b - a >= ell for a, b in itertools.pairwise(ends))
    ]


def moves(ends, L, ell):
    """Each state that `ends` can become, with the bond that is crossed."""
    if not any(end <= ell for end in ends):
        yield (1, *ends), 0
    for end in ends:
        rest = [other for other in ends if other != end]
        if end == L:
            yield tuple(rest), L
        elif not any(end < other <= end + ell for other in rest):
            yield tuple(sorted([*rest, end + 1])), end


def hamiltonian(rates, ell, entry, order=None, exit_weight=1, dtype=float):
    L = len(rates)
    order = states(L, ell) if order is None else order
    number = {ends: i for i, ends in enumerate(order)}
    H = np.zeros((len(order), len(order)), dtype=dtype)
    for ends in order:
        for target, bond in moves(ends, L, ell):
            rate = [entry, *rates][bond]
            H[number[target], number[ends]] -= rate * (exit_weight if bond == L else 1)
            H[number[ends], number[ends]] += rate
    return H


def occupation(L, ell):
    return np.array([[int(site in ends) for ends in states(L, ell)] for site in range(1, L + 1)])


def density(rates, ell, entry):
    H = hamiltonian(rates, ell, entry)
    weights = np.append(1, np.linalg.solve(H[1:, 1:], -H[1:, 0]))
    return occupation(len(rates), ell) @ weights / weights.sum()


def density_series(rates, ell, order):
    """Exact ρ_{i,n}, by perturbation theory on the probabilities of whole configurations."""
    H0, H = (sympy.Matrix(hamiltonian(rates, ell, entry, dtype=object)) for entry in (0, 1))
    inverse = H0[1:, 1:].inv()
    terms = [sympy.eye(H0.rows)[:, 0]]
    for _ in range(order):
        rest = -inverse * ((H - H0) * terms[-1])[1:, :]
        terms.append(sympy.Matrix([-sum(rest), *rest]))
    return sympy.Matrix(occupation(len(rates), ell)) * sympy.Matrix.hstack(*terms)
