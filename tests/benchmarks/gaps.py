"""The gaps of large chains of ordinary kinds: planes, sums of small chains, rods and open chains.

python -m tests.benchmarks.gaps [NAME…]
"""

import sys
import time

import numpy as np
from scipy import sparse

import qham
from tests.benchmarks.harness import report
from tests.spectrum import planes


def rough_grid(shape, drift=1):
    """Each rate between neighbours is drawn from a range of 1,000/drift."""
    random, number = np.random.default_rng(0), np.arange(np.prod(shape)).reshape(shape)
    lower, upper = (
        np.concatenate([np.delete(number, end, axis).ravel() for axis in range(len(shape))])
        for end in (-1, 0)
    )
    rates = (drift / 1000) ** random.random((2, len(lower))) * [[drift], [1]]
    ends = np.append(lower, upper), np.append(upper, lower)
    return qham.MarkovChain(sparse.csr_array((rates.ravel(), ends)), convention="rows")


def rods(sites, *p):
    return qham.LASEP(L=sites, N=len(p), p=list(p), q=0.3).tracer()


def open_asep(sites, q, entry, leave):
    rules = {"A0 -> 0A": 1, "0A -> A0": q}
    return qham.LatticeGas(sites, rules, left={"0 -> A": entry}, right={"A -> 0": leave})


CHAINS = {
    "urn": lambda: planes.urn(600),
    "grid": lambda: rough_grid((450, 450)),
    "drifting-grid": lambda: rough_grid((450, 450), drift=3),
    "cube": lambda: rough_grid((60, 60, 60)),
    "3-rods": lambda: rods(603, 1, 0.9, 0.8),
    "drifting-rods": lambda: qham.LASEP(600, 3, p=[1, 0.01, 0.3], q=[0.002, 0.005, 0.5]).tracer(),
    "4-rods": lambda: rods(104, 1, 0.9, 0.8, 0.7),
    "maximal-current": lambda: open_asep(18, 0.3, 1, 1),
    "low-density": lambda: open_asep(18, 0, 0.2, 0.9),
    "coexistence": lambda: open_asep(17, 0, 0.002, 0.002),
    "reverse-bias": lambda: open_asep(16, 10, 10, 10),
    "condensate": lambda: qham.ZRP(6, 25, g=lambda n: 1 / n, right=[1, 0.9, 0.8, 1.1, 1.2, 0.7]),
}


def measure(name, chain, seconds):
    start = time.perf_counter()
    try:
        outcome = f"{qham.gap(chain):.9e}"
    except qham.ConvergenceError:
        outcome = "REFUSED"
    report(f"gap of {name}: {outcome}", time.perf_counter() - start, "s", at_most=seconds)


def main(*names):
    qham.gap(planes.urn(80))  # It loads the kernels.
    measure("an urn of 80", planes.urn(80), 3)
    for name in names or CHAINS:
        measure(name, CHAINS[name](), 60)


if __name__ == "__main__":
    main(*sys.argv[1:])
