"""The same jobs in QuSpin and SciPy, written as a careful user would. Two threads.

As a script it prints v and D as JSON: python -m tests.benchmarks.quspin_peer N HOLES P Q
"""

import json
import os
import sys

os.environ.setdefault("OMP_NUM_THREADS", "2")

import numpy as np
from quspin.basis import boson_basis_general, spin_basis_general
from quspin.operators import hamiltonian
from scipy.sparse import diags
from scipy.sparse.linalg import bicgstab

UNCHECKED = {"dtype": np.float64, "check_herm": False, "check_symm": False, "check_pcon": False}
RTOL = 1e-11


def bonds(L, weight):
    return [[weight, k, (k + 1) % L] for k in range(L)]


def hop_terms(L, p, q):
    """The off-diagonal part of H. An up spin is a particle."""
    return [["-+", bonds(L, -p)], ["+-", bonds(L, -q)]]


def escape_terms(L, p, q):
    return [["zz", bonds(L, -(p + q))], ["II", bonds(L, (p + q) / 4)]]


def matrix(terms, basis):
    return hamiltonian(terms, [], basis=basis, **UNCHECKED).static


def build_ring(L, N, p, q):
    """H of the ASEP on a ring, basis included."""
    basis = spin_basis_general(L, Nup=N, pauli=False)
    return matrix(hop_terms(L, p, q) + escape_terms(L, p, q), basis)


def solve(operator, right_side):
    # SciPy's test for a breakdown is absolute, so a small right side would trip it.
    scale = np.abs(right_side).max()
    solution, failed = bicgstab(operator, right_side / scale, rtol=RTOL, maxiter=20_000)
    assert not failed, failed
    return solution * scale


def equal_rates(N, holes, p, q):
    """On the shrunken ring at zero momentum, where the uniform state is known to be stationary."""
    K = N + holes
    basis = spin_basis_general(K, Nup=N, pauli=False, kblock=((np.arange(K) + 1) % K, 0))
    H = matrix(hop_terms(K, p, q) + escape_terms(K, p, q), basis)
    uniform = 1 / np.sqrt(basis.normalization(basis.states).astype(float))
    uniform /= np.linalg.norm(uniform)
    # In the uniform state every counted operator acts as a multiple of the escape rate.
    blocks = matrix(escape_terms(K, 0.5, 0.5), basis).diagonal() * uniform
    drift = (p - q) * blocks
    v = uniform @ drift
    first = solve(H, drift - v * uniform)
    first -= (uniform @ first) * uniform
    return v / N, ((p + q) * (uniform @ blocks) + 2 * drift @ first) / N**2


def unequal_rates(N, holes, p, q):
    """On the gaps, as bosons whose hops all have the amplitude 1."""
    basis = boson_basis_general(N, Nb=holes, sps=holes + 1)

    def hops(rod, kind):
        moves = matrix([[kind, [[1.0, (rod - 1) % N, rod]]]], basis).tocsr()
        moves.eliminate_zeros()
        moves.data[:] = 1
        return moves

    right, left = p[0] * hops(0, "+-"), q * hops(0, "-+")
    W = sum((p[rod] * hops(rod, "+-") + q * hops(rod, "-+") for rod in range(1, N)), right + left)
    W = W.tocsr()
    H = (diags(np.asarray(W.sum(axis=0)).ravel()) - W).tocsr()
    state = np.full(basis.Ns, 1 / basis.Ns)
    state += solve(H, -(H @ state))
    state /= state.sum()
    flow = (right - left) @ state
    v = flow.sum()
    first = solve(H, flow - v * state)
    first -= first.sum() * state
    return v, ((right + left) @ state).sum() + 2 * ((right - left) @ first).sum()


if __name__ == "__main__":
    N, holes, q = int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[4])
    p = [float(rate) for rate in sys.argv[3].split(",")]
    v, D = equal_rates(N, holes, p[0], q) if len(p) == 1 else unequal_rates(N, holes, p, q)
    print(json.dumps({"v": v, "D": D}))
