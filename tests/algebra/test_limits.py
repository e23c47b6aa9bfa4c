import pytest
import sympy

import qham
from qham.algebra import (
    Chain,
    TwoSpeciesSpace,
    correlation_Q,
    driven_identities,
    exclusion_hamiltonian,
    identities,
    mean_Q,
    multiplets,
    total_spin,
)
from qham.runtime import memory

p, q = sympy.symbols("p q", positive=True)
n = Chain(3).n(1)


@pytest.fixture(autouse=True)
def three_gigabytes(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 3 * 10**9)


@pytest.mark.parametrize("shape", [(10**9, 2), (3, 10**9), (10**30, 2)], ids=str)
@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda space: space.H_rod, "H on .* sites"),
        (lambda space: space.H_monomer, "H on .* sites"),
        (lambda space: space.S_minus, "factors of P"),
        (lambda space: space.n_tilde(1), "factors of P"),
        (identities, "factors of P"),
        (lambda space: driven_identities(space, p, q), "factors of P"),
        (total_spin, "the spin on"),
        (lambda space: space.full, "too many to count"),
        (lambda space: space.to_rods("000"), "words"),
        (lambda space: next(iter(space.rods)), "words"),
        (lambda space: space.n(1) == 0, "words of .* letters"),
        (multiplets, "states|letters"),
        (lambda space: mean_Q(space, "000", 1), "labels|letters"),
        (lambda space: correlation_Q(space, [1], "000", 1), "sites|letters"),
    ],
)
def test_a_huge_space_is_refused_with_the_cause(shape, ask, cause):
    with pytest.raises(qham.TooLargeError, match=cause):
        ask(TwoSpeciesSpace(*shape))


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: total_spin(Chain(10**5), 2, 1), "the spin on 100,000 sites"),
        (lambda: Chain(10**9, "0ABC").sector(dict.fromkeys("ABC", 10**6)), "too many to count"),
        (lambda: (p + q) ** 10**9 * n, "power 1,000,000,000"),
        (lambda: 2 ** (p + 10**12) * n, "power 1,000,000,000,000"),
        (lambda: ((p + q) * n) ** 10**4, "power 10,000"),
    ],
)
def test_huge_sums_and_powers_are_refused(ask, cause):
    with pytest.raises(qham.TooLargeError, match=cause):
        ask()


def test_what_is_small_on_a_huge_chain_is_answered():
    space = TwoSpeciesSpace(3, 10**9)
    assert space.Q(2) == space.v(1) * space.n(2) + space.n(1) * space.n(10**9 + 1)
    assert exclusion_hamiltonian(Chain(5), 10**12) == 0
    assert Chain(200_000, "0AB").full.size == 3**200_000
    assert Chain(10**9, "0AB").sector({"A": 1, "B": 1}).size == 10**9 * (10**9 - 1)
    assert ((p + q) * n) ** 10 == (p + q) ** 10 * n
    with pytest.raises(qham.ArgumentError, match="one old and one new letter"):
        space.rewrite(range(1, 10**9), "A", "0")
