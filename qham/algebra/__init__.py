"""Site operators in exact arithmetic, and the hidden SU(2) symmetry of diffusing rods.

>>> from qham.algebra import Chain, commutator
>>> chain = Chain(4)
>>> H = chain.sum(1 - chain.permutation(k, k + 1) for k in (1, 2, 3))
>>> commutator(H, chain.sum(chain.s_minus(k) for k in (1, 2, 3, 4)))
0
"""

from qham.algebra.chain import Chain
from qham.algebra.comparison import Difference, commutator, find_difference
from qham.algebra.operators import Operator
from qham.algebra.subspaces import Subspace

__all__ = ["Chain", "Difference", "Operator", "Subspace", "commutator", "find_difference"]
