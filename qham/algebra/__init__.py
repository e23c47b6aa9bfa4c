"""Site operators in exact arithmetic, and the hidden SU(2) symmetry of diffusing rods.

>>> from qham.algebra import Chain, commutator
>>> chain = Chain(4)
>>> H = chain.sum(1 - chain.permutation(k, k + 1) for k in (1, 2, 3))
>>> commutator(H, chain.sum(chain.s_minus(k) for k in (1, 2, 3, 4)))
0
"""

from qham.algebra.chain import Chain
from qham.algebra.claims import Identity, driven_identities, identities
from qham.algebra.comparison import commutator, find_difference
from qham.algebra.duality import correlation_Q, mean_Q
from qham.algebra.dyson import DysonRates, dyson_rates
from qham.algebra.exclusion import exclusion_hamiltonian, total_spin
from qham.algebra.hamiltonians import hamiltonian
from qham.algebra.interface import Operator
from qham.algebra.lattice_gas import lattice_gas_hamiltonian
from qham.algebra.spectra import multiplets, ring_nesting
from qham.algebra.subspaces import Subspace
from qham.algebra.two_species import TwoSpeciesSpace
from qham.algebra.zero_range import ZeroRangeSpace

__all__ = [
    "Chain",
    "DysonRates",
    "Identity",
    "Operator",
    "Subspace",
    "TwoSpeciesSpace",
    "ZeroRangeSpace",
    "commutator",
    "correlation_Q",
    "driven_identities",
    "dyson_rates",
    "exclusion_hamiltonian",
    "find_difference",
    "hamiltonian",
    "identities",
    "lattice_gas_hamiltonian",
    "mean_Q",
    "multiplets",
    "ring_nesting",
    "total_spin",
]
