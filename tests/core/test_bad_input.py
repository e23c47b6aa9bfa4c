import pytest
import sympy
from matplotlib.figure import Figure

import qham


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"L": 7, "N": 4, "ell": 2}, "do not fit on L = 7"),
        ({"L": 5, "lengths": [3, 3]}, "lengths add up to 6"),
        ({"L": 12.5, "N": 4}, "L must be a whole number"),
        ({"L": 12, "N": True}, "N must be a whole number"),
        ({"L": 12, "N": -1}, "N must be at least 0"),
        ({"L": 12, "N": 2, "ell": 0}, "ell must be at least 1"),
        ({"L": 12}, "give N"),
        ({"L": 12, "N": 3, "lengths": [1, 2]}, "lengths lists 2 rods, but N = 3"),
        ({"L": 12, "ell": 2, "lengths": [1, 2]}, "lengths disagree with ell"),
        ({"L": 12, "lengths": [1, 2.5]}, r"lengths\[1\]"),
        ({"L": 12, "lengths": 3}, "lengths must be a list"),
        ({"L": 12, "N": 2, "p": -1}, "p is a rate"),
        ({"L": 12, "N": 2, "q": float("nan")}, "q must be a finite"),
        ({"L": 12, "N": 2, "q": sympy.oo}, "q must be finite"),
        ({"L": 12, "N": 2, "p": "fast"}, "p must be a finite number"),
        ({"L": 12, "N": 2, "p": "2**3"}, "p must be a finite number"),
        ({"L": 12, "N": 2, "p": "1/0"}, "p must be a finite number"),
        ({"L": 12, "N": 2, "p": "1e999999999"}, "p must be a finite number"),
        ({"L": 12, "N": 2, "p": None}, "p must be a number"),
        ({"L": 12, "N": 2, "p": 1j}, "p must be a real number"),
        ({"L": 12, "N": 2, "p": [1, 2, 3]}, "p has 3 rates"),
        ({"L": 12, "N": 2, "p": [1, -2]}, r"p\[1\]"),
        ({"L": 12, "N": 2, "boundary": "open"}, "boundary must be one of"),
    ],
)
def test_a_bad_model_names_the_argument(arguments, message):
    with pytest.raises(ValueError, match=message) as caught:
        qham.LASEP(**arguments)
    assert isinstance(caught.value, qham.QhamError)


RING = qham.LASEP(L=6, N=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qham.LASEP(L=6, N=0).tracer(), "N is 0"),
        (lambda: RING.tracer(3), "rod must be at most 2"),
        (lambda: RING.current(bond=7), "bond must be at most 6"),
        (lambda: RING.tracer().tilted(1000), "beyond the range"),
        (lambda: qham.transport(RING), "must be a counter"),
        (lambda: qham.stationary("ring"), "must be a model"),
        (lambda: qham.transport(RING.tracer(), method="guess"), "method must be one of"),
        (lambda: qham.transport(RING.tracer(), rtol=0), "rtol"),
        (lambda: qham.cumulants(RING.tracer(), 0), "order must be at least 1"),
        (lambda: qham.density(RING, species="B"), "species"),
        (lambda: qham.ZRP(3, 2, g=lambda n: -n), r"g\(1\)"),
        (lambda: qham.ZRP(3, 2, g=[1, 2]), "g must be a function"),
        (lambda: qham.ZRP(3, 2, right=[1, 2]), "one for each site"),
        (lambda: qham.ZRP(3, 2).g(-1), "n must be at least 0"),
        (lambda: qham.Counter.on("ring", [1, 0]), "must be a model"),
        (lambda: qham.Counter.on(RING, 1), "increments must be a list"),
        (lambda: qham.Counter.on(RING, {0: 1, 1: 0}), "increments must be a list"),
        (lambda: qham.stationary(RING, initial=[[1], [0, 0]]), "initial must be"),
        (lambda: qham.algebra.Chain(2).n(1).moved_to(3), "chain must be a Chain"),
        (lambda: qham.plot.scgf([0, 1], [[1], [0, 0]]), "values must be"),
        (lambda: qham.plot.spectrum([[1], [0, 0]]), "eigenvalues must be"),
        (lambda: qham.plot.curve([0, 1], [0, 1], ax=[]), "ax must be one"),
        (lambda: qham.plot.curve([0, 1], [0], ax=Figure().add_subplot()), "cannot draw"),
    ],
)
def test_a_bad_call_names_the_argument(call, message):
    with pytest.raises(qham.ArgumentError, match=message):
        call()


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("N", [100, 10**6])
def test_what_cannot_fit_is_refused_with_its_size(N, exact):
    ring = qham.LASEP(L=4 * N, N=N, ell=2)
    for call in (
        qham.stationary,
        qham.density,
        lambda m, exact: m.hamiltonian(exact=exact),
        lambda m, exact: qham.cumulants(m.tracer(), exact=exact),
    ):
        with pytest.raises(qham.TooLargeError, match=r"e\+\d+ states would need .* TB"):
            call(ring, exact=exact)


@pytest.mark.parametrize(
    "model",
    [
        RING,
        qham.ZRP(3, 2),
        qham.OpenLASEP([2, 1, 3]),
        qham.LatticeGas(3, {"A0 -> 0A": 1}),
        qham.LatticeGas(3, {"A0 -> 0A": 1}, start="A00"),
    ],
)
def test_states_beyond_the_basis_have_no_occupancy(model):
    with pytest.raises(qham.ArgumentError, match="stop must be at most"):
        model.occupancy(0, len(model.basis) + 1)
    with pytest.raises(qham.ArgumentError, match="start must be at least 0"):
        model.occupancy(-1, 1)


@pytest.mark.parametrize("states", [qham.LASEP(L=200, N=100).basis, qham.algebra.Chain(64).full])
def test_a_count_too_large_for_len_points_to_size(states):
    with pytest.raises(qham.TooLargeError, match=r"use \.size"):
        len(states)
