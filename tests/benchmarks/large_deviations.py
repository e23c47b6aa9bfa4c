"""λ(s) along a sweep, beside SciPy's `eigs` on the same tracer; and the rate function."""

import time

import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import eigs

import qham
from tests.benchmarks.harness import best_time, report


def tracer(rods):
    return qham.LASEP(L=3 * rods, N=rods, ell=2, p=0.7, q=0.3).tracer()


def arnoldi(x, tilts):
    """The usual script, with each point started from the last."""
    values, vector = [], np.ones(len(x.basis))
    for s in tilts:
        # The shift keeps the eigenvalue from zero, where a relative tolerance cannot be met.
        shifted = x.tilted(s) + eye_array(len(vector))
        (value,), vectors = eigs(shifted, k=1, which="SR", v0=vector, tol=1e-10, maxiter=200)
        values.append(1 - value.real)
        vector = vectors[:, 0].real
    return np.array(values)


def main():
    tilts = np.linspace(-2, 2, 41)
    qham.scgf(tracer(9), 1)  # Load the kernels.

    started = time.process_time()
    seconds, top = best_time(lambda: qham.perron(tracer(12), tilts), repeats=1)
    report(f"41 points, 12 rods and 12 holes ({top.states:,} states)", seconds, "s", at_most=20)
    report("  processor time", time.process_time() - started, "s")
    widths = (top.upper - top.lower)[tilts != 0] / abs(top.value[tilts != 0])
    report("  the widest enclosure, relative to its value", widths.max(), at_most=1e-10)
    for s in (2, -60):
        seconds, _ = best_time(lambda s=s: qham.scgf(tracer(12), s), repeats=1)
        report(f"  s = {s} alone, with no warm start", seconds, "s")

    seconds, values = best_time(lambda: qham.scgf(tracer(8), tilts))
    report("41 points, 8 rods and 8 holes", seconds, "s")
    seconds, peer = best_time(lambda: arnoldi(tracer(8), tilts), repeats=1)
    report("  SciPy eigs on x.tilted(s), with no bounds", seconds, "s")
    report("  the largest difference", abs(peer - values).max())

    seconds, _ = best_time(lambda: qham.rate_function(tracer(9), np.linspace(-0.5, 1, 21)), 1)
    report("the rate function at 21 points, 9 rods and 9 holes", seconds, "s")


if __name__ == "__main__":
    main()
