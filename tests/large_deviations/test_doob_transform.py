import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qham
from qham.generator.matrices import escape_rates
from tests.independent_chains import PRECISE, random_part
from tests.large_deviations.oracle import perron_vectors
from tests.strategies import positive_rates, rod_models

RING = qham.LASEP(L=9, N=3, ell=2, p=0.7, q=0.3)
CHAIN = qham.OpenLASEP([2, 1, 3, 0.5, 1], ell=2, entry=0.2)
rings = rod_models(most_rods=3, most_holes=3, least=1, boundaries=("ring",), right=positive_rates)


def assert_eigenvectors(top):
    """Every entry of both equations holds relative to its own terms."""
    H = top.counter.tilted(top.s).toarray()
    escapes = escape_rates(top.counter.model.table)
    for matrix, vector in ((H, top.right), (H.T, top.left)):
        terms = abs(matrix) @ vector + (abs(top.value) + escapes) * vector
        assert (vector > 0).all()
        assert (abs(matrix @ vector + top.value * vector) <= 2e-10 * terms).all()
    assert (top.right.sum(), top.left @ top.right) == pytest.approx((1, 1), rel=1e-12)


@given(rings, st.sampled_from([-20, -1, 1e-9, 0.5, 60]))
def test_the_vectors_belong_to_the_tilted_hamiltonian(model, s):
    ring = qham.LASEP(**model)
    assert_eigenvectors(qham.perron(ring.tracer(ring.N), s))


@pytest.mark.parametrize("L, lengths", [(10, [2, 2, 2]), (9, [1, 3, 2]), (6, [1] * 4), (4, [2])])
def test_vectors_are_lifted_from_the_zero_momentum_sector(L, lengths):
    ring = qham.LASEP(L=L, lengths=lengths, p=1, q=0.4)
    for counter in (ring.tracer(), ring.tracer(ring.N), ring.current(), ring.activity()):
        assert_eigenvectors(qham.perron(counter, -7))


@pytest.mark.parametrize("s", [-60, -20, 20, 60])
def test_the_vectors_under_a_strong_bias(s):
    assert_eigenvectors(qham.perron(qham.LASEP(L=16, N=5, ell=2).tracer(), s))


def test_without_a_tilt_the_vectors_are_the_stationary_state_and_ones():
    top = qham.perron(CHAIN.current(), [0, 1])
    assert top.left.shape == top.right.shape == (2, len(CHAIN.basis))
    np.testing.assert_allclose(top.right[0], qham.stationary(CHAIN), rtol=1e-10)
    np.testing.assert_allclose(top.left[0], 1, rtol=1e-10)


def test_vectors_beyond_floats_are_kept_as_logarithms():
    x = qham.LASEP(L=40, N=1, p=1, q=0.5, boundary="closed").tracer()
    top = qham.perron(x, 60)
    np.testing.assert_allclose(np.diff(top.log_left), -60, rtol=1e-11)
    np.testing.assert_allclose(np.diff(top.log_right), 60 + np.log(2), rtol=1e-11)
    with pytest.raises(qham.ArgumentError, match="use log_left"):
        _ = top.left


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from([-9, -0.3, 1e-9, 7]))
def test_the_vectors_and_the_new_rates_meet_the_finest_tolerance(seed, s):
    random = np.random.default_rng(seed)
    moves = random_part(random, 5, 1.0) + random_part(random, 6, 1e-9)
    x = qham.MarkovChain(moves, states=range(6)).counter()
    top, (left, right) = qham.perron(x, s, rtol=1e-15), perron_vectors(moves, s)
    rates = [r * PRECISE.exp(PRECISE.mpf(s) * d) * left[b] / left[a] for a, b, r, d in moves]
    driven = sorted(channel.rate for channel in qham.doob_transform(x, s, rtol=1e-15).channels)
    for found, true in zip(
        [*top.left, *top.right, *driven], left + right + sorted(rates), strict=True
    ):
        assert abs(float(found) / true - 1) <= 1e-15


def test_the_new_rates_keep_their_digits_when_the_logarithms_are_huge():
    """The tilt of a bounded counter changes no rate, though ln left spans 10⁷."""
    x = qham.LASEP(L=100, N=1, p=1, q=0.5, boundary="closed").tracer()
    driven = qham.doob_transform(x, 1e5 + 0.1)
    np.testing.assert_allclose(driven.hamiltonian().toarray(), x.tilted(0).toarray(), rtol=1e-10)


@pytest.mark.slow
def test_vectors_that_floats_cannot_determine_are_refused():
    top = qham.perron(qham.LSEP(L=8, N=3, boundary="closed").activity(), -60)
    assert top.value == pytest.approx(-1, rel=1e-10)
    with pytest.raises(qham.ConvergenceError, match="not determined"):
        _ = top.right


@pytest.mark.parametrize(
    "x", [RING.tracer(), RING.current(bond=2), RING.activity(), CHAIN.current()]
)
def test_the_transform_shifts_the_scgf(x):
    driven, r = qham.doob_transform(x, -0.8), np.array([-1, 0.3, 2])
    expected = qham.scgf(x, r - 0.8) - qham.scgf(x, -0.8)
    np.testing.assert_allclose(qham.scgf(driven.counter(), r), expected, rtol=1e-9)
    top = qham.perron(x, -0.8)
    np.testing.assert_allclose(qham.stationary(driven), top.left * top.right, rtol=1e-9)
    similar = top.left[:, None] * x.tilted(-0.8).toarray() / top.left
    similar += top.value * np.eye(len(similar))
    np.testing.assert_allclose(driven.hamiltonian().toarray(), similar, rtol=1e-9, atol=1e-12)


def test_the_transform_is_a_model_like_any_other():
    driven = qham.doob_transform(CHAIN.current(), 1.5)
    below, above = qham.scgf(CHAIN.current(), [1.5 - 1e-4, 1.5 + 1e-4], rtol=1e-14)
    v = (above - below) / 2e-4
    for counter in (driven.counter(), driven.current(), driven.current(bond=2)):
        assert qham.transport(counter).v == pytest.approx(v, rel=1e-8)
    assert qham.transport(driven.activity()).v == pytest.approx(6 * v, rel=1e-8)
    assert float(qham.cumulants(driven.counter(), 1, exact=True)[0]) == pytest.approx(v, rel=1e-8)
    assert qham.moments(driven.counter(), t=2, order=1)[0] == pytest.approx(2 * v, rel=1e-8)
    assert abs(qham.spectrum(driven)[0]) < 1e-12
    weights = qham.stationary(driven)
    on_site_3 = sum(
        weight for weight, state in zip(weights, CHAIN.basis, strict=True) if 3 in state
    )
    assert qham.density(driven)[2] == pytest.approx(on_site_3, rel=1e-10)
    back = qham.doob_transform(driven.counter(), -1.5)
    np.testing.assert_allclose(qham.density(back), qham.density(CHAIN), rtol=1e-9)
    assert driven.channels[0].name == "a rod enters from state 0"


def test_counters_with_finer_channels_carry_over():
    driven = qham.doob_transform(RING.activity(), -1)
    total = qham.transport(driven.current()).v
    assert qham.transport(driven.current(bond=4)).v == pytest.approx(total / 9, rel=1e-9)
    np.testing.assert_allclose(qham.density(driven), 1 / 3, rtol=1e-9)
    with pytest.raises(qham.ArgumentError, match="lives on other states"):
        driven.tracer()


def test_a_slowed_rod_gathers_the_holes_ahead_of_it():
    ring = qham.LASEP(L=9, N=3, ell=2, p=[0.5, 1, 1])
    driven = qham.doob_transform(ring.tracer(), -20)
    np.testing.assert_allclose(qham.density(driven), [3, 0, 0], atol=1e-6)
    assert qham.transport(driven.tracer(2)).v == pytest.approx(qham.transport(driven.counter()).v)


def test_the_transform_stays_in_the_class_that_decides():
    x = qham.MarkovChain([("a", "a", 2, 1), ("a", "b", 1, 0), ("b", "b", 1, 1)]).counter()
    assert qham.perron(x, 2).right.tolist() == [0, 1]
    assert qham.perron(x, 2, initial="a").right.tolist() == [1, 0]
    assert qham.transport(qham.doob_transform(x, 2).counter()).v == pytest.approx(np.exp(2))
    driven = qham.doob_transform(x, 2, initial="a")
    assert qham.transport(driven.counter(), initial="a").v == pytest.approx(2 * np.exp(2))
