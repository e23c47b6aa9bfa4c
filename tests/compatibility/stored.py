"""Models, counters and results as users pickle them, from the public names of the first release.

`python -m tests.compatibility.stored FILE` writes them with whichever qham it imports. The file
`version-1.zip` came from commit 6cf971d, and is never written again.
"""

import pickle
import sys
import zipfile
from fractions import Fraction

import numpy as np
import sympy

import qham
from qham import algebra, theory, verify


def inverse(n):
    return Fraction(1, n)


def ring():
    return qham.LASEP(L=9, N=3, ell=2, p=0.7, q=0.3)


def gene():
    return qham.OpenLASEP([2, 1, 3, 0.5, 1, 2], ell=2, entry=0.1)


def gas():
    return qham.LatticeGas(L=4, rules={"A0 -> 0A": 1}, left={"0 -> A": 1}, right={"A -> 0": 2})


def cycle():
    return qham.MarkovChain([("a", "b", 1, 1), ("b", "c", 2, 0), ("c", "a", Fraction(1, 3), -2)])


MODELS = {
    "ring": ring,
    "tagged": lambda: ring().tagged(),
    "segment": lambda: qham.LSEP(L=7, N=2, ell=2, boundary="closed"),
    "unlike rods": lambda: qham.LASEP(L=8, lengths=[1, 2, 2], p=[1, 2, 3], q=0.5),
    "symbolic": lambda: qham.LASEP(L=6, N=2, ell=2, p=sympy.Symbol("p", positive=True), q=1),
    "zrp": lambda: qham.ZRP(3, 4, [1, 0.7, 2], 0.1, g=inverse),
    "plain zrp": lambda: qham.ZRP(3, 3),
    "gene": gene,
    "gas": gas,
    "gas from a start": lambda: qham.LatticeGas(L=4, rules={"A0 -> 0A": 1}, start="AA00"),
    "chain": cycle,
    "chain from a matrix": lambda: qham.MarkovChain(
        np.array([[0, 1.5], [2, 0]]), convention="rows"
    ),
    "doob": lambda: qham.doob_transform(ring().tracer(), 0.3),
}

COUNTERS = {
    "tracer": lambda: ring().tracer(),
    "current": lambda: ring().current(),
    "bond": lambda: ring().current(bond=2),
    "activity": lambda: ring().activity(),
    "tracer on a segment": lambda: MODELS["segment"]().tracer(2),
    "symbolic tracer": lambda: MODELS["symbolic"]().tracer(),
    "zrp current": lambda: MODELS["zrp"]().current(),
    "exits": lambda: gene().current(),
    "gas current": lambda: gas().current(),
    "chain counter": lambda: cycle().counter(),
    "own counter": lambda: qham.Counter.on(cycle(), [1, 0, Fraction(1, 2)]),
}

RESULTS = {
    "transport": lambda: qham.transport(ring().tracer()),
    "exact transport": lambda: qham.transport(ring().tracer(), exact=True),
    "dyson": lambda: qham.dyson_transport(ring().tracer(), [1, 2]),
    "distribution": lambda: qham.distribution(ring().tracer(), 1),
    "perron": lambda: qham.perron(ring().tracer(), 0.3),
    "spectrum": lambda: qham.spectrum_with_momenta(ring(), 3),
    "series": lambda: qham.entry_series(gene(), 2),
    "profile": lambda: qham.open_profile(gene()),
    "fit": lambda: qham.fit_entry(gene(), 0.05),
    "simulation": lambda: qham.simulate(ring(), max_hops=1e5),
    "simulation in time": lambda: qham.simulate(ring(), [1, 2], runs=8),
    "simulated counter": lambda: qham.simulate(ring().tracer(), [1, 2], runs=8),
    "simulated gene": lambda: qham.simulate(gene(), max_hops=1e5),
    "map": lambda: qham.to_zrp(ring()),
    "extended": lambda: ring().tracer().extended_hamiltonian(2),
    "phase": lambda: theory.open_phase(0.1, 0.5, 2),
    "equation": lambda: theory.hydrodynamic_equation(2),
    "hydrodynamics": lambda: theory.solve_hydrodynamics(np.linspace(0.1, 0.4, 8), [1], 2),
    "space": lambda: algebra.TwoSpeciesSpace(2),
    "operator": lambda: algebra.TwoSpeciesSpace(2).H_rod,
    "multiplets": lambda: algebra.multiplets(algebra.TwoSpeciesSpace(2)),
    "nesting": lambda: algebra.ring_nesting(4, 1),
    "verification": lambda: verify.run(section="3.4"),
}


def use(subject):
    """Numbers that go through the whole of a model or a counter, and fill its caches."""
    if isinstance(subject, qham.Counter):
        numbers = [*qham.cumulants(subject, 2), *qham.stationary(subject)]
        if not subject.symbolic:
            numbers += [qham.scgf(subject, 0.2), *qham.moments(subject, 1.0)]
    else:
        numbers = [*qham.stationary(subject), *qham.cumulants(subject.activity(), 2)]
        numbers += [subject.basis.index(subject.basis[1])]
    return [float(sympy.sympify(x).subs(sympy.Symbol("p", positive=True), 2)) for x in numbers]


def write(path):
    with zipfile.ZipFile(path, "x", zipfile.ZIP_LZMA) as archive:
        for name, make in (MODELS | COUNTERS | RESULTS).items():
            archive.writestr(name, pickle.dumps(subject := make()))
            if name not in RESULTS:
                use(subject)
                archive.writestr(f"{name}, used", pickle.dumps(subject))


if __name__ == "__main__":
    write(sys.argv[1])
