"""Section 2.3: the stationary state."""

import math

import qham
from qham.verify.checks import Checks, Finding

checks = Checks()


@checks.claim("2.3", "a ring has Z_N = (L/K) C(K, N) states", erratum=1, printed="C(K, N)")
def _ring_states(ell: int) -> Finding:
    ell = max(ell, 2)
    L = 4 * ell + 4
    count = len({qham.LASEP(L, 4, ell).basis.word(state) for state in qham.LASEP(L, 4, ell).basis})
    true = qham.theory.partition_function(L, 4, ell)
    return Finding(f"L={L} N=4 ℓ={ell}", abs(count - true), printed=abs(count - math.comb(8, 4)))
