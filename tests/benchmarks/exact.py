"""Symbolic and rational results, and spectra, beside FLINT's dense solver and SciPy's ARPACK."""

import numpy as np
import sympy
from flint import fmpq, fmpq_mat
from scipy.sparse.linalg import ArpackNoConvergence, eigs

import qham
from tests.benchmarks.harness import best_time, report

RESTARTS = 100


def diffusion(N, p, q):
    tracer = qham.LASEP(L=2 * N, N=N, p=p, q=q).tracer()
    return qham.transport(tracer, method="generator", exact=True).D


def exact_diffusion():
    symbols = sympy.symbols("p q", positive=True)
    diffusion(7, 0.7, 0.3)
    for kind, rates, sizes in (("symbolic", symbols, (5, 8)), ("rational", (0.7, 0.3), (8, 10))):
        for N in sizes:
            seconds, D = best_time(lambda N=N, rates=rates: diffusion(N, *rates), repeats=1)
            known = qham.theory.tracer_diffusion(2 * N, N, 1, *rates, exact=True)
            assert sympy.cancel(D - known) == 0
            target = 10 if sizes[0] == N else None
            report(f"{kind} D, {N} rods and {N} holes", seconds, "s", at_most=target)


def dense_solve():
    """The one linear system behind the rational D of 8 rods and 8 holes, and nothing else."""
    sector = qham.LASEP(L=16, N=8, p=0.7, q=0.3).tracer().long_time.counter.model
    last = len(sector.basis) - 1
    matrix = fmpq_mat(last, last)
    for (new, old), entry in sector.hamiltonian(exact=True).todok().items():
        if max(old, new) < last:
            matrix[old, new] = fmpq(entry.p, entry.q)
    diagonal = fmpq_mat(last, 1, [matrix[i, i] for i in range(last)])
    seconds, _ = best_time(lambda: matrix.solve(diagonal, algorithm="dixon"), repeats=1)
    report("  one dense FLINT solve with the matrix of 8 rods and 8 holes", seconds, "s")


def spectra():
    qham.spectrum(qham.LASEP(L=14, N=7), 2)
    models = {
        "TASEP ring": qham.LASEP(L=20, N=10),
        "biased segment": qham.LASEP(L=20, N=10, q=0.1, boundary="closed"),
        "open chain": qham.OpenLASEP(rates=[1] * 16, ell=1, entry=1),
    }
    for name, model in models.items():
        seconds, values = best_time(lambda m=model: qham.spectrum(m, 4), repeats=1)
        report(f"lowest 4 eigenvalues, {name}, {len(model.basis):,} states", seconds, "s")
        seconds, rough = best_time(lambda m=model: arpack(m), repeats=1)
        if rough is None:
            report(f"  scipy.sparse.linalg.eigs gave up after {RESTARTS} restarts", seconds, "s")
        else:
            report("  scipy.sparse.linalg.eigs, unchecked", seconds, "s")
            report("  its largest error in a real part", np.abs(rough - values.real).max())
    seconds, values = best_time(lambda: qham.spectrum(qham.LASEP(L=14, N=7)), repeats=1)
    report(f"all {len(values):,} eigenvalues of a TASEP ring", seconds, "s")


def arpack(model):
    start = np.random.default_rng(0).normal(size=len(model.basis))
    try:
        values, _ = eigs(model.hamiltonian(), 4, which="SR", v0=start, tol=1e-10, maxiter=RESTARTS)
    except ArpackNoConvergence:
        return None
    return np.sort(values.real)


if __name__ == "__main__":
    exact_diffusion()
    dense_solve()
    spectra()
