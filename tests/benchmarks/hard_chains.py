"""Planes and metastable chains, beside one rough solve by PyAMG.

Run as `python -m tests.benchmarks.hard_chains`. Each job has a process of its own, in which a
smaller one has run first. Building the model is not timed.
"""

import sys

import numpy as np

import qham
from tests import hard_chains
from tests.benchmarks.harness import best_time, report, run_python


def three_rods(holes):
    ring = hard_chains.three_rods(holes)
    return lambda: qham.transport(ring.tracer()), qham.to_zrp(ring).target


def tandem_queue(capacity):
    chain, _ = hard_chains.tandem_queue(capacity)
    return lambda: qham.stationary(chain), chain


def reverse_bias(L):
    gas = hard_chains.against_the_bias(L, 0.1)
    return lambda: qham.cumulants(gas.current(), 1), gas


def branches(size):
    chain, _ = hard_chains.three_branches(size)
    return lambda: qham.stationary(chain), chain


def pyamg_seconds(model, coarsening):
    """Set-up and one solve to ten digits, with the likeliest state left out."""
    import pyamg
    from scipy.sparse import csr_matrix

    others = np.arange(model.basis.size) != np.argmax(qham.stationary(model))
    matrix = csr_matrix(model.hamiltonian().T)[others][:, others]

    def solve():
        levels = getattr(pyamg, coarsening)(matrix)
        _, failed = levels.solve(
            np.ones(matrix.shape[0]), tol=1e-10, accel="bicgstab", return_info=True
        )
        assert not failed

    return best_time(solve, repeats=2)[0]


def measure(job, size):
    """The seconds for the job, and the peak memory of its process."""
    run = run_python("-m", __spec__.name, job.__name__, size, repeats=2)
    return float(run.output), run.peak_bytes


def main():
    for job, sizes, coarsening in [
        (three_rods, (446, 1000, 1413), "ruge_stuben_solver"),
        (tandem_queue, (223, 511, 706), "air_solver"),
    ]:
        (small, _), (seconds, peak), (large, _) = (measure(job, size) for size in sizes)
        name, peer = job.__name__.replace("_", " "), pyamg_seconds(job(sizes[1])[1], coarsening)
        report(f"{name}, half a million states", seconds, "s")
        report("  one solve by PyAMG", peer, "s")
        report("  qham over PyAMG", seconds / peer, "times", at_most=6)
        report("  peak memory", peak / 1e9, "GB", at_most=1.5)
        report("  100,000 states", small, "s")
        report("  a million states", large, "s")
        report("  the second over the first", large / small, "times", at_most=15)
    report("the open ASEP against its bias, L = 16", measure(reverse_bias, 16)[0], "s", at_most=3)
    report("three metastable branches, 3,000 states", measure(branches, 3000)[0], "s", at_most=3)


if __name__ == "__main__":
    if sys.argv[1:]:
        chosen, size = globals()[sys.argv[1]], int(sys.argv[2])
        chosen(size - 1 if size < 100 else size // 4)[0]()
        print(best_time(chosen(size)[0], repeats=1)[0])
    else:
        main()
