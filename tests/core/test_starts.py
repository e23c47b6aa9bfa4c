import numpy as np
import pytest

import qham

RING = qham.LASEP(L=12, N=2, ell=2, p=0.7, q=0.3)
UNLIKE = qham.LASEP(L=9, lengths=[1, 2], p=[1, 2])


def started_in(subject, initial):
    return subject.basis[qham.evolve(subject, initial, 0).argmax()]


@pytest.mark.parametrize("ring", [RING, UNLIKE])
def test_a_tracer_starts_from_the_states_of_either_basis(ring):
    x = ring.tracer()
    assert set(ring.basis) & set(x.basis)
    for ends in ring.basis:
        gaps = ring.basis.gaps(ends)
        assert x.basis[x.basis.index(ends)] == gaps
        for start in (ends, tuple(ends), list(ends), {tuple(ends): 1}):
            assert started_in(x, start) == gaps
    for number, gaps in enumerate(x.basis):
        assert x.basis.index(gaps) == x.basis.index(tuple(gaps)) == number
        assert started_in(x, gaps) == started_in(x, {gaps: 1}) == gaps


def test_typed_gaps_are_gaps_where_they_cannot_be_right_ends():
    x = RING.tracer()
    assert started_in(x, (5, 3)) == (5, 3)
    assert started_in(x, x.basis.label(x.basis.index((3, 5)))) == (3, 5)


def test_a_simulation_reads_a_start_in_the_same_way():
    x = RING.tracer()
    gaps = x.basis[x.basis.index((3, 5))]
    for start, ends in (((3, 5), [3, 5]), (gaps, [2, 7]), ((5, 3), [2, 9])):
        density = qham.simulate(x, 0, initial=start, runs=1).density.value
        assert (np.flatnonzero(density) + 1).tolist() == ends


def test_gaps_are_never_taken_for_right_ends():
    gaps = RING.tracer().basis[3]
    with pytest.raises(qham.ArgumentError, match="holds gaps"):
        qham.evolve(RING, gaps, 0)


def test_a_list_that_is_both_a_state_and_a_vector_is_refused():
    zrp = qham.ZRP(3, 1)
    both = r"tuple \(1, 0, 0\).*numpy.array\(\[1, 0, 0\]\)"
    with pytest.raises(qham.ArgumentError, match=both):
        qham.evolve(zrp, [1, 0, 0], 0)
    with pytest.raises(qham.ArgumentError, match=both):
        qham.simulate(zrp, 1, initial=[1, 0, 0])
    assert started_in(zrp, (1, 0, 0)) == (1, 0, 0)
    assert started_in(zrp, np.array([1, 0, 0])) == zrp.basis[0] == (0, 0, 1)
    assert started_in(zrp, [0, 1, 0]) == (0, 1, 0)
    assert started_in(qham.LASEP(L=4, N=2, ell=2), [1, 3]) == (1, 3)
