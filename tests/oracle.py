"""Plain brute force, written from the definitions, with nothing taken from qham."""

from collections import defaultdict
from fractions import Fraction
from itertools import product
from math import comb

import numpy as np


def closure(starts, neighbours):
    """Everything that `neighbours` leads to from the starts, in any number of steps."""
    found, queue = set(starts), list(starts)
    while queue:
        fresh = set(neighbours(queue.pop())) - found
        found |= fresh
        queue += fresh
    return found


def covered(ends, lengths, L):
    return [(end - k - 1) % L + 1 for end, n in zip(ends, lengths, strict=True) for k in range(n)]


def rod_moves(ends, L, lengths, p, q, ring):
    """Each hop from a tuple of right ends: new ends, rate, rod, step and the bond crossed."""
    taken = set(covered(ends, lengths, L))
    for rod, (end, length) in enumerate(zip(ends, lengths, strict=True)):
        for step, needed, rate in ((1, end + 1, p[rod]), (-1, end - length, q[rod])):
            if (ring or 1 <= needed <= L) and (needed - 1) % L + 1 not in taken:
                new = (*ends[:rod], (end + step - 1) % L + 1, *ends[rod + 1 :])
                yield new, rate, rod + 1, step, end if step > 0 else (end - 2) % L + 1


def rod_states(L, lengths, ring, alike):
    """Every placement, found by trying every hop from the packed ones."""
    packed = tuple(int(end) for end in np.cumsum(lengths))
    shifts, ones = range(L if ring else 1), [1] * len(lengths)
    found = closure(
        [tuple((end + shift - 1) % L + 1 for end in packed) for shift in shifts],
        lambda ends: (new for new, *_ in rod_moves(ends, L, lengths, ones, ones, ring)),
    )
    return sorted({tuple(sorted(state)) for state in found} if alike else found)


def rod_transitions(L, lengths, p, q, ring, alike, count=lambda rod, step, bond: 0):
    """The states, and each transition as (old, new, rate, increment)."""
    states = rod_states(L, lengths, ring, alike)
    return states, [
        (old, tuple(sorted(new)) if alike else new, rate, count(rod, step, bond))
        for old in states
        for new, rate, rod, step, bond in rod_moves(old, L, lengths, p, q, ring)
    ]


def zrp_transitions(sites, particles, right, left, g, ring, count=lambda step, bond: 0):
    states = [s for s in product(range(particles + 1), repeat=sites) if sum(s) == particles]
    transitions = []
    for old, site, step in product(states, range(sites), (1, -1)):
        if old[site] and (ring or 0 <= site + step < sites):
            new = list(old)
            new[site] -= 1
            new[(site + step) % sites] += 1
            rate = (right if step > 0 else left)[site] * g(old[site])
            bond = site + 1 if step > 0 else (site - 1) % sites + 1
            transitions.append((old, tuple(new), rate, count(step, bond)))
    return states, transitions


def hamiltonian(states, transitions, s=0.0):
    """The dense tilted Hamiltonian, in the order of `states`."""
    index = {state: i for i, state in enumerate(states)}
    H = np.zeros((len(states), len(states)))
    for old, new, rate, increment in transitions:
        H[index[new], index[old]] -= float(rate) * np.exp(s * increment)
        H[index[old], index[old]] += float(rate)
    return H


def solve_with_sum(states, transitions, right_side, total):
    """The x with W·x = right_side and Σx = total, for the rate matrix W, by Gauss–Jordan."""
    rows = {state: defaultdict(Fraction, rhs=Fraction(right_side[state])) for state in states}
    for old, new, rate, _ in transitions:
        rows[new][old] += rate
        rows[old][old] -= rate
    rows[states[0]] = defaultdict(Fraction, dict.fromkeys(states, Fraction(1)), rhs=Fraction(total))
    waiting, solved = list(rows.values()), {}
    for state in states:
        pivot = waiting.pop(
            min((i for i, r in enumerate(waiting) if r[state]), key=lambda i: len(waiting[i]))
        )
        solved[state] = pivot = {key: value / pivot[state] for key, value in pivot.items() if value}
        for row in [*waiting, *solved.values()]:
            if row is not pivot and (factor := row.get(state)):
                for key, value in pivot.items():
                    row[key] = row.get(key, 0) - factor * value
    return {state: solved[state].get("rhs", Fraction(0)) for state in states}


def stationary(states, transitions):
    return solve_with_sum(states, transitions, dict.fromkeys(states, 0), 1)


def cumulants(states, transitions, order):
    """Cumulant rates in fractions, from the series of the tilted generator's probability vector."""
    vectors, rates = [stationary(states, transitions)], [0]
    for n in range(1, order + 1):
        flow = dict.fromkeys(states, Fraction(0))
        for k in range(1, n + 1):
            for old, new, rate, increment in transitions:
                flow[new] += comb(n, k) * rate * increment**k * vectors[n - k][old]
        rates.append(sum(flow.values()))
        right_side = {
            state: sum(comb(n, k) * rates[k] * vectors[n - k][state] for k in range(1, n + 1))
            - flow[state]
            for state in states
        }
        if n < order:
            vectors.append(solve_with_sum(states, transitions, right_side, 0))
    return rates[1:]
