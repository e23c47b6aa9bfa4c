"""Computations that take a backend. Run as a program, every rank does them all with PETSc."""

import json
import sys

import numpy as np

import qham

RING = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3)
WIDE_RING = qham.LASEP(L=25, N=8, ell=2, p=0.7, q=0.3)
UNEQUAL = qham.LASEP(L=20, N=6, ell=2, p=[0.6, 0.8, 1, 1.2, 1.4, 0.9], q=0.3)
SLOW_ROD = qham.LASEP(L=20, N=6, ell=2, p=[1, 1, 1e-12, 1, 1, 1], q=0.5)
SLOW_PAIR = qham.LASEP(L=14, N=4, ell=2, p=[1, 1e-6, 1, 2e-6], q=[0.5, 1e-7, 0.25, 0])
BIASED_SEGMENT = qham.LASEP(L=42, N=2, ell=2, p=1, q=0.05, boundary="closed")
STUCK_SEGMENT = qham.LASEP(L=9, N=3, ell=2, p=1, q=0, boundary="closed")
OPEN = qham.OpenLASEP([2, 1, 3, 0.5, 1.5, 0.8, 2.5, 1, 0.7, 1.2, 3, 0.9, 1.1, 2], ell=2, entry=0.6)
BOTTLENECK = qham.OpenLASEP([1, 1, 1, 1, 1e-8, 1, 1, 1, 1], entry=1)
GAS = qham.LatticeGas(
    L=7,
    rules={"A0 -> 0A": 1, "0A -> A0": 0.3},
    boundary="open",
    left={"0 -> A": 0.5},
    right={"A -> 0": 0.5},
)
TWO_STATES = qham.MarkovChain([("empty", "full", 0.1, 0), ("full", "empty", 0.5, +1)])
FORK = qham.MarkovChain(
    [
        *[("start", "a", 1, 0), ("start", "x", 2, 0), ("late", "x", 1, 0)],
        *[("a", "b", 1, 1), ("b", "a", 3, 0)],
        *[("x", "y", 1, 1), ("y", "z", 2, 0), ("z", "x", 5, 0), ("y", "x", 1, -1)],
    ]
)


def random_chain(seed):
    """A cycle with extra transitions, some repeated or to the same state, and a transient tail."""
    random = np.random.default_rng(seed)
    size, tail = int(random.integers(2, 12)), int(random.integers(0, 4))
    pairs = [(i, (i + 1) % size) for i in range(size)] + [(size + i, i) for i in range(tail)]
    pairs += random.integers(0, size, (2 * size, 2)).tolist()
    names = random.permutation(size + tail).tolist()
    rates, steps = 10 ** random.uniform(-2, 2, len(pairs)), random.integers(-1, 3, len(pairs))
    rows = zip(pairs, rates.tolist(), steps.tolist(), strict=True)
    transitions = [(names[old], names[new], rate, step) for (old, new), rate, step in rows]
    return qham.MarkovChain([transitions[k] for k in random.permutation(len(transitions))])


def stationary(model, **options):
    def compute(backend):
        vector = qham.stationary(model, backend=backend, **options)
        return vector if backend == "serial" else vector.gather()

    return compute


def density(model, **options):
    return lambda backend: qham.density(model, backend=backend, **options)


def cumulants(counter, order=4, **options):
    return lambda backend: qham.cumulants(counter, order, backend=backend, **options)


def scgf(counter, s, **options):
    return lambda backend: qham.scgf(counter, s, backend=backend, **options)


#: Probability vectors, which are promised in the 1-norm.
IN_NORM = {
    "stationary, unequal rates": stationary(UNEQUAL.tracer()),
    "stationary, one slow rod": stationary(SLOW_ROD.tracer()),
    "stationary, two slow rods": stationary(SLOW_PAIR.tracer()),
    "stationary, open chain": stationary(OPEN),
    "stationary, bottleneck": stationary(BOTTLENECK),
    "stationary, lattice gas": stationary(GAS),
    "stationary, from a transient state": stationary(FORK, initial="late"),
}
#: Results that are promised entry by entry.
EACH_ENTRY = {
    "stationary, ring": stationary(RING),
    "stationary, detailed balance": stationary(BIASED_SEGMENT),
    "stationary, absorbing state": stationary(STUCK_SEGMENT),
    "stationary, fewer states than ranks": stationary(TWO_STATES),
    "density, open chain": density(OPEN),
    "density, bottleneck": density(BOTTLENECK),
    "density, detailed balance": density(BIASED_SEGMENT),
    "density, absorbing state": density(STUCK_SEGMENT),
    "cumulants, zero momentum": cumulants(WIDE_RING.tracer()),
    "cumulants, short orbits": cumulants(RING.tracer(), 8),
    "cumulants, symmetric": cumulants(qham.LSEP(L=19, N=6, ell=2).tracer()),
    "cumulants, one way": cumulants(qham.LASEP(L=21, N=7, ell=2).current()),
    "cumulants, one state": cumulants(qham.LASEP(L=5, N=1, p=2, q=1).tracer()),
    "cumulants, nothing counted": cumulants(BIASED_SEGMENT.tracer()),
    "cumulants, detailed balance": cumulants(BIASED_SEGMENT.activity(), 2),
    "cumulants, unequal rates": cumulants(UNEQUAL.tracer()),
    "cumulants, one slow rod": cumulants(SLOW_ROD.tracer()),
    "cumulants, two slow rods": cumulants(SLOW_PAIR.tracer()),
    "cumulants, open chain": cumulants(OPEN.current()),
    "cumulants, bottleneck": cumulants(BOTTLENECK.current()),
    "cumulants, zero range": cumulants(qham.ZRP(5, 6, 0.3, 0.7, g=lambda n: n).current()),
    "cumulants, lattice gas": cumulants(GAS.activity()),
    "cumulants, fewer states than ranks": cumulants(TWO_STATES.counter()),
    "cumulants, from a transient state": cumulants(FORK.counter(), initial="late"),
    "scgf, zero momentum": scgf(WIDE_RING.tracer(), [-3, 0, 1e-9, 0.3, 0.4]),
    "scgf, large s": scgf(qham.LASEP(L=16, N=5, ell=2).tracer(), [-20, 20]),
    "scgf, huge s": scgf(WIDE_RING.current(), [-10, 10, 500]),
    "scgf, suppressed activity": scgf(WIDE_RING.activity(), -5),
    "scgf, strong bias": scgf(BIASED_SEGMENT.activity(), [-1, 1]),
    "scgf, unequal rates": scgf(UNEQUAL.tracer(), [-2, 5]),
    "scgf, one slow rod": scgf(SLOW_ROD.tracer(), [-1, 1]),
    "scgf, open chain": scgf(OPEN.current(), [-10, 0.5, 10]),
    "scgf, bottleneck": scgf(BOTTLENECK.current(), [-1, 3]),
    "scgf, one state": scgf(qham.LASEP(L=5, N=1, p=2, q=1).tracer(), 0.7),
    "scgf, nothing counted": scgf(BIASED_SEGMENT.tracer(), 0.7),
    "scgf, fewer states than ranks": scgf(TWO_STATES.counter(), [-2, 2]),
    "scgf, one of two classes": scgf(FORK.counter(), 0.5, initial="y"),
}
for seed in range(3):
    chain = random_chain(seed)
    IN_NORM[f"stationary, random chain {seed}"] = stationary(chain)
    EACH_ENTRY[f"cumulants, random chain {seed}"] = cumulants(chain.counter(), 3)
    EACH_ENTRY[f"scgf, random chain {seed}"] = scgf(chain.counter(), [-4, 1, 30])
CASES = IN_NORM | EACH_ENTRY


def main():
    from mpi4py import MPI

    results = {}
    for name, compute in CASES.items():
        try:
            results[name] = np.asarray(compute("petsc")).tolist()
        except qham.QhamError as error:
            results[name] = repr(error)
    every = MPI.COMM_WORLD.gather(results)
    if every:
        json.dump(every, sys.stdout)


if __name__ == "__main__":
    main()
