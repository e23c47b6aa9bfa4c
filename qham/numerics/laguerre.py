"""exp(−Ht) as a series in one resolvent: the restricted Padé approximation (Nørsett 1978).

For any γ > 0, Z = (1 + γH)⁻¹ is a stochastic matrix. With W = 1 − Z, τ = t/γ and Laguerre's L_k,

    exp(−Ht) = Σ_{k<m} L_k(τ)·Z·W^k + E_m·W^m,
    E_m = exp(−Ht) + ∫₀^τ exp(−γH·(τ − σ))·L_m′(σ) dσ.

This follows from E_k = L_k·Z + E_{k+1}·W, which is an integration by parts. As exp(−Ht) contracts
the 1-norm, ‖E_m‖ ≤ 1 + ∫|L_m′|, however stiff or far from normal H is. W nearly removes the modes
that are slow beside 1/γ, so the remainder is small once the others have died out.
"""

import math
from fractions import Fraction

from qham.arrays import DoubleDoubles
from qham.numerics.double_double import to_double_doubles


def weights(tau: Fraction, count: int) -> DoubleDoubles:
    """L_k(τ) for k < count."""
    values = [Fraction(1), 1 - tau]
    for k in range(1, count - 1):
        values.append(((2 * k + 1 - tau) * values[k] - k * values[k - 1]) / (k + 1))
    return to_double_doubles(values[:count])


def remainder_norm(tau: float, m: int) -> float:
    """A bound on ‖E_m‖ for m ≥ 1, and on ‖E_k‖ and |L_k(τ)| for all k ≤ m.

    L_m′ = −Σ_{k<m} L_k, and the L_k are orthonormal with the weight e^−σ. So by Cauchy and Schwarz
    ∫|L_m′| ≤ √(m·(e^τ − 1)). For m = 1 the integral is τ.
    """
    return 1 + (tau if m == 1 else math.sqrt(m * math.expm1(tau)))
