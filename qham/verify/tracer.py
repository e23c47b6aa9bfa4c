"""Sections 3.3 and 3.4: the velocity and the diffusion of a tagged rod."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import sympy
from scipy.integrate import fixed_quad

from qham.analysis.cumulants import cumulants
from qham.analysis.dyson import dyson_terms, dyson_transport, moments
from qham.analysis.evolution import correlation
from qham.analysis.simulation import simulate
from qham.analysis.stationary import stationary
from qham.models.lasep import LASEP
from qham.models.markov_chain import MarkovChain
from qham.theory.tracer import tracer_diffusion, tracer_velocity
from qham.theory.transport import single_file_diffusion, velocity
from qham.verify.brute_force import evolved, tagged_hops
from qham.verify.checks import Erratum, Finding, claim
from qham.verify.distances import ROUNDING, exact_distance, largest, relative_distance
from qham.verify.settings import LEFT, RIGHT, described, rods

_TIME = 0.8
_HALF = Fraction(1, 2)
_GAUSS_POINTS = 16
# Four standard errors of the simulation, beyond the 1.5% that its finite times leave.
_SAMPLING = 0.05


def infinite_ring_velocity(ell: int, N: int, M: int) -> sympy.Expr:
    """v from the generator, at the density of N rods and M holes, as L → ∞.

    1/v is linear in 1/L, so two rings give the limit exactly. A third shows that it is so.
    """
    rings = (rods(ell, n * N, n * M) for n in (1, 2, 3))
    one, two, three = (1 / cumulants(ring.tracer(), 1, exact=True)[0] for ring in rings)
    if (limit := 2 * two - one) != 3 * three - 2 * two:
        raise ArithmeticError("1/v is not linear in 1/L, so its limit is not known")
    return 1 / limit


@claim("3.3", "⟨x⟩ = t(p−q)z with z = M/(K−1) on a finite ring", Erratum(4, "z = c/(1 + c)"))
def _drift(ell: int) -> Finding:
    ring = rods(ell)
    (mean,) = moments(ring.tracer(), _TIME, 1)
    mended, printed = (
        relative_distance(_TIME * v, mean)
        for v in (
            tracer_velocity(ring.L, ring.N, ell, ring.p, ring.q),
            velocity(ring.N / ring.L, ell, ring.p, ring.q),
        )
    )
    return Finding(f"{described(ring)}, t={_TIME}", mended, ROUNDING, printed)


@claim("3.3", "v → (p−q)(1 − ℓρ)/(1 − (ℓ−1)ρ) as L → ∞")
def _velocity(ell: int) -> Finding:
    N, M = 2, 1
    rho = Fraction(N, ell * N + M)
    residual = exact_distance(infinite_ring_velocity(ell, N, M), velocity(rho, ell, RIGHT, LEFT))
    return Finding(f"ρ={rho} ℓ={ell}, p={RIGHT} q={LEFT}", residual)


@claim("3.4", "d⟨x²⟩⁽¹⁾/dt = (p+q)z", Erratum(2, "−2(p+q)z"))
def _first_order(ell: int) -> Finding:
    ring = rods(ell)
    rate = dyson_terms(ring.tracer(), _TIME, 2)[1] / _TIME
    direct = (RIGHT + LEFT) * _occupied(ring)
    mended, printed = (relative_distance(factor * direct, rate) for factor in (1, -2))
    return Finding(f"{described(ring)}, t={_TIME}", mended, ROUNDING, printed)


@claim(
    "3.4",
    "d⟨x²⟩⁽²⁾/dt = 2∫⟨[q²m_{i−1} − 2pq m_i + p²m_{i+1}](τ) m_i⟩ dτ",
    Erratum(3, "the same without the factor 2"),
)
def _second_order(ell: int) -> Finding:
    ring = rods(ell)
    gaps, p, q = ring.tracer().model, float(RIGHT), float(LEFT)
    m = (np.array(list(gaps.basis)) > 0).T
    later, H = q**2 * m[0] - 2 * p * q * m[1] + p**2 * m[2], gaps.hamiltonian()
    integral = _integral(lambda tau: later @ evolved(H, m[1] / len(later), tau), 0, _TIME)
    at = dyson_transport(ring.tracer(), _TIME)
    rate = at.memory + 2 * at.mean * at.v
    mended, printed = (relative_distance(factor * integral, rate) for factor in (2, 1))
    return Finding(f"{described(ring)}, t={_TIME}", mended, ROUNDING, printed)


@claim(
    "3.4", "for p = q, ∂_t⟨s|n_i = p⟨s|[m_{i−1} + m_{i+1} − 2m_i]", Erratum(5, "½ in place of p")
)
def _operator_relation(ell: int) -> Finding:
    ring = rods(ell, p=1, q=1)
    gaps = ring.tracer().model
    change = -gaps.hamiltonian(exact=True).T * sympy.Matrix([n[1] for n in gaps.basis])
    curvature = sympy.Matrix([(n[0] > 0) + (n[2] > 0) - 2 * (n[1] > 0) for n in gaps.basis])
    mended, printed = (exact_distance(change, factor * curvature) for factor in (ring.p, _HALF))
    return Finding(described(ring), mended, printed=printed)


@claim("3.4", "for p = q, d⟨x²⟩/dt = 2p[⟨n₀(t)m₀⟩ + z − c]", Erratum(5, "⟨n₀(t)m₀⟩ − ⟨n₀⟩⟨m₀⟩"))
def _symmetric_diffusion(ell: int) -> Finding:
    mended, printed = [], []
    for ring in (rods(ell, p=_HALF, q=_HALF), rods(ell, p=1, q=1)):
        tracer, z, c = ring.tracer(), _occupied(ring), ring.holes / ring.N
        joint = correlation(tracer, lambda n: n[0], lambda n: n[0] > 0, _TIME)
        rate = dyson_transport(tracer, _TIME).D
        mended.append(relative_distance(2 * ring.p * (joint + z - c), rate))
        printed.append(relative_distance(joint - c * z, rate))
    return Finding(f"{described(ring)} and ½, t={_TIME}", largest(mended), ROUNDING, min(printed))


@claim("3.4", "⟨ε₀m₀⟩ = z(1 − 1/N) at t = 0, which tends to z")
def _initial_correlation(ell: int) -> Finding:
    ring = rods(ell, 4, 3)
    tracer, c = ring.tracer(), Fraction(ring.holes, ring.N)
    mean = stationary(tracer, exact=True).dot([(n[0] - c) * (n[0] > 0) for n in tracer.basis])
    expected = _occupied(ring) * (1 - Fraction(1, ring.N))
    return Finding(described(ring), exact_distance(mean, expected))


@claim("3.4", "for p = q, D(t) = c√(p/(πt)) with c = (1 − ℓρ)/ρ", Erratum(6, "c/√(4πt)"))
def _single_file(ell: int) -> Finding:
    N, times, mended, printed = 2000, (50, 200), [], []
    for c in (1, 2):
        ring = rods(ell, N, c * N, _HALF, _HALF)
        # A difference of variances is free of the constant that short times leave behind.
        (growth,) = np.diff(simulate(ring.tracer(), times, runs=250, order=2).variance.value)
        law = partial(single_file_diffusion, N / ring.L, ell=ell, p=_HALF)
        mended.append(relative_distance(_integral(law, *times), growth))
        misprint = c * _integral(lambda t: 1 / math.sqrt(4 * math.pi * t), *times)
        printed.append(relative_distance(misprint, growth))
    setting = f"simulated, N={N} ℓ={ell}, c=1 and 2, p=q=½, t={times[0]}…{times[1]}"
    return Finding(setting, largest(mended), _SAMPLING, min(printed))


@claim("3.4", "on a finite ring, d Var(x)/dt levels off at Derrida and Mallick's D")
def _long_time_diffusion(ell: int) -> Finding:
    ring, t = rods(ell), 200
    formula = tracer_diffusion(ring.L, ring.N, ell, ring.p, ring.q)
    found = [dyson_transport(ring.tracer(), t).D, cumulants(ring.tracer(), 2, exact=True)[1]]
    residual = relative_distance(found, [formula, formula])
    return Finding(f"{described(ring)}, t={t} and ∞", residual, ROUNDING)


@claim("6", "v, D and higher cumulants of mixed lengths see only their mean")
def _mixed_tracer(ell: int) -> Finding:
    mean = max(ell, 2)
    alike, lengths = rods(mean, 3, 2), [1, mean, 2 * mean - 1]
    by_sites = MarkovChain(tagged_hops(alike.L, lengths, RIGHT, LEFT)).counter()
    mixed = LASEP(alike.L, lengths=lengths, p=RIGHT, q=LEFT).tracer()
    expected = cumulants(by_sites, 4, exact=True)
    residual = largest(
        exact_distance(cumulants(tracer, 4, exact=True), expected)
        for tracer in (alike.tracer(), mixed)
    )
    return Finding(
        f"ring L={alike.L}, lengths {','.join(map(str, lengths))}, p={RIGHT} q={LEFT}", residual
    )


def _occupied(ring: LASEP) -> Fraction:
    """z, the chance that a gap is open."""
    return Fraction(ring.holes, ring.holes + ring.N - 1)


def _integral(function: Any, start: float, stop: float) -> float:
    return float(fixed_quad(np.vectorize(function), start, stop, n=_GAUSS_POINTS)[0])
