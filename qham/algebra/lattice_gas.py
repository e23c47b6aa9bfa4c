"""The Hamiltonian of a user's lattice gas, under the name that the first release gave it."""

from qham.algebra.hamiltonians import hamiltonian
from qham.algebra.interface import Operator
from qham.errors import ArgumentError
from qham.messages import excerpt
from qham.models.lattice_gas import LatticeGas


def lattice_gas_hamiltonian(gas: LatticeGas) -> Operator:
    """`hamiltonian`, for a lattice gas alone."""
    if not isinstance(gas, LatticeGas):
        raise ArgumentError(f"gas must be a qham.LatticeGas, not {excerpt(gas)}")
    return hamiltonian(gas)
