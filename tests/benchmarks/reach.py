"""How far one machine reaches, and how well it is used: python -m tests.benchmarks.reach [17]

The argument is the largest number of rods, each with as many holes. The default is 16.
To compare with an earlier release, name its folder in QHAM_RELEASE.
"""

import contextlib
import json
import math
import os
import sys

import numpy as np

import qham
from qham.generator.wavefronts import in_wavefronts
from qham.numerics.gauss_seidel import GaussSeidel
from qham.runtime.threads import over_spans
from qham.solvers.stationary import cumulant_series
from tests.benchmarks.harness import best_time, report, run_python

LIMITS = {16: (180, 4), 17: (1200, 16)}


def tracer(N):
    return qham.LASEP(L=3 * N, N=N, ell=2, p=0.7, q=0.3).tracer()


def whole_job(N, **environment):
    options = ["-L", 3 * N, "-N", N, "--ell", 2, "-p", 0.7, "-q", 0.3, "--method", "generator"]
    repeats = 3 if N < 15 else 1
    return run_python("-m", "qham", "tracer", *options, "--json", repeats=repeats, **environment)


def scaling(largest):
    idle = whole_job(4)
    report("4 rods, the cost of starting", idle.seconds, "s")
    report("4 rods, the cost of starting", idle.peak_bytes / 1e6, "MB")
    for N in range(13, largest + 1):
        run, table = whole_job(N), tracer(N).long_time.counter.model.table
        found, formula = json.loads(run.output), qham.transport(tracer(N), method="formula")
        error = max(abs(found["v"] / formula.v - 1), abs(found["D"] / formula.D - 1))
        entries, grown = table.size * N * N * 2 / (2 * N - 1), run.peak_bytes - idle.peak_bytes
        estimate = table.bytes_needed(per_state=cumulant_series.bytes_per_state(table, 2))
        seconds, gigabytes = LIMITS.get(N, (None, None))
        name = f"{N} rods, {table.size:,} states"
        report(f"{name}: time", run.seconds, "s", at_most=seconds)
        report(f"{name}: peak memory", run.peak_bytes / 1e9, "GB", at_most=gigabytes)
        report(f"{name}: error against the closed form", error, at_most=1e-10)
        report(f"{name}: time an entry", 1e9 * (run.seconds - idle.seconds) / entries, "ns")
        report(f"{name}: memory an entry", grown / entries, "bytes")
        report(f"{name}: estimate off by", 100 * abs(estimate / grown - 1), "%", at_most=30)


def second_thread(N=15):
    # In turns, so that a slow spell of the machine falls on both alike.
    runs = [whole_job(N, NUMBA_NUM_THREADS=count) for count in "1212"]
    assert len({run.output for run in runs}) == 1
    one, two = (min(run.seconds for run in runs[first::2]) for first in (0, 1))
    report(f"{N} rods: gain from the second thread", one / two, "x", at_least=1.5)
    build = (
        "import qham, timeit; ring = qham.LASEP(24, 12, q=0.3);"
        "print(min(timeit.repeat(ring.hamiltonian, number=1)))"
    )
    one, two = (float(run_python("-c", build, NUMBA_NUM_THREADS=count).output) for count in "12")
    report("building H: gain from the second thread", one / two, "x")


def against_release(folder, N=15):
    """`folder` has the package as of the commit 6cf971d, whose sweeps ran on one thread."""
    ours = whole_job(N)
    with contextlib.chdir(folder):
        whole_job(13, PYTHONPATH=folder)
        theirs = whole_job(N, PYTHONPATH=folder)
    report(f"{N} rods: gain over the release", theirs.seconds / ours.seconds, "x", at_least=2)
    ratio = ours.peak_bytes / theirs.peak_bytes
    report(f"{N} rods: peak memory over the release's", ratio, "x", at_most=1)


def bandwidth(N=15):
    a, b = np.ones((2, 2**26))
    moved = 3 * a.nbytes / 1e9
    serial, _ = best_time(lambda: np.add(a, b, out=a))
    threaded, _ = best_time(
        lambda: over_spans(lambda i, j: np.add(a[i:j], b[i:j], out=a[i:j]), len(a))
    )
    report("memory bandwidth of a += b, one thread", moved / serial, "GB/s")
    report("memory bandwidth of a += b, all threads", moved / threaded, "GB/s")

    table = in_wavefronts(tracer(N).long_time.counter.model.table)
    rows, rates = table.outgoing, table.weights.astype(np.float32)
    sweeps = GaussSeidel(rows, rates, wavefronts=table.pattern.wavefronts)
    vector, out = np.ones((2, table.size), dtype=np.float32)
    seconds, _ = best_time(lambda: sweeps.apply(vector, out, forward=False))
    assert math.isfinite(out.sum())
    # Each sweep streams the rows, and a byte for each. Between them they move nine vectors.
    streamed = 2 * (rows.entries.nbytes + rows.starts.nbytes + rows.size) + 9 * vector.nbytes
    report(f"{N} rods: the preconditioned product", streamed / seconds / 1e9, "GB/s")
    report(
        f"{N} rods: the preconditioned product, an entry", 1e9 * seconds / len(rows.entries), "ns"
    )

    ring = qham.LASEP(L=24, N=12, p=0.7, q=0.3)
    H, operator, probabilities = (
        ring.hamiltonian(),
        ring.linear_operator(),
        np.ones(len(ring.basis)),
    )
    for name, matrix in (("SciPy's CSR", H), ("the matrix-free", operator)):
        seconds, _ = best_time(lambda matrix=matrix: matrix @ probabilities)
        report(f"L=24, N=12: {name} product, an entry", 1e9 * seconds / H.nnz, "ns")


if __name__ == "__main__":
    scaling(int(sys.argv[1]) if sys.argv[1:] else 16)
    second_thread()
    if folder := os.environ.get("QHAM_RELEASE"):
        against_release(os.path.abspath(folder))
    bandwidth()
