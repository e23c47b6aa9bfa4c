"""Building a ring from rules, beside QuSpin: python -m tests.benchmarks.lattice_gas"""

import numba
import numpy as np

import qham
from tests.benchmarks.harness import best_time, report
from tests.benchmarks.quspin_peer import build_ring

L, N, P, Q = 24, 12, 0.7, 0.3
HOPS = {"A0 -> 0A": P, "0A -> A0": Q}


def build(sites, rules=HOPS, **sector):
    """H from the rules' text, basis included."""
    return qham.LatticeGas(sites, rules, **sector).hamiltonian()


def main():
    numba.set_num_threads(min(2, numba.config.NUMBA_NUM_THREADS))
    build(4, counts={"A": 2}), build(4, start="AA00"), build_ring(4, 2, P, Q)

    ours, H = best_time(lambda: build(L, counts={"A": N}))
    theirs, peer = best_time(lambda: build_ring(L, N, P, Q), repeats=2)
    # QuSpin lists the same words in falling order.
    vector = np.random.default_rng(0).random(H.shape[0])
    assert np.allclose(H @ vector, (peer @ vector[::-1])[::-1], rtol=0, atol=1e-12)
    del H, peer
    report(f"LatticeGas: H of the ring with L = {L}, N = {N}", ours, "s")
    report("QuSpin: the same", theirs, "s")
    report("QuSpin's time over ours", theirs / ours, "times", at_least=5)

    two_species = {"A0 -> 0A": 1, "B0 -> 0B": 0.5, "AB -> BA": 0.5}
    rods = {"AAA0 -> 0AAA": P, "0AAA -> AAA0": Q}
    for what, work in {
        "two species, 5 of each on 15 sites": lambda: build(
            15, two_species, counts={"A": 5, "B": 5}
        ),
        "2 particles on 500 sites": lambda: build(500, counts={"A": 2}),
        "10 rods of length 3 on 40 sites, from a start": lambda: build(
            40, rods, start="A" * 30 + "0" * 10
        ),
    }.items():
        seconds, H = best_time(work, repeats=2)
        report(f"{what} ({H.shape[0]:,} states)", seconds, "s")


if __name__ == "__main__":
    main()
