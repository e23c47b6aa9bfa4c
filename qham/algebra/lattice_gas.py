"""The Hamiltonian of a user's lattice gas, written in site operators."""

from __future__ import annotations

from qham.algebra.chain import Chain, require_terms
from qham.algebra.coefficients import as_coefficient
from qham.algebra.operators import Operator
from qham.errors import ArgumentError
from qham.messages import excerpt, format_count
from qham.models.lattice_gas import LatticeGas


def lattice_gas_hamiltonian(gas: LatticeGas) -> Operator:
    """H on all words, whatever the sector of the gas. Its `chain` gives the site operators.

    >>> import qham
    >>> from qham.algebra import commutator, lattice_gas_hamiltonian
    >>> gas = qham.LatticeGas(L=4, rules={"A0 -> 0A": 2, "0A -> A0": 1}, counts={"A": 2})
    >>> H = lattice_gas_hamiltonian(gas)
    >>> commutator(H, H.chain.sum(H.chain.n(k) for k in (1, 2, 3, 4)))
    0
    >>> H.matrix(gas.basis) == gas.hamiltonian(exact=True)
    True
    """
    if not isinstance(gas, LatticeGas):
        raise ArgumentError(f"gas must be a qham.LatticeGas, not {excerpt(gas)}")
    chain = Chain(gas.L, gas.alphabet)
    what = f"H on {format_count(gas.L)} sites"
    # Placing the rules takes time, so a single rule of two letters is tried first.
    require_terms(2 * gas.L, 2, what)
    require_terms(2 * len(gas.moves), max((len(old) for _, old, *_ in gas.moves), default=1), what)
    rates = [as_coefficient("a rate", channel.rate) for channel in gas.channels]
    terms = []
    for places, old, new, channel in gas.moves:
        sites = [place + 1 for place in places]
        terms.append(
            rates[channel] * (chain.projector(sites, old) - chain.rewrite(sites, old, new))
        )
    return chain.sum(terms)
