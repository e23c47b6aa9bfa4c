from itertools import product
from math import comb

import numpy as np
import pytest
from hypothesis import given

import qham
from qham.bases.occupations import Occupations
from qham.bases.orbits import Orbits
from tests import oracle
from tests.strategies import rod_models, rod_oracle_arguments


@given(rod_models())
def test_rod_states_are_those_found_by_brute_force(model):
    L, lengths, _, _, ring, alike = rod_oracle_arguments(model)
    basis = qham.LASEP(**model).basis
    states = list(basis)
    assert sorted(states) == oracle.rod_states(L, lengths, ring, alike)
    assert [basis.index(state) for state in states] == list(range(len(basis)))
    assert [tuple(row) for row in basis.array(0, len(basis)).tolist()] == states
    middle = len(basis) // 2
    assert [tuple(row) for row in basis.array(middle, len(basis)).tolist()] == states[middle:]


@given(rod_models(least=1))
def test_a_word_numbers_the_rods_from_the_lowest_right_end(model):
    basis = qham.LASEP(**model).basis
    for state in basis:
        if list(state) == sorted(state):
            read = basis[basis.index(basis.word(state))]
            assert basis.word(read) == basis.word(state)
            assert read == state or (len(set(model["lengths"])) > 1 and read[0] > state[0])


def test_the_word_of_a_full_ring_has_a_right_end_at_the_last_site():
    basis = qham.LASEP(L=6, N=2, ell=3).basis
    assert list(basis) == [(1, 4), (2, 5), (3, 6)]
    assert basis[basis.index("AAAAAA")] == (3, 6)


@pytest.mark.parametrize(("sites", "particles"), list(product(range(1, 7), range(7))))
def test_occupations_and_their_orbits(sites, particles):
    states = [s for s in product(range(particles + 1), repeat=sites) if sum(s) == particles]
    basis, orbits = Occupations(sites, particles), Orbits(sites, particles)
    assert list(basis) == states
    assert np.array_equal(basis.array(0, len(states)), states)
    classes = {frozenset(s[k:] + s[:k] for k in range(sites)) for s in states}
    assert len(orbits) == len(classes)
    for members in classes:
        (index,) = set(orbits.indices(np.array(list(members))).tolist())
        assert orbits[index] in members
        assert orbits.lengths(index, index + 1) == [len(members)]


def test_size_follows_the_state_count_and_not_a_machine_word():
    for N in (2, 498):
        model = qham.LASEP(L=500, N=N, p=0.7, q=0.3)
        H = model.hamiltonian()
        assert H.shape == (comb(500, 2),) * 2
        assert model.basis.index(model.basis[77777]) == 77777
        assert abs(H.sum(axis=0)).max() < 1e-15


def test_a_basis_too_large_to_list_still_ranks():
    basis = qham.LASEP(L=400, N=100, ell=2).basis
    assert basis.size == 400 * comb(300, 100) // 300
    assert basis.index(basis[10**80]) == 10**80
    with pytest.raises(qham.TooLargeError, match="size"):
        len(basis)


def test_gaps_are_read_from_words_and_right_ends():
    basis = qham.LASEP(L=12, N=4, ell=2).tracer().basis
    assert len(basis) == 35
    assert basis[basis.index("AA0AA0AAAA00")] == basis[basis.index((2, 5, 8, 10))] == (1, 1, 0, 2)


@pytest.mark.parametrize(
    "state",
    [
        "AA0",
        "AB0AA0AAAA00",
        "A0AAA0AAAA00",
        (2, 3, 8, 10),
        (5, 2, 8, 10),
        (2, 5, 8),
        (1, 5, 8, 12),
        3,
    ],
)
def test_what_is_no_state_is_refused(state):
    basis = qham.LASEP(L=12, N=4, ell=2).basis
    assert state not in basis
    with pytest.raises(qham.ArgumentError):
        basis.index(state)


def test_an_index_out_of_range_is_an_index_error():
    with pytest.raises(IndexError, match="105 states"):
        qham.LASEP(L=12, N=4, ell=2).basis[105]
