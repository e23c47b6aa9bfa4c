import pickle

import networkx as nx
import numpy as np
import pytest

import qham

HOPS = {"A0 -> 0A": 1, "0A -> A0": 0.5}
RING = qham.LASEP(L=8, N=3, ell=2, p=0.7, q=0.3)
GENE = qham.OpenLASEP([2, 1, 3], ell=2, entry=0.2)
SPACE = qham.algebra.TwoSpeciesSpace(K=3)


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize(
    "make",
    [
        RING.tracer,
        RING.current,
        RING.activity,
        lambda: RING.current(bond=2),
        lambda: qham.Counter.on(RING, [1, 2]),
        lambda: qham.LASEP(L=6, lengths=[1, 2], p=[1, 2]).tracer(2),
        lambda: qham.LSEP(L=5, N=2, boundary="closed").activity(),
        lambda: qham.ZRP(3, 3, g=lambda n: n).current(bond=1),
        lambda: qham.ZRP(3, 2, right=[1, 2, 3]).activity(),
        GENE.current,
        lambda: qham.LatticeGas(L=4, rules=HOPS, counts={"A": 2}).current(bond=1),
        lambda: qham.LatticeGas(rules=HOPS, start="AA00").counter("A0 -> 0A"),
        lambda: qham.LatticeGas(rules=HOPS, graph=nx.path_graph(3), counts={"A": 1}).activity(),
        lambda: qham.MarkovChain([(0, 1, 1), (1, 0, 2)]).counter(lambda old, new: new),
        lambda: qham.doob_transform(RING.tracer(), 0.5).counter(),
    ],
)
def test_a_counter_is_pickled_before_and_after_use(make):
    x = make()
    fresh, top = copied(x), qham.perron(x, 0.3)
    assert np.array_equal(copied(top).right, top.right)
    for twin in (fresh, copied(x)):
        assert repr(twin) == repr(x)
        assert qham.scgf(twin, 0.3) == top.value
        assert (twin.tilted(0.3) != x.tilted(0.3)).nnz == 0
        with pytest.raises(AttributeError, match="read-only"):
            twin.origin.p = 2


def test_a_model_travels_without_its_transitions():
    ring = qham.LASEP(L=16, N=8)
    assert ring.table.outgoing is not None
    assert len(pickle.dumps(ring)) < ring.basis.size


def test_a_tracers_state_is_still_gaps():
    x = qham.LASEP(L=12, N=2, ell=2).tracer()
    assert qham.evolve(x, copied(x.basis[3]), 0)[3] == 1


@pytest.mark.parametrize(
    "make",
    [
        lambda: qham.transport(RING.tracer(), exact=True),
        lambda: qham.dyson_transport(RING.tracer(), [1, 2]),
        lambda: qham.distribution(RING.tracer(), 1),
        lambda: qham.spectrum_with_momenta(RING),
        lambda: qham.simulate(RING.tracer(), 1, runs=2),
        lambda: qham.simulate(RING, duration=10),
        lambda: qham.entry_series(GENE),
        lambda: qham.open_profile(GENE),
        lambda: qham.fit_entry(GENE, 0.1),
        lambda: qham.to_zrp(RING),
        lambda: RING.tracer().extended_hamiltonian(2),
        lambda: qham.theory.solve_hydrodynamics([0.5, 0], 1),
        lambda: qham.theory.open_phase(0.1, 0.9),
        lambda: qham.theory.hydrodynamic_equation(2, 1, 0),
        lambda: qham.verify.run(section="2.3"),
        lambda: qham.algebra.multiplets(SPACE),
        lambda: qham.algebra.identities(SPACE),
        lambda: qham.algebra.find_difference(SPACE.n(1), SPACE.n(2)),
        lambda: SPACE.driven(2, 1),
    ],
)
def test_a_result_is_pickled(make):
    result = make()
    assert repr(copied(result)) == repr(result)


def test_a_subspace_is_pickled():
    chain = qham.algebra.Chain(3)
    for subspace in (
        chain.full,
        chain.sector({"A": 1}),
        chain.subspace(["0A0"]),
        SPACE.rods,
        SPACE.rods.sector(1),
    ):
        twin = copied(subspace)
        assert list(twin) == list(subspace) and subspace[0] in twin
