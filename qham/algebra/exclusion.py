"""The exclusion process and its symmetry generators, written in site operators."""

from __future__ import annotations

from fractions import Fraction
from typing import Any, NamedTuple

from qham.algebra.chain import Chain, require_terms
from qham.algebra.coefficients import Coefficient, as_exact_rate, tidy
from qham.algebra.interface import Operator
from qham.algebra.subspaces import as_chain
from qham.arguments import as_integer
from qham.errors import ArgumentError
from qham.expressions.zero import is_zero
from qham.messages import format_count
from qham.models.rules import HOLE


class Spin(NamedTuple):
    """The generators of SU(2) or U_q(sl₂). S⁻ adds a particle, and S⁺ removes one."""

    S_plus: Operator
    S_minus: Operator
    S_3: Operator


def exclusion_hamiltonian(chain: Chain, ell: int = 1, p: Any = 1, q: Any = 1) -> Operator:
    """H for rods of `ell` particles of the first species, on a closed segment.

    A rod hops right at rate p, by moving its leftmost particle to its front, and left at rate q.

    >>> from qham.algebra import Chain, exclusion_hamiltonian
    >>> exclusion_hamiltonian(Chain(2))
    n(1) v(2) - s+(1) s-(2) + v(1) n(2) - s-(1) s+(2)
    """
    sites, length = as_chain(chain).sites, as_integer("ell", ell, 1)
    right, left = as_exact_rate("p", p), as_exact_rate("q", q)
    if length >= sites:
        return chain.zero
    require_terms(4 * (sites - length), length + 1, f"H on {format_count(sites)} sites")
    rod = chain.species[0] * length
    hops = [(right, rod + HOLE, HOLE + rod), (left, HOLE + rod, rod + HOLE)]
    return chain.sum(
        rate * (chain.projector(k, before) - chain.rewrite(k, before, after))
        for k in range(1, sites - length + 1)
        for rate, before, after in hops
    )


def total_spin(chain: Chain, p: Any = 1, q: Any = 1) -> Spin:
    """The symmetry generators of `exclusion_hamiltonian(chain, 1, p, q)`.

    S⁻ = Σ (p/q)^(holes left of k) s⁻_k, S⁺ = Σ (q/p)^(particles left of k) s⁺_k and
    S³ = ½ Σ (v_k − n_k). For p = q they are the plain sums, which generate SU(2).

    >>> from qham.algebra import Chain, total_spin
    >>> total_spin(Chain(3), p=2, q=1).S_minus.apply("000")
    {'00A': 4, '0A0': 2, 'A00': 1}
    """
    sites = range(1, as_chain(chain).sites + 1)
    ratio = bias(p, q)
    # Each ladder operator of a driven chain has a factor for every site to its left.
    dressing = 0 if ratio == 1 else len(chain.alphabet) * chain.sites**2
    require_terms(4 * chain.sites + dressing, 1, f"the spin on {format_count(chain.sites)} sites")

    def dressed(k: int, ladder: Operator, weights: dict[str, Coefficient]) -> Operator:
        return ladder if ratio == 1 else chain.product([weight(chain, k - 1, weights), ladder])

    particle = chain.species[0]
    return Spin(
        chain.sum(dressed(k, chain.s_plus(k), {particle: Fraction(1) / ratio}) for k in sites),
        chain.sum(dressed(k, chain.s_minus(k), {HOLE: ratio}) for k in sites),
        chain.sum(chain.v(k) - chain.n(k) for k in sites) / 2,
    )


def weight(chain: Chain, last: int, weights: dict[str, Coefficient]) -> Operator:
    """The diagonal operator with a factor for each letter on the sites 1…`last`, or else 1."""
    return chain.product(
        chain.sum(weights.get(letter, 1) * chain.projector(k, letter) for letter in chain.alphabet)
        for k in range(1, last + 1)
    )


def bias(p: Any, q: Any) -> Coefficient:
    """p/q, the deformation of the symmetry."""
    right, left = as_exact_rate("p", p), as_exact_rate("q", q)
    if is_zero(right) or is_zero(left):
        raise ArgumentError(f"the U_q(sl₂) generators need p > 0 and q > 0, not p={p} and q={q}")
    return tidy(Fraction(1) * right / left)
