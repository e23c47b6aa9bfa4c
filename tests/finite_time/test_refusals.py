import numpy as np
import pytest
import sympy

import qham
from tests.finite_time.oracle import counter_of

RING = qham.LASEP(L=6, N=2, ell=2, p=0.7, q=0.3)
X = RING.tracer()
FORK = counter_of([(0, 1, 1, 1), (0, 2, 3, -1)])
SYMBOLIC = qham.LASEP(L=4, N=2, p=sympy.Symbol("p", positive=True)).tracer()
COMPUTATIONS = [
    qham.moments,
    qham.dyson_terms,
    qham.dyson_transport,
    qham.distribution,
    lambda x, t, **options: qham.generating_function(x, 0.3, t, **options),
    lambda x, t, initial=None, **options: qham.evolve(x, initial, t, **options),
    lambda x, t, **options: qham.correlation(x, lambda state: 1, lambda state: 2, t, **options),
]


@pytest.mark.parametrize("compute", COMPUTATIONS)
@pytest.mark.parametrize(
    ("x", "t", "options", "message"),
    [
        (X, -1, {}, "must not be negative"),
        (X, [1, np.nan], {}, "finite"),
        (X, "soon", {}, "number"),
        (X, 1, {"initial": "AAA000"}, "no configuration"),
        (X, 1, {"initial": [0.5, 0.2, 0.2]}, "sum to 1"),
        (X, 1, {"rtol": 0}, "rtol"),
        (FORK, 1, {}, "2 closed classes"),
        (SYMBOLIC, 1, {}, "symbolic"),
        ("ring", 1, {}, "must be a"),
    ],
)
def test_bad_input(compute, x, t, options, message):
    with pytest.raises(qham.ArgumentError, match=message):
        compute(x, t, **options)


@pytest.mark.parametrize("compute", COMPUTATIONS)
def test_what_cannot_fit_is_refused(compute):
    with pytest.raises(qham.TooLargeError):
        compute(qham.LASEP(L=100, N=50).tracer(), 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qham.moments(X, 1, 0), "order must be at least 1"),
        (lambda: qham.dyson_terms(X, 1, 1.5), "n must be a whole number"),
        (lambda: qham.dyson_transport(X, 1, exact=True), "long-time limit"),
        (lambda: qham.generating_function(X, 60, 1), "log=True"),
        (lambda: qham.generating_function(X, [1, 2], [1, 2, 3]), "broadcast"),
        (lambda: qham.correlation(RING, [1, 2], [1, 2], 1), "a must be a function"),
        (lambda: qham.correlation(X, [1, 2, 3], [1, 2, 3], 1, wait=-1), "wait is a time"),
        (lambda: qham.distribution(counter_of([(0, 0, 1, 1), (0, 0, 1, np.pi)]), 1), "no grid"),
        (lambda: X.extended_hamiltonian(0), "cutoff must be at least 1"),
        (lambda: X.extended_hamiltonian(2).edge_probability([1]), "15 entries"),
        (lambda: X.extended_hamiltonian(2).with_counter([1]), "3 configurations"),
        (lambda: qham.plot.diffusion(qham.dyson_transport(X)), "finite times"),
        (lambda: qham.plot.distribution(*qham.distribution(X, [1, 2])), "one time"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(qham.ArgumentError, match=message):
        call()


def test_a_huge_cutoff_is_refused():
    with pytest.raises(qham.TooLargeError, match="smaller cutoff"):
        X.extended_hamiltonian(10**12)


def test_a_start_settles_several_closed_classes():
    assert qham.moments(FORK, 1e9, initial=0) == pytest.approx([-0.5, 1])
