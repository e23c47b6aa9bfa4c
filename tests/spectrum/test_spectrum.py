import itertools
import json

import numpy as np
import pytest
import sympy
from hypothesis import assume, given
from hypothesis import strategies as st

import qham
from tests import oracle
from tests.spectrum.exact_roots import assert_lowest, assert_same, exact_eigenvalues
from tests.strategies import rod_models, rod_oracle_arguments, zrp_models, zrp_oracle_arguments


@given(rod_models(most_rods=3, most_holes=3), st.data())
def test_rods_match_exact_roots(model, data):
    states, transitions = oracle.rod_transitions(*rod_oracle_arguments(model))
    assume(len(states) <= 50)
    expected, k = exact_eigenvalues(states, transitions), data.draw(st.integers(1, len(states)))
    assert_same(qham.spectrum(qham.LASEP(**model)), expected)
    lowest = qham.spectrum(qham.LASEP(**model), k)
    assert len(lowest) == k
    assert_lowest(lowest, expected)


@given(zrp_models())
def test_the_zrp_matches_exact_roots(model):
    expected = exact_eigenvalues(*oracle.zrp_transitions(*zrp_oracle_arguments(model)))
    assert_same(qham.spectrum(qham.ZRP(**model)), expected)
    if expected.any():
        slowest = expected[expected != 0].real.min()
        assert qham.gap(qham.ZRP(**model)) == pytest.approx(slowest, rel=1e-10, abs=0)


@given(rod_models(boundaries=["ring"]))
def test_translation_moves_each_rod_one_site(model):
    ring = qham.LASEP(**model)
    order = sorted if rod_oracle_arguments(model)[-1] else list
    moved = [tuple(order(end % ring.L + 1 for end in ends)) for ends in ring.basis]
    assert [ring.basis[index] for index in ring.translation()] == moved


@pytest.mark.parametrize(
    ("model", "sites"),
    [
        (qham.LASEP(L=8, N=2, ell=2, p=0.7, q=0.3), 8),
        (qham.LASEP(L=6, lengths=[1, 2], p=[1, 3], q=[0.5, 0]), 6),
        (qham.LASEP(L=6, N=2, ell=3), 6),
        (qham.LASEP(L=5, N=0), 5),
        (qham.ZRP(4, 4, right=2, left=1, g=lambda n: n * n), 4),
        (
            qham.LatticeGas(
                L=4, boundary="ring", rules={"A0 -> 0A": 2, "A -> 0": 1, "0A -> AA": 3}
            ),
            4,
        ),
    ],
    ids=repr,
)
def test_each_momentum_is_the_hamiltonian_on_its_plane_waves(model, sites):
    H, size = model.hamiltonian().toarray(), len(model.basis)
    T = np.eye(size)[:, model.translation()]
    for m in range(-1, sites):
        wave = np.exp(2j * np.pi * m / sites) * T
        weights, vectors = np.linalg.eigh(
            sum(np.linalg.matrix_power(wave, j) for j in range(sites))
        )
        waves, found = vectors[:, weights > 1], qham.spectrum(model, momentum=m)
        assert len(found) == waves.shape[1]
        if len(found):
            expected = np.poly(waves.conj().T @ H @ waves)
            assert np.poly(found) == pytest.approx(expected, abs=1e-11 * np.abs(expected).max())


def test_one_rod_has_the_dispersion_of_a_random_walk():
    L, p, q = 2000, 2, 0.5
    k = 2 * np.pi / L
    [value] = qham.spectrum(qham.LASEP(L=L, N=1, ell=3, p=p, q=q), momentum=1)
    assert value.real == pytest.approx(2 * (p + q) * np.sin(k / 2) ** 2, rel=1e-14, abs=0)
    assert value.imag == pytest.approx((p - q) * np.sin(k), rel=1e-14, abs=0)


def test_free_particles_have_sums_of_one_particle_eigenvalues():
    single = 2 * (1 - np.exp(-2j * np.pi * np.arange(5) / 5))
    sums = [sum(choice) for choice in itertools.combinations_with_replacement(single, 4)]
    assert_same(qham.spectrum(qham.ZRP(5, 4, right=2, g=lambda n: n)), sums)


def test_order_type_and_repeatability():
    ring = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3)
    values = qham.spectrum(ring, 5)
    assert values[0] == 0
    assert values[1] == values[2].conjugate() and values[1].imag < 0
    assert values.tolist() == qham.spectrum(ring, 5).tolist()
    assert qham.spectrum(qham.LSEP(L=9, N=3, ell=2)).dtype == float


def test_a_tracer_has_the_spectrum_of_its_gaps():
    ring = qham.LASEP(L=7, N=3, p=[1, 2, 3], q=1)
    assert_same(qham.spectrum(ring.tracer()), qham.spectrum(ring, momentum=0))


def test_each_closed_class_gives_a_zero_which_the_gap_skips():
    chain = qham.MarkovChain([("a", "b", 2), ("a", "c", 3), ("c", "d", 1), ("d", "c", 6)])
    assert qham.spectrum(chain) == pytest.approx([0, 0, 5, 7], rel=1e-14, abs=0)
    assert qham.gap(chain) == 5


def test_irrational_rates_are_numbers():
    chain = qham.MarkovChain([(0, 1, sympy.sqrt(2)), (1, 0, sympy.pi)])
    assert qham.gap(chain) == pytest.approx(2**0.5 + np.pi, rel=1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qham.spectrum(qham.LASEP(4, 2), 0), "k must be at least 1"),
        (lambda: qham.spectrum(qham.LASEP(4, 2), 7), "only 6 eigenvalues"),
        (lambda: qham.spectrum(qham.LASEP(4, 2), 2, momentum=1), "momentum 1 has only 1"),
        (lambda: qham.spectrum(qham.LASEP(4, 2), momentum=0.5), "momentum must be a whole"),
        (lambda: qham.spectrum(qham.LASEP(4, 2), rtol=0), "rtol"),
        (lambda: qham.spectrum(qham.LASEP(4, 2, boundary="closed"), momentum=0), "not a ring"),
        (lambda: qham.gap(qham.ZRP(2, 2, right=[1, 2]), momentum=1), "not a ring"),
        (lambda: qham.spectrum(qham.LASEP(4, 2, p=sympy.Symbol("p"))), "symbolic"),
        (lambda: qham.spectrum(np.eye(2)), "must be a model"),
        (lambda: qham.gap(qham.LASEP(4, 2, ell=2)), "no gap"),
        (lambda: qham.plot.spectrum(qham.LASEP(4, 2)), "list of numbers"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(qham.ArgumentError, match=message):
        call()


@pytest.mark.parametrize("slow", [2, 1e-12])
def test_a_false_translation_is_refused(slow):
    class Uneven(qham.ZRP):
        def translation(self):
            return qham.ZRP(3, 2).translation()

    with pytest.raises(qham.ArgumentError, match="rates unchanged"):
        qham.spectrum(Uneven(3, 2, right=1, left=[slow, 2 * slow, slow]))


def test_a_gas_without_holes():
    gas = qham.LatticeGas(L=6, rules={"AB -> BA": 1, "BA -> AB": 1}, counts={"A": 3, "B": 3})
    assert qham.gap(gas) == pytest.approx(1, rel=1e-10)
    assert qham.gap(gas, momentum=1) == pytest.approx(1, rel=1e-10)
    assert_same(qham.spectrum(gas), qham.spectrum(qham.LSEP(L=6, N=3)))


def test_what_will_not_fit_is_refused():
    with pytest.raises(qham.TooLargeError):
        qham.gap(qham.LASEP(L=60, N=30))
    with pytest.raises(qham.TooLargeError, match="lowest few with k"):
        qham.spectrum(qham.LASEP(L=21, N=8, q=1, boundary="closed"))


def test_the_command(run, tmp_path):
    status, output, _ = run("spectrum", "-L", 4, "-N", 1, "-p", 2, "-q", 1, "--json")
    assert (status, json.loads(output)) == (
        0,
        {
            "real": [0, 3, 3, 6],
            "imag": [0, -1, 1, 0],
            "momentum": [0, 3, 1, 2],
            "gap": 3,
            "states": 4,
        },
    )
    _, output, _ = run("spectrum", "-L", 3, "-N", 1, "--boundary", "closed", "-k", 2, "--csv")
    assert output == "real,imag\n0.0,0.0\n1.0,0.0\n"
    picture = tmp_path / "spectrum.png"
    status, output, _ = run("spectrum", "-L", 4, "-N", 2, "--plot", picture)
    assert status == 0 and "gap: 1\n" in output
    assert picture.read_bytes().startswith(b"\x89PNG")
    status, output, errors = run("spectrum", "-L", 4, "-N", 2, "-k", 9)
    assert (status, output, errors.count("\n")) == (2, "", 1)
