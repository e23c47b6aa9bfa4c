"""Every computation accepts users' models, and gives what it gives for the built-in ones."""

import numpy as np
import pytest

import qham

HOPS = {"A0 -> 0A": 0.7, "0A -> A0": 0.3}
RING = qham.LASEP(L=6, N=3, p=0.7, q=0.3)


def own_counters():
    chain = qham.MarkovChain(qham.configuration_graph(RING.current(2)))
    return [
        (qham.LatticeGas(6, HOPS, counts={"A": 3}).current(2), "AAA000"),
        (qham.LatticeGas(6, HOPS, start="A0A0A0").current(2), "AAA000"),
        (chain.counter(), (1, 2, 3)),
    ]


COMPUTATIONS = {
    "cumulants": lambda x, start: qham.cumulants(x, 3),
    "moments": lambda x, start: qham.moments(x, t=2, order=3, initial=start),
    "dyson": lambda x, start: qham.dyson_terms(x, t=0.8, n=2),
    "scgf": lambda x, start: qham.scgf(x, [-20, 0.3, 20]),
    "rate function": lambda x, start: qham.rate_function(x, 0.2),
    "doob": lambda x, start: np.sort(qham.stationary(qham.doob_transform(x, 0.5))),
    "gap": lambda x, start: qham.gap(x.origin),
    "evolve": lambda x, start: np.sort(qham.evolve(x.origin, start, times=0.5)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COMPUTATIONS)
def test_results_equal_those_of_the_built_in_ring(name):
    expected = COMPUTATIONS[name](RING.current(2), "AAA000")
    for x, start in own_counters():
        np.testing.assert_allclose(COMPUTATIONS[name](x, start), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("momentum", [0, 1, 3])
def test_momentum_sectors_equal_those_of_the_built_in_ring(momentum):
    expected = qham.spectrum(RING, momentum=momentum)
    for x, _ in own_counters()[:2]:
        found = qham.spectrum(x.origin, momentum=momentum)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_simulation_agrees_with_the_generator():
    for x, _ in own_counters():
        current = qham.simulate(x, rtol=0.01).current
        assert abs(current.value - qham.transport(x).v) < 5 * current.error < 0.02
    rules = {"A0 -> 0A": 1, "A -> B": 0.3, "B -> 0": 0.5}
    gas = qham.LatticeGas(4, rules, left={"0 -> A": 1})
    found = qham.simulate(gas, species="B", rtol=0.01).density
    assert (abs(found.value - qham.density(gas, species="B")) < 5 * found.error).all()
