"""A `MarkovChain` of a million states, each transition with its own rate: time and memory.

    python -m tests.benchmarks.markov_chain

Memory is what NumPy and Python allocate, as a multiple of the rate matrix in CSR form.
"""

import time
import tracemalloc

import numpy as np
from scipy import sparse

import qham
from tests.benchmarks.harness import report

STATES = 10**6


def random_chain(size):
    """A ring with three more jumps from each state, which mixes quickly."""
    random, old = np.random.default_rng(0), np.arange(size, dtype=np.int32)
    new = [np.roll(old, -1), *(random.permutation(old) for _ in range(3))]
    ends = np.tile(old, 4), np.concatenate(new)
    rates = sparse.csr_array((random.uniform(0.5, 2, 4 * size), ends), shape=(size, size))
    return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))


def measure(what, work, unit, seconds=None, peak=None, kept=None):
    """Tracing slows Python down, so the time is that of a second run."""
    tracemalloc.start()
    result = work()
    held, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    start = time.perf_counter()
    work()
    report(what, time.perf_counter() - start, "s", at_most=seconds)
    report("    memory at the peak", most / unit, "matrices", at_most=peak)
    if kept:
        report("    memory kept", held / unit, "matrices", at_most=kept)
    return result


def main():
    small = qham.MarkovChain(random_chain(300_000), convention="rows").activity()
    qham.cumulants(small), qham.scgf(small, 0.1)

    Q = random_chain(STATES)
    unit = Q.data.nbytes + Q.indices.nbytes + Q.indptr.nbytes
    report(f"the matrix: {STATES:,} states, {Q.nnz:,} entries", unit / 1e6, "MB")
    whole = sparse.csr_array((np.ceil(Q.data).astype(int).clip(0), Q.indices, Q.indptr))
    for what, matrix, convention in [
        ("integers", whole, "rows"),
        ("H", sparse.csr_array(-Q.T), "hamiltonian"),
        ("Q", Q, "rows"),
    ]:
        chain = measure(
            f"MarkovChain from {what}",
            lambda m=matrix, c=convention: qham.MarkovChain(m, convention=c),
            unit,
            seconds=1,
            peak=3.5,
            kept=1.1,
        )

    steps = sparse.csr_array(sparse.triu(Q, 1).sign() - sparse.tril(Q, -1).sign())
    for what, increments, seconds in [
        ("a function", lambda old, new: 1 if new > old else -1, 4),
        ("a dict", {(0, 1): 1}, 1),
        ("an array", steps.data, 1),
        ("a sparse matrix", steps, 1),
    ]:
        measure(
            f"counter from {what}",
            lambda given=increments: chain.counter(given),
            unit,
            seconds,
            peak=2,
            kept=0.3,
        )

    def counter():
        return qham.MarkovChain(Q, convention="rows").counter(steps)

    measure("from the matrices to P", lambda: qham.stationary(counter()), unit)
    measure("from the matrices to four cumulants", lambda: qham.cumulants(counter(), 4), unit)
    measure("from the matrices to λ(0.1)", lambda: qham.scgf(counter(), 0.1), unit)


if __name__ == "__main__":
    main()
