import numpy as np
import pytest
from hypothesis import given

import qham
from tests.strategies import rod_models


@given(rod_models(least=1))
def test_the_maps_intertwine_the_hamiltonians(model):
    rods = qham.LASEP(**model)
    zrp = qham.to_zrp(rods).target
    maps = [qham.to_zrp(rods), qham.to_zrp(rods.tagged()), qham.to_asep(rods), qham.to_rods(zrp, 2)]
    for mapping in [*maps, *(each.inverse() for each in maps)]:
        T, source, target = mapping.matrix(), mapping.source, mapping.target
        assert abs(T @ source.hamiltonian() - target.hamiltonian() @ T).max() < 1e-13
        np.testing.assert_allclose(T.sum(axis=0), 1)
        for old, state in enumerate(source.basis[:20]):
            assert T[target.basis.index(mapping(state)), old] > 0


@pytest.mark.parametrize("make", [qham.to_zrp, qham.to_asep])
def test_on_a_segment_they_are_bijections(make):
    mapping = make(qham.LASEP(L=11, lengths=[1, 3, 2], p=2, q=1, boundary="closed"))
    states = list(mapping.source.basis)
    assert sorted(map(mapping, states)) == list(mapping.target.basis)
    assert [mapping.inverse()(mapping(state)) for state in states] == states


@pytest.mark.parametrize("make", [qham.to_zrp, qham.to_asep])
def test_on_a_ring_they_are_bijections_at_zero_momentum(make):
    ring = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3)
    mapping = make(ring)
    T = mapping.matrix(exact=True)
    assert T * ring.hamiltonian(exact=True) == mapping.target.hamiltonian(exact=True) * T
    shifted = [ring.basis.index(sorted(end % 12 + 1 for end in state)) for state in ring.basis]
    shift = np.eye(105)[shifted]
    projector = sum(np.linalg.matrix_power(shift, k) for k in range(12)) / 12
    there_and_back = mapping.inverse().matrix() @ mapping.matrix()
    np.testing.assert_allclose(there_and_back.toarray(), projector, atol=1e-15)


def test_a_tagged_ring_covers_the_zrp_once_for_each_site():
    T = qham.to_zrp(qham.LASEP(L=12, N=4, ell=2).tagged()).matrix()
    assert T.shape == (35, 420)
    assert set(T.data) == {1} and set(T.sum(axis=1)) == {12}


def test_a_zrp_whose_rates_see_the_gap_has_no_rods():
    with pytest.raises(qham.ArgumentError, match="constant g"):
        qham.to_rods(qham.ZRP(3, 3, g=lambda n: n), ell=2)
