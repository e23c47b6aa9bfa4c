"""Assert the commutation relations of your own model. Copy this file, and change the rules.

    pytest test_my_symmetries.py
    SITES=7 pytest test_my_symmetries.py

Every check is exact, and holds for all values of the symbolic rates.
"""

import itertools
import os

import pytest
import sympy

import qham
from qham.algebra import commutator, total_spin
from qham.testing import assert_commute, assert_equal

L = int(os.environ.get("SITES", "4"))
SITES = range(1, L + 1)
p, q, alpha, beta = sympy.symbols("p q alpha beta", positive=True)
PAIRS = list(itertools.permutations("0AB", 2))


def hamiltonian(rules, **options):
    return qham.algebra.hamiltonian(qham.LatticeGas(L, rules, **options))


def change(chain, old, new):
    """Turn one `old` into a `new`, wherever it is."""
    return chain.sum(chain.rewrite(k, old, new) for k in SITES)


@pytest.mark.parametrize(("old", "new"), PAIRS)
def test_stirring_two_species_has_su3_symmetry(old, new):
    H = hamiltonian({f"{x}{y} -> {y}{x}": p for x, y in PAIRS})
    up, down = change(H.chain, old, new), change(H.chain, new, old)
    assert_commute(H, up)
    assert_equal(commutator(up, down), change(H.chain, new, new) - change(H.chain, old, old))


def test_a_species_with_its_own_rate_leaves_only_su2_and_its_count():
    H = hamiltonian({f"{x}{y} -> {y}{x}": q if "B" in (x, y) else p for x, y in PAIRS})
    assert_commute(H, change(H.chain, "B", "B"))
    assert_commute(H, change(H.chain, "0", "A"))
    assert commutator(H, change(H.chain, "A", "B")) != 0


def test_a_drive_deforms_su2_on_a_segment_and_breaks_it_on_a_ring():
    hops = {"A0 -> 0A": p, "0A -> A0": q}
    segment, ring = hamiltonian(hops, boundary="closed"), hamiltonian(hops)
    deformed = total_spin(segment.chain, p, q)
    for generator in deformed:
        assert_commute(segment, generator)
    assert commutator(segment, change(segment.chain, "0", "A")) != 0
    assert commutator(ring, deformed.S_minus) != 0


def test_the_mirror_image_of_the_holes_swaps_entry_and_exit():
    H, swapped = (
        hamiltonian({"A0 -> 0A": p, "0A -> A0": q}, left={"0 -> A": a}, right={"A -> 0": b})
        for a, b in ((alpha, beta), (beta, alpha))
    )
    chain = H.chain
    flip = chain.product(chain.s_plus(k) + chain.s_minus(k) for k in SITES)
    mirror = chain.product(chain.permutation(k, L + 1 - k) for k in range(1, L // 2 + 1))
    assert_equal(flip * mirror * H, swapped * flip * mirror)


def test_pair_annihilation_conserves_only_parity():
    H = hamiltonian({"A0 -> 0A": p, "0A -> A0": q, "AA -> 00": alpha})
    assert_commute(H, H.chain.product(H.chain.v(k) - H.chain.n(k) for k in SITES))
    assert commutator(H, change(H.chain, "A", "A")) != 0
