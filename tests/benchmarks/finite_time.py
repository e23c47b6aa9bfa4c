"""D(t) of a tagged rod, beside SciPy's exponential of the same block matrix; and stiff chains."""

import time
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import qham
from tests.benchmarks.harness import best_time, report

TIMES = np.linspace(2, 100, 50)
LATE_TIMES = np.logspace(0, 7, 30)


def diffusion_by_scipy(x):
    """The usual script: evolve P and ⟨x; state⟩ together, and read D(t) off their flows."""
    H = x.tilted(0)
    up, down = (H - x.tilted(sign * np.log(2)) for sign in (1, -1))
    right, left = (2 * up + down) / 1.5, (up + 2 * down) / 1.5
    blocks = sparse.block_array([[-H, None], [right - left, -H]], format="csr")
    start = np.append(qham.stationary(x), np.zeros(H.shape[0]))
    vectors = expm_multiply(blocks, start, start=0, stop=TIMES[-1], num=len(TIMES) + 1)[1:]
    P, first = np.hsplit(vectors, 2)
    drift, direct = (right - left).sum(axis=0), (right + left).sum(axis=0)
    return P @ direct + 2 * first @ drift - 2 * first.sum(axis=1) * (P @ drift)


def birth_and_death(up, down):
    return sparse.diags_array([up, down], offsets=[1, -1], format="csr")


def rough_grid(side):
    random = np.random.default_rng(5)
    lines = [birth_and_death(*10 ** random.uniform(-2, 0.7, (2, side - 1))) for _ in range(2)]
    return qham.MarkovChain(sparse.kronsum(*lines, format="csr"), convention="rows")


def stiff_chains():
    n = np.arange(1001)
    up, down = 0.015 * n * (n - 1) + 200, 1e-4 * n * (n - 1) * (n - 2) / 6 + 3.5 * n
    reaction = qham.MarkovChain(birth_and_death(up[:-1], down[1:]), convention="rows")
    rods = qham.LASEP(L=306, N=3, ell=2, p=[1, 0.9, 0.8], q=0.3).tracer()
    for what, chain, start, times, target in [
        ("a bistable reaction, 1,001 states, t=1e5", reaction, 250, 1e5, 5),
        ("a rough grid, 3,600 states, t=2e4", rough_grid(60), 0, 2e4, 5),
        ("a rough grid, 40,000 states, 30 times to 1e7", rough_grid(200), 0, LATE_TIMES, None),
        ("3 rods, 45,451 states, 30 times to 1e7", rods, rods.basis[0], LATE_TIMES, None),
    ]:
        seconds, _ = best_time(partial(qham.evolve, chain, start, times), 2 if target else 1)
        report(f"evolve: {what}", seconds, "s", at_most=target)
    x = qham.LASEP(L=20, N=7, ell=2).tracer()
    seconds, _ = best_time(lambda: qham.dyson_transport(x, np.logspace(-2, 6, 41)))
    report("D(t) at 41 times from 0.01 to 1e6, 7 rods and 6 holes", seconds, "s", at_most=2)


def main():
    stiff_chains()
    small = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3).tracer()
    for t in (1, 1e9):
        seconds, _ = best_time(lambda t=t: qham.dyson_transport(small, t))
        report(f"D(t) at t={t:g}, 4 rods and 4 holes", seconds, "s")
    for t in (2, 1e6):
        seconds, _ = best_time(lambda t=t: qham.distribution(small, t), repeats=2)
        report(f"the distribution at t={t:g}, 4 rods and 4 holes", seconds, "s")

    for p, q in ((1, 1), (0.7, 0.3)):
        x = qham.LASEP(L=30, N=10, ell=2, p=p, q=q).tracer()
        before = time.process_time()
        seconds, result = best_time(lambda x=x: qham.dyson_transport(x, TIMES), repeats=1)
        what = f"D(t) at 50 times up to t=100, 10 rods and 10 holes, p={p}, q={q}"
        report(what, seconds, "s", at_most=20)
        report("  processor time, over all threads", time.process_time() - before, "s")
    seconds, peer = best_time(lambda: diffusion_by_scipy(x), repeats=1)
    report("  SciPy expm_multiply on the block matrix", seconds, "s")
    report("  greatest relative difference between the two", abs(peer / result.D - 1).max())


if __name__ == "__main__":
    main()
