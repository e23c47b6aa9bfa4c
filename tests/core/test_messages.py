"""Mistakes that are easy to make get a message with the mend."""

import inspect
import math

import networkx as nx
import numpy as np
import pytest

import qham
from qham import theory

RING = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3)
UNLIKE = qham.LASEP(8, lengths=[1, 2], p=[1, 2])
GENE = qham.OpenLASEP([1, 2, 3], ell=2)
GAS = qham.LatticeGas(L=3, rules={"A0 -> 0A": 1}, counts={"A": 1})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RING.basis.index("AA0"), "has 3 letters, but it needs 12"),
        (lambda: RING.basis.index("AAOAA0AAAA00"), "the letter 'O'"),
        (lambda: RING.basis.index("AA0000000000"), "has 2 of A, and they cover 8"),
        (lambda: GENE.basis.index("A"), "has 1 letter, but it needs 3"),
        (lambda: GENE.basis.index("A10"), "the letter '1'"),
        (lambda: UNLIKE.basis.index("AA00A000"), r"lowest right end.*tuple.*\(5, 2\)"),
        (lambda: qham.density(RING.tracer()), "density of the model itself"),
        (lambda: qham.density(RING.current(bond=1)), "density of the model itself"),
        (lambda: qham.moments(RING.tracer(), 1, initial=(10, 2, 5, 8)), "right ends .* must rise"),
        (lambda: qham.simulate(RING.tracer(), 1, initial=(10, 2, 5, 8)), "must rise"),
        (lambda: qham.LASEP(8, 2, boundary="open"), "OpenLASEP"),
        (lambda: qham.LSEP(8, 4, ell=[1, 2, 1, 2]), r"lengths=\[1, 2, 1, 2\]"),
        (lambda: qham.LASEP(8, 4, ell=[1, 2, 1, 2]), r"lengths=\[1, 2, 1, 2\]"),
        (lambda: qham.generating_function(RING.tracer(), [1j], 1), "s must be a real number"),
        (lambda: RING.tracer().tilted(np.complex64(1j)), "s must be a real number"),
        (lambda: qham.correlation(RING, sum, lambda _: 1j, 1), "b must be real.*imaginary parts"),
    ],
)
def test_the_message_names_the_mend(call, message):
    with pytest.raises(qham.ArgumentError, match=message):
        call()


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (qham.LASEP, {"L": 6, "N": 2}),
        (qham.LSEP, {"L": 6, "N": 2}),
        (qham.ZRP, {"sites": 3, "particles": 2}),
        (qham.OpenLASEP, {"rates": [1, 2]}),
        (qham.LatticeGas, {"L": 3, "rules": {"A0 -> 0A": 1}}),
        (qham.MarkovChain, {"transitions": [(0, 1, 1)]}),
        (qham.MarkovChain, {"transitions": nx.DiGraph([(0, 1, {"rate": 1})])}),
        (GAS.current, {}),
        (qham.density, {"model": RING}),
        (qham.density, {"model": GAS}),
        (qham.transport, {"counter": RING.tracer()}),
        (qham.cumulants, {"counter": RING.tracer()}),
        (qham.spectrum, {"model": RING}),
        (qham.entry_series, {"chain": GENE}),
        (qham.open_profile, {"chain": GENE}),
        (qham.simulate, {"model": RING, "duration": 1}),
        (qham.simulate, {"model": GAS, "duration": 1}),
        (theory.convert_density, {"density": 0.1, "to": "zrp"}),
        (theory.convert_profile, {"edges": [0, 1], "density": [0.1], "to": "zrp"}),
    ],
)
def test_a_matrix_in_the_wrong_place_is_named(function, arguments):
    take_arrays = {"times", "density", "ell"}
    for name, parameter in inspect.signature(function).parameters.items():
        if name not in take_arrays and not isinstance(parameter.default, bool):
            with pytest.raises(qham.ArgumentError):
                function(**arguments | {name: np.ones((2, 2))})


@pytest.mark.parametrize(
    "profile", [lambda x: 0.3 if x < 5 else 0.1, lambda x: 0.2 + math.sin(x) / 9, lambda x: 0.2]
)
def test_a_profile_may_be_a_function_of_one_number(profile):
    sites = np.arange(1, 11)
    values = [profile(site) for site in sites]
    assert theory.solve_hydrodynamics(profile, 0, x=sites).density.tolist() == values
    ring = qham.LASEP(L=10, N=2)
    runs = [qham.simulate(ring, 0, profile=each, runs=4) for each in (profile, values)]
    assert np.array_equal(runs[0].density.value, runs[1].density.value)
