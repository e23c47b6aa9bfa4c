from functools import reduce

import numpy as np
import pytest
import scipy.sparse
import sympy
from hypothesis import example, given, settings
from hypothesis import strategies as st

import qham
from qham.generator import rows
from qham.generator import table as table_module
from tests import oracle
from tests.strategies import rod_models, rod_oracle_arguments, zrp_models, zrp_oracle_arguments


def assert_matches(counter, transitions, s=0.3):
    states = list(counter.basis)
    expected = oracle.hamiltonian(states, transitions, s)
    np.testing.assert_allclose(counter.tilted(s).toarray(), expected, atol=1e-13)
    operator, identity = counter.linear_operator(s), np.eye(len(states))[:, :5]
    np.testing.assert_allclose(operator @ identity, expected @ identity, atol=1e-13)
    np.testing.assert_allclose(operator.T @ identity, expected.T @ identity, atol=1e-13)


@settings(max_examples=120)
@given(rod_models(), st.integers(1, 20))
@example({"L": 2, "lengths": [1], "p": [2], "q": [1], "boundary": "ring"}, 1)
def test_rod_generators_match_brute_force(model, bond):
    rods, arguments = qham.LASEP(**model), rod_oracle_arguments(model)
    counters = [(rods.current(), lambda rod, step, _: step), (rods.activity(), lambda *_: 1)]
    if bonds := rods.L - (rods.boundary == "closed"):
        bond = bond % bonds + 1
        counters.append((rods.current(bond), lambda rod, step, crossed: step * (crossed == bond)))
    for counter, count in counters:
        assert_matches(counter, oracle.rod_transitions(*arguments, count)[1])


@given(rod_models(least=1, boundaries=["ring"]), st.integers(1, 4))
def test_the_tracer_generator_is_that_of_the_gaps(model, tagged):
    rods = qham.LASEP(**model)
    tagged = min(tagged, rods.N)
    _, moves = oracle.rod_transitions(
        *rod_oracle_arguments(model, alike=False), lambda rod, step, _: step * (rod == tagged)
    )
    gaps = rods.basis.gaps
    seen = [(gaps(old), gaps(new), rate, step) for old, new, rate, step in moves if old[0] == 1]
    assert_matches(rods.tracer(tagged), seen)


@settings(max_examples=80)
@given(zrp_models(), st.integers(1, 4))
def test_zrp_generators_match_brute_force(model, bond):
    zrp, arguments = qham.ZRP(**model), zrp_oracle_arguments(model)
    assert_matches(zrp.current(), oracle.zrp_transitions(*arguments, lambda step, _: step)[1])
    if bond < zrp.sites + (zrp.boundary == "ring"):
        _, moves = oracle.zrp_transitions(
            *arguments, lambda step, crossed: step * (crossed == bond)
        )
        assert_matches(zrp.current(bond), moves)


@pytest.mark.parametrize("holes", range(9))
@pytest.mark.parametrize("N", range(1, 9))
def test_the_sector_is_the_gap_chain_lumped(N, holes):
    tracer = qham.LASEP(L=N + holes, N=N, p=0.7, q=0.2).tracer()
    sector, size = tracer.long_time.counter, len(tracer.basis)
    orbit = sector.model.orbits_of(tracer.basis.array(0, size))
    lump = scipy.sparse.csr_array((np.ones(size), (orbit, np.arange(size))))
    total = qham.ZRP(sites=N, particles=holes, right=0.2, left=0.7).current()
    assert abs(lump @ total.tilted(-0.3) - sector.tilted(0.3) @ lump).max() < 1e-13
    assert len(sector.model.table.outgoing.entries) <= sector.model.table.pattern.entry_bound


@given(rod_models(most_rods=3, most_holes=3))
def test_the_exact_hamiltonian_equals_the_float_one(model):
    rods = qham.LASEP(**model)
    H, exact = rods.hamiltonian(), rods.hamiltonian(exact=True)
    assert isinstance(H, scipy.sparse.csr_array)
    assert all((np.diff(row) > 0).all() for row in np.split(H.indices, H.indptr[1:-1]))
    assert (sympy.ones(1, exact.rows) * exact).is_zero_matrix
    np.testing.assert_allclose(np.array(exact, dtype=float), H.toarray(), atol=1e-13)


def test_decimals_are_exact_and_symbols_imply_exactness():
    zrp = qham.ZRP(sites=2, particles=3, right=0.1, g=lambda n: n, boundary="closed")
    assert zrp.hamiltonian(exact=True)[3, 3] == sympy.Rational(3, 10)
    p = sympy.Symbol("p", positive=True)
    assert qham.LASEP(L=3, N=1, p=p, q="1/3").hamiltonian()[0, 0] == p + sympy.Rational(1, 3)


def on_sites(factors, sites, dimension):
    matrices = [factors.get(site, np.eye(dimension)) for site in range(sites)]
    return reduce(scipy.sparse.kron, map(scipy.sparse.csr_array, matrices)).tocsr()


@pytest.mark.parametrize("boundary", ["ring", "closed"])
@pytest.mark.parametrize(("L", "N", "ell"), [(6, 3, 1), (8, 3, 2), (9, 2, 3)])
def test_the_papers_monomer_form_by_kronecker_products(L, N, ell, boundary):
    create, n = np.array([[0, 0], [1, 0]]), np.diag([0, 1])
    annihilate, v, (p, q) = create.T, np.eye(2) - n, (0.7, 0.3)
    H = 0
    for k in range(L if boundary == "ring" else L - ell):
        between = {(k + j) % L: n for j in range(1, ell)}
        terms = [(-q, create, annihilate), (-p, annihilate, create), (q, v, n), (p, n, v)]
        for weight, first, last in terms:
            H = H + weight * on_sites({k: first, **between, (k + ell) % L: last}, L, 2)
    model = qham.LASEP(L, N, ell, p, q, boundary=boundary)
    kept = [int(model.basis.word(state).replace("A", "1"), 2) for state in model.basis]
    assert abs(H[kept][:, kept] - model.hamiltonian()).max() < 1e-15


def test_the_papers_zrp_form_by_kronecker_products():
    sites, particles, p, q = 4, 3, 0.7, 0.3
    create, m = np.eye(particles + 1, k=-1), np.diag([0] + [1] * particles)
    H = 0
    for j in range(sites - 1):
        terms = [
            (-q, {j: create.T, j + 1: create}),
            (-p, {j: create, j + 1: create.T}),
            (q, {j: m}),
            (p, {j + 1: m}),
        ]
        H = H + sum(weight * on_sites(factors, sites, particles + 1) for weight, factors in terms)
    model = qham.ZRP(sites, particles, right=q, left=p, boundary="closed")
    kept = [np.ravel_multi_index(state, [particles + 1] * sites) for state in model.basis]
    assert abs(H[kept][:, kept] - model.hamiltonian()).max() < 1e-15


@pytest.mark.parametrize("narrow_bits", [32, 0])
def test_small_blocks_and_wide_words_give_the_same_rows(monkeypatch, narrow_bits):
    ring = qham.LASEP(L=18, N=6, ell=2, p=0.7, q=0.3)
    for table in (ring.table, ring.tracer().long_time.counter.model.table):
        expected = rows.build_rows(table.pattern, table.live, incoming=False).edges()
        with monkeypatch.context() as patch:
            patch.setattr(rows, "_ENTRIES_PER_BLOCK", 50)
            patch.setattr(rows, "_NARROW_BITS", narrow_bits)
            built = rows.build_rows(table.pattern, table.live, incoming=False)
        assert built.entries.itemsize == (4 if narrow_bits else 8)
        assert np.array_equal(built.edges(), expected)


def test_words_widen_before_an_offset_or_an_entry_overflows():
    def word(N):
        table = qham.LASEP(L=2 * N, N=N, p=2, q=1).tracer().long_time.counter.model.table
        return rows.word_type(table.pattern, len(table.rates))[0]

    assert (word(17), word(18)) == (np.uint32, np.uint64)
    assert (rows.index_type(2**31 - 1), rows.index_type(2**31)) == (np.int32, np.int64)


@pytest.mark.slow
def test_every_solver_works_on_wide_words_and_indices(monkeypatch):
    def results():
        monkeypatch.setattr(table_module, "_latest", {})
        rods = qham.LASEP(L=23, N=7, ell=2, p=[1, 2, 1, 3, 1, 1, 2], q=0.3)
        x, jam = rods.tracer(), qham.LASEP(L=8, N=3, q=0, boundary="closed")
        H = x.model.hamiltonian()
        numbers = [*qham.cumulants(x, 3), qham.scgf(x, 0.5), *qham.moments(x, 1, 2), qham.gap(x)]
        widths = (x.model.table.outgoing.entries.itemsize, H.indices.itemsize)
        return widths, [*numbers, *H @ np.arange(H.shape[0]), *qham.stationary(jam)]

    narrow = results()
    monkeypatch.setattr(rows, "_NARROW_BITS", 0)
    wide = results()
    assert (narrow[0], wide[0]) == ((4, 4), (8, 8))
    assert wide[1] == pytest.approx(narrow[1], rel=1e-10)


def test_a_sweep_over_rates_builds_the_rows_once():
    first, second = (qham.LASEP(L=10, N=3, p=p, q=0.1).table for p in (0.5, 0.6))
    assert first.outgoing is second.outgoing
    assert qham.LASEP(L=10, N=3, p=0.5, q=0).table.outgoing is not first.outgoing
