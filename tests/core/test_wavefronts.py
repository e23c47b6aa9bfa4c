"""Sweeps on several threads, and the mirror image that halves the digits needed for like rods."""

import os
import subprocess
import sys
import threading
from fractions import Fraction
from unittest.mock import patch

import numpy as np
import pytest

import qham
from qham.generator import wavefronts
from qham.generator.matrices import sparse_matrix
from qham.numerics import gauss_seidel
from qham.numerics.gauss_seidel import GaussSeidel
from qham.runtime import stages
from qham.solvers.perron import newton
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.stationary import cumulant_series, iteration, linear
from qham.solvers.stationary.cumulant_bound import Bound
from qham.solvers.stationary.product_form import product_weights


def tracer(N, holes, p=0.7, q=0.3):
    return qham.LASEP(L=2 * N + holes, N=N, ell=2, p=p, q=q).tracer()


def table_of(counter):
    return counter.long_time.counter.model.table


@pytest.fixture
def always_renumbered(monkeypatch):
    for name in ("_LEAST_SIZE", "_LEAST_MEAN_WIDTH", "_LEAST_MEAN_ROW"):
        monkeypatch.setattr(wavefronts, name, 0)
    monkeypatch.setattr(stages, "_SHORTEST_TASK", 2)


@pytest.fixture
def bounds(monkeypatch):
    """Small rings are iterated, and use their mirror image. Every bound is listed."""
    found, judge = [], cumulant_series._Series._judge

    def listed(series, orders):
        found.append(judge(series, orders))
        return found[-1]

    monkeypatch.setattr(cumulant_series, "_REFLECTED_FROM_SIZE", 0)
    monkeypatch.setattr(linear, "METHODS", (iteration.DOUBLE,))
    monkeypatch.setattr(cumulant_series._Series, "_judge", listed)
    return found


@pytest.mark.parametrize(("N", "holes"), [(1, 3), (2, 4), (4, 4), (6, 4), (3, 7)])
def test_the_mirror_image_reverses_every_transition(N, holes):
    table = table_of(tracer(N, holes))
    images, counts = table.pattern.mirror_images(), table.pattern.multiplicity(0, table.size)
    sources, targets, channels = table.edges()
    flows = np.zeros((2, table.size, table.size))
    np.add.at(flows, (channels, sources, targets), counts[sources])
    assert (flows[:, images][:, :, images] == flows.transpose(0, 2, 1)).all()


@pytest.mark.parametrize(("N", "holes", "q"), [(8, 8, 0.3), (9, 6, 0), (5, 12, 2)])
@pytest.mark.parametrize("rtol", [1e-3, 1e-8, 1e-13])
def test_half_the_digits_bound_the_diffusion_constant(bounds, N, holes, q, rtol):
    counter = tracer(N, holes, q=q)
    D = qham.transport(counter, method="formula", exact=True).D
    assert qham.cumulants(counter, rtol=rtol)[1] == pytest.approx(float(D), rel=rtol, abs=0)
    bound = bounds[-1]
    first, second = bound.orders
    assert bound.holds and abs(second.cumulant - D) <= bound.errors[1] + 1e-15 * D
    unreflected = [first._replace(reflected=None), second]
    assert not Bound(bound._chain, bound._stationary, unreflected, rtol).holds


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_mirror_image_holds_in_any_unit_of_time(bounds, scale):
    D = qham.transport(tracer(8, 8), method="formula").D
    found = qham.cumulants(tracer(8, 8, 0.7 * scale, 0.3 * scale))[1]
    assert found / scale == pytest.approx(D, rel=1e-10) and bounds[-1].holds


MODELS = {
    "like rods": lambda: tracer(8, 8),
    "two rods, with repeated transitions": lambda: tracer(2, 6),
    "one way": lambda: tracer(6, 9, q=0),
    "unlike rods": lambda: tracer(5, 6, p=[1, 2, Fraction(1, 3), 4, 5]),
    "detailed balance": lambda: qham.LASEP(12, 4, q=0.5, boundary="closed").activity(),
    "open": lambda: qham.OpenLASEP([2, 1, 3, 0.5, 1, 2, 1, 1], entry=0.4).current(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("slab_bytes", "narrow_bits"), [(5, 32), (1000, 32), (40, 0)])
def test_renumbering_keeps_the_chain_and_its_sweeps(
    always_renumbered, monkeypatch, name, slab_bytes, narrow_bits
):
    monkeypatch.setattr(wavefronts, "_SLAB_BYTES_PER_STATE", slab_bytes)
    monkeypatch.setattr("qham.generator.rows._NARROW_BITS", narrow_bits)
    table = table_of(MODELS[name]())
    rows, H, size = table.outgoing, sparse_matrix(table).toarray(), table.size
    renumbered = wavefronts.in_wavefronts(table)
    pattern = renumbered.pattern
    old = pattern.moved(np.arange(size))
    assert (table.outgoing.entries == rows.entries).all()
    assert np.allclose(sparse_matrix(renumbered).toarray(), H[np.ix_(old, old)], rtol=1e-14, atol=0)
    assert (pattern.multiplicity(1, size) == table.pattern.multiplicity(0, size)[old][1:]).all()

    sources, targets, channels = renumbered.edges()
    assert (np.lexsort((channels, targets, sources)) == np.arange(len(sources))).all()
    front = np.searchsorted(pattern.wavefronts, np.arange(size), side="right")
    assert (np.sign(front[targets] - front[sources]) == np.sign(old[targets] - old[sources])).all()

    vector, (plain, shared) = np.random.default_rng(0).random(size), np.empty((2, size))
    for forward in (False, True):
        GaussSeidel(rows, table.weights, 0.5, 0.1).apply(vector, plain, forward)
        sweeps = GaussSeidel(
            renumbered.outgoing, table.weights, 0.5, 0.1, wavefronts=pattern.wavefronts
        )
        sweeps.apply(vector[old], shared, forward)
        assert np.allclose(shared, plain[old], rtol=0, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("order", [2, 4])
def test_cumulants_of_renumbered_chains(always_renumbered, bounds, name, order):
    exact = qham.cumulants(MODELS[name](), order, exact=True)
    assert qham.cumulants(MODELS[name](), order) == pytest.approx(
        list(map(float, exact)), rel=1e-10
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_vectors_of_renumbered_chains_are_in_the_order_of_the_basis(
    always_renumbered, bounds, name
):
    counter = MODELS[name]()
    with patch.object(newton, "METHODS", (newton.BICGSTAB, newton.AFFORDABLE_GTH)):
        top = qham.perron(counter, 0.4)
        for H, vector in ((counter.tilted(0.4), top.right), (counter.tilted(0.4).T, top.left)):
            assert H @ vector == pytest.approx(-top.value * vector, rel=1e-7)


@pytest.mark.slow
def test_the_product_form_follows_the_renumbering(always_renumbered):
    generator = SparseGenerator(wavefronts.in_wavefronts(table_of(MODELS["unlike rods"]())))
    mantissas, exponents = product_weights(generator)
    weights = np.ldexp(mantissas[:, 0], exponents - exponents.max())
    assert np.abs(sparse_matrix(generator.table) @ weights).max() < 1e-13


@pytest.mark.slow
def test_a_sweep_ends_when_a_thread_is_interrupted(always_renumbered, monkeypatch):
    def interrupted(*arguments):
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        gather(*arguments)

    table, gather = wavefronts.in_wavefronts(table_of(tracer(9, 9))), gauss_seidel._gather_down
    sweeps = GaussSeidel(table.outgoing, table.weights, wavefronts=table.pattern.wavefronts)
    monkeypatch.setattr(gauss_seidel, "_gather_down", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweeps.sweep_down(np.ones(table.size), np.empty(table.size))


@pytest.mark.slow
@pytest.mark.parametrize(("N", "holes", "p"), [(13, 13, 0.7), (10, 12, [0.6, 0.8] * 5)])
def test_digits_do_not_depend_on_the_threads_that_share_a_sweep(N, holes, p):
    assert wavefronts.in_wavefronts(table_of(tracer(N, holes, p))).pattern.wavefronts is not None
    ring = f"qham.LASEP(L={2 * N + holes}, N={N}, ell=2, p={p}, q=0.3)"
    questions = "qham.cumulants(x), qham.scgf(x, 0.2)"
    command = [sys.executable, "-c", f"import qham; x = {ring}.tracer(); print({questions})"]
    printed = {
        subprocess.check_output(command, env=os.environ | {"NUMBA_NUM_THREADS": count})
        for count in ("1", "2", "13")
    }
    assert len(printed) == 1
