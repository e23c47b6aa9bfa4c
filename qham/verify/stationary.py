"""Section 2.3: the stationary state and its thermodynamics."""

from __future__ import annotations

import math
from fractions import Fraction

import sympy

from qham.analysis.stationary import stationary
from qham.models.maps import to_zrp
from qham.theory import partition, thermodynamics
from qham.verify.brute_force import placements, rod_number_growth
from qham.verify.checks import Erratum, Finding, claim
from qham.verify.distances import ROUNDING, exact_distance, largest, relative_distance
from qham.verify.settings import described, rods

# The ends of a segment are felt over a few tens of rod lengths.
_LENGTHS_TO_FORGET = 200
_COVERAGES = (0.2, 0.4, 0.6)


@claim("2.3", "on a ring, all states of the ZRP and of the rods are equally likely")
def _uniform(ell: int) -> Finding:
    ring = rods(ell, 3, 3)
    states = (stationary(model, exact=True) for model in (ring, to_zrp(ring).target))
    residual = largest(exact_distance(P * len(P), [1] * len(P)) for P in states)
    return Finding(described(ring), residual)


@claim("2.3", "a segment has Z_N = C(K, N) states, with K = L − (ℓ−1)N")
def _segment_states(ell: int) -> Finding:
    segment = rods(ell, boundary="closed")
    count = len(list(placements(segment.L, segment.N, ell, ring=False)))
    formula = partition.partition_function(segment.L, segment.N, ell, boundary="closed")
    residual = exact_distance([formula, len(segment.basis)], [count, count])
    return Finding(f"L={segment.L} N={segment.N} ℓ={ell}", residual)


@claim("2.3", "a ring has Z_N = (L/K) C(K, N) states", Erratum(1, "C(K, N)", needs_rods=True))
def _ring_states(ell: int) -> Finding:
    ring = rods(ell)
    count = len(list(placements(ring.L, ring.N, ell, ring=True)))
    formula = partition.partition_function(ring.L, ring.N, ell)
    return Finding(
        f"L={ring.L} N={ring.N} ℓ={ell}",
        exact_distance([formula, len(ring.basis)], [count, count]),
        printed=abs(count - math.comb(ring.L - (ell - 1) * ring.N, ring.N)),
    )


@claim("2.3", "⟨N⟩ = z d ln Z/dz and Var N = z d⟨N⟩/dz")
def _grand_ensemble(ell: int) -> Finding:
    L, z = 3 * ell + 2, sympy.Symbol("z", positive=True)
    Z = sum(z**N for N in range(L // ell + 1) for _ in placements(L, N, ell, ring=True))
    mean = z * sympy.log(Z).diff(z)
    sums = (
        partition.grand_partition_function,
        partition.rod_number_mean,
        partition.rod_number_variance,
    )
    residual = exact_distance([total(L, z, ell) for total in sums], [Z, mean, z * mean.diff(z)])
    return Finding(f"ring L={L} ℓ={ell}, any z", residual)


@claim("2.3", "z = ρ(1 − (ℓ−1)ρ)^(ℓ−1)/(1 − ℓρ)^ℓ")
def _fugacity(ell: int) -> Finding:
    setting, densities, counted, _ = _long_segments(ell)
    return Finding(setting, relative_distance(counted, densities), ROUNDING)


@claim("2.3", "Var(N)/L = ρ(1 − (ℓ−1)ρ)(1 − ℓρ)")
def _compressibility(ell: int) -> Finding:
    setting, densities, _, counted = _long_segments(ell)
    formula = thermodynamics.compressibility(densities, ell)
    return Finding(setting, relative_distance(counted, formula), ROUNDING)


@claim("2.3", "z dρ/dz = ρ(1 − (ℓ−1)ρ)(1 − ℓρ), or ρ(1 − ρ) for ℓ = 1")
def _fugacity_derivative(ell: int) -> Finding:
    rho = sympy.Symbol("rho", positive=True)
    fugacities = (thermodynamics.fugacity(rho, length) for length in (ell, 1))
    expected = [thermodynamics.compressibility(rho, ell), rho * (1 - rho)]
    residual = exact_distance([z / z.diff(rho) for z in fugacities], expected)
    return Finding(f"ℓ={ell}, any ρ", residual)


@claim("2.3", "Var(N)/K = ρ·(hole density), whatever ℓ")
def _fluctuations_of_ends(ell: int) -> Finding:
    residuals = []
    for length in (ell, ell + 1):
        _, densities, _, counted = _long_segments(length)
        for rho, variance in zip(densities, counted, strict=True):
            holes = thermodynamics.hole_density(rho, length)
            residuals.append(relative_distance(variance / (rho + holes), rho * holes))
    return Finding(f"L→∞, ℓ={ell} and {ell + 1}", largest(residuals), ROUNDING)


@claim(
    "6",
    "independent mixed lengths add ρ³ Var(ℓ) to Var(N)/L",
    Erratum(13, "only their mean enters", needs_rods=True),
)
def _mixed_compressibility(ell: int) -> Finding:
    lengths, rho = (1, 2 * ell - 1), Fraction(1, ell + 1)
    # Holes and rods are drawn with equal chances, so the mean gap is 1.
    weights = dict.fromkeys(lengths, 1 / 4)
    _, counted = rod_number_growth(weights, 1 / 2, _LENGTHS_TO_FORGET * lengths[1])
    mended, printed = (
        relative_distance(thermodynamics.compressibility(rho, ell, spread), counted)
        for spread in ((ell - 1) ** 2, 0)
    )
    setting = f"L→∞, ρ={rho}, lengths 1 and {lengths[1]} in equal parts"
    return Finding(setting, mended, ROUNDING, printed)


def _long_segments(ell: int) -> tuple[str, list[float], list[float], list[float]]:
    """Some densities, and d⟨N⟩/dL and d Var(N)/dL as counted at their fugacities."""
    densities = [coverage / ell for coverage in _COVERAGES]
    growths = [
        rod_number_growth({ell: z}, 1, _LENGTHS_TO_FORGET * ell)
        for z in thermodynamics.fugacity(densities, ell)
    ]
    setting = f"L→∞, ℓ={ell}, ℓρ={_COVERAGES[0]}…{_COVERAGES[-1]}"
    return setting, densities, [mean for mean, _ in growths], [variance for _, variance in growths]
