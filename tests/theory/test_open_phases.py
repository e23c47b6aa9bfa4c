import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qham
from qham import theory


@pytest.mark.parametrize("L", [1, 2, 5])
def test_the_finite_chain_matches_the_generator(L):
    exact = qham.cumulants(qham.OpenLASEP([1] * L).current(), 2, exact=True)
    assert list(exact) == [theory.open_tasep_current(L), theory.open_tasep_diffusion(L)]


@given(st.floats(0.01, 2), st.floats(0.01, 2), st.sampled_from([1, 2, 9]))
def test_the_bulk_carries_the_current(entry, exit, ell):
    found = theory.open_phase(entry, exit, ell)
    assert found.current <= theory.maximal_current(ell) * (1 + 1e-14)
    if found.phase != "coexistence":
        assert theory.current(found.density, ell) == pytest.approx(found.current)
        direction = {"low density": 1, "high density": -1, "maximal current": 0}[found.phase]
        assert np.sign(round(theory.wave_speed(found.density, ell), 12)) == direction


def test_numbers_arrays_and_symbols_agree():
    entry, exit = [0.1, 0.9, 0.9, 0.2, 0], [0.9, 0.1, 0.9, 0.2, 1]
    arrays = theory.open_phase(entry, exit, 4)
    names = ["low density", "high density", "maximal current", "coexistence", "low density"]
    assert arrays.phase.tolist() == names
    alpha, beta = sympy.symbols("alpha beta", nonnegative=True)
    symbolic = theory.open_phase(alpha, beta, 4)
    for i, rates in enumerate(zip(entry, exit, strict=True)):
        single, point = theory.open_phase(*rates, 4), dict(zip((alpha, beta), rates, strict=True))
        assert single.phase == str(symbolic.phase.subs(point)) == names[i]
        for name in ("current", "density"):
            assert getattr(single, name) == getattr(arrays, name)[i]
            assert float(getattr(symbolic, name).subs(point)) == pytest.approx(
                getattr(single, name)
            )
    with pytest.raises(qham.ArgumentError, match="shut at both ends"):
        theory.open_phase(0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("ell", [1, 4])
@pytest.mark.parametrize(("entry", "exit"), [(0.15, 0.8), (0.8, 0.15), (0.9, 0.9)])
def test_a_long_simulated_chain_is_in_the_predicted_phase(entry, exit, ell):
    predicted = theory.open_phase(entry, exit, ell)
    found = qham.simulate(qham.OpenLASEP([1] * 299 + [exit], ell, entry), bin_width=60, rtol=2e-3)
    assert found.relaxed
    # Two limits are approached as powers of L: the maximal current, and the high density of rods,
    # behind which holes enter in bunches of ℓ.
    saturated, bunched = predicted.phase == "maximal current", entry > exit and ell > 1
    for seen, value, slow in (
        (found.current, predicted.current, saturated),
        (found.density[2], predicted.density, saturated or bunched),
    ):
        assert abs(seen.value - value) < 4 * seen.error + slow * value * 2 * ell / 300
