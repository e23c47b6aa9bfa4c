"""Slow, plain routes that share no code with the models, the solvers or the theory."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from qham.arrays import Floats


def placements(L: int, N: int, ell: int, ring: bool) -> Iterator[tuple[int, ...]]:
    """The right ends of N rods, in every way in which they do not overlap."""
    for ends in itertools.combinations(range(1 if ring else ell, L + 1), N):
        around = (*ends, ends[0] + L) if ring and ends else ends
        if all(ahead - behind >= ell for behind, ahead in itertools.pairwise(around)):
            yield ends


def monomer_hamiltonian(words: Sequence[str], ell: int, p: Any, q: Any) -> sympy.SparseMatrix:
    """H on a ring, where a monomer jumps ℓ sites to a hole if all those between are covered."""
    rod, rows = "A" * ell, {word: row for row, word in enumerate(words)}
    H = sympy.SparseMatrix(len(words), len(words), {})
    for word, column in rows.items():
        for site in range(len(word)):
            turned = word[site:] + word[:site]
            for old, new, rate in ((rod + "0", "0" + rod, p), ("0" + rod, rod + "0", q)):
                if turned.startswith(old):
                    moved = new + turned[len(old) :]
                    H[rows[moved[-site:] + moved[:-site]], column] -= rate
                    H[column, column] += rate
    return H


def tagged_hops(L: int, lengths: Sequence[int], p: Any, q: Any) -> list[tuple[Any, Any, Any, int]]:
    """(from, to, rate, step of rod 1) for each hop of distinct rods on a ring, site by site."""
    states, hops = [tuple(itertools.accumulate(lengths))], []
    for ends in states:
        spans = zip(ends, lengths, strict=True)
        covered = {(end - back) % L for end, length in spans for back in range(length)}
        for rod, (end, length) in enumerate(zip(ends, lengths, strict=True)):
            for step, needed, rate in ((1, end + 1, p), (-1, end - length, q)):
                if needed % L not in covered:
                    moved = (*ends[:rod], (end + step) % L, *ends[rod + 1 :])
                    hops.append((ends, moved, rate, step if rod == 0 else 0))
                    if moved not in states:
                        states.append(moved)
    return hops


def rod_number_growth(weights: Mapping[int, float], hole: float, L: int) -> tuple[float, float]:
    """What site L adds to ⟨N⟩ and to Var N, if each hole and each length of rod has its weight."""
    # For each number of sites: the total weight, ⟨N⟩ and Var N, split by what fills the last site.
    rows = [(1.0, 0.0, 0.0)]
    pieces = [(1, hole, 0), *((length, weight, 1) for length, weight in weights.items())]
    for sites in range(1, L + 1):
        cases = [
            (weight, rods, *rows[-length]) for length, weight, rods in pieces if length <= sites
        ]
        total = sum(weight * Z for weight, _, Z, _, _ in cases)
        parts = [(weight * Z / total, N + rods, spread) for weight, rods, Z, N, spread in cases]
        mean = sum(share * N for share, N, _ in parts)
        variance = sum(share * (spread + (N - mean) ** 2) for share, N, spread in parts)
        rows.append((total, mean, variance))
    return rows[-1][1] - rows[-2][1], rows[-1][2] - rows[-2][2]


def dyson_series(H0: Any, V: Any, start: Floats, t: float, orders: int) -> Floats:
    """The terms of exp(−(H0 + V)t)|start⟩ of order 0…`orders` in V, a row each."""
    levels = orders + 1
    block = sparse.kron(sparse.eye_array(levels), H0) + sparse.kron(
        sparse.eye_array(levels, k=-1), V
    )
    padded = np.concatenate([start, np.zeros(orders * len(start))])
    return evolved(block, padded, t).reshape(levels, -1)


def evolved(H: Any, start: Floats, t: float) -> Floats:
    """exp(−Ht)|start⟩, by SciPy."""
    return np.asarray(expm_multiply(sparse.csr_array(-t * H), start))
