"""Sections 3 to 3.2: the ZRP's Hamiltonian, the counter, and the Dyson series."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from qham.algebra import Identity
from qham.analysis.dyson import dyson_terms, moments
from qham.analysis.evolution import evolve
from qham.arrays import Floats
from qham.models.lasep import LASEP
from qham.models.maps import to_zrp
from qham.models.markov_chain import MarkovChain
from qham.verify.brute_force import dyson_series, evolved
from qham.verify.checks import Finding, claim
from qham.verify.distances import ROUNDING, exact_distance, largest, relative_distance, worst
from qham.verify.printed import ZeroRangeRing
from qham.verify.settings import P, Q, described, rods

_TIME = 0.8
_HIGHEST_MOMENT = 4
# By that time the counter has reached the cutoff with a probability below 1e-20.
_CUTOFF = 20


@claim("3", "⟨s|a⁻ = ⟨s| and ⟨s|a⁺ = ⟨s|m, so that ⟨s|H = 0")
def _summation_vector(ell: int) -> Finding:
    ring = rods(ell, 3, 3, P, Q)
    zrp = _zero_range(ring)
    sides: list[tuple[Any, Any]] = [
        (zrp.create(1), 1),
        (zrp.annihilate(1), zrp.m(1)),
        (zrp.hamiltonian(), 0),
    ]
    residual = worst(Identity("⟨s|", *pair, on=zrp.words, summed=True) for pair in sides)
    return Finding(described(ring), residual)


@claim("3", "H^ZRP = Σ −q a⁺a⁻ − p a⁻a⁺ + q m_j + p m_{j+1}")
def _hamiltonian(ell: int) -> Finding:
    ring = rods(ell, p=P, q=Q)
    residuals = []
    for model in (to_zrp(ring).target, ring.tracer().model):
        zrp = ZeroRangeRing(list(model.basis), P, Q)
        residuals.append(exact_distance(zrp.hamiltonian().matrix(zrp.words), model.hamiltonian()))
    return Finding(described(ring), largest(residuals))


@claim("3.1", "H = H^ZRP + q a⁺a⁻(1 − x₋) + p a⁻a⁺(1 − x₊) counts the tagged rod's hops")
def _extended_hamiltonian(ell: int) -> Finding:
    ring, cutoff = rods(ell), 3
    H0, V, x = _with_counter(ring, cutoff)
    inside = np.abs(x) < cutoff
    built = ring.tracer().extended_hamiltonian(cutoff).toarray()
    residual = relative_distance(built[:, inside], (H0 + V).toarray()[:, inside])
    return Finding(f"{described(ring)}, |x|<{cutoff}", residual, ROUNDING)


@claim("3.1", "⟨xⁿ⟩ = ⟨s|xⁿ exp(−Ht)|P*, 0⟩")
def _moments(ell: int) -> Finding:
    ring = rods(ell)
    H0, V, x = _with_counter(ring, _CUTOFF)
    later = evolved(H0 + V, (x == 0) / np.sum(x == 0), _TIME)
    expected = [x**n @ later for n in range(1, _HIGHEST_MOMENT + 1)]
    residual = relative_distance(moments(ring.tracer(), _TIME, _HIGHEST_MOMENT), expected)
    return Finding(f"{described(ring)}, t={_TIME}, n≤{_HIGHEST_MOMENT}", residual, ROUNDING)


@claim("3.2", "the Dyson series of ⟨xⁿ⟩ ends at order n, from any start")
def _dyson_series(ell: int) -> Finding:
    ring, orders = rods(ell), _HIGHEST_MOMENT + 2
    tracer, (H0, V, x) = ring.tracer(), _with_counter(ring, orders)
    size, residuals = len(tracer.basis), []
    for start in (np.full(size, 1 / size), np.eye(size)[size // 2]):
        terms = dyson_series(H0, V, np.repeat(start, len(x) // size) * (x == 0), _TIME, orders)
        for n in range(1, _HIGHEST_MOMENT + 1):
            ended = np.pad(dyson_terms(tracer, _TIME, n, initial=start), (0, orders - n))
            residuals.append(relative_distance(ended, terms @ x**n))
    setting = f"{described(ring)}, t={_TIME}, n≤{_HIGHEST_MOMENT}"
    return Finding(setting, largest(residuals), ROUNDING)


@claim("3.2", "x± → exp(±α) in V gives ⟨exp(αx)⟩")
def _generating_function(ell: int) -> Finding:
    ring, alpha = rods(ell), 0.5
    tracer, size = ring.tracer(), len(ring.tracer().basis)
    H0, V = _zero_range(ring).split(*(np.exp([[sign * alpha]]) for sign in (1, -1)))
    H = tracer.extended_hamiltonian(_CUTOFF)
    mean = H.counter_distribution(evolve(H, None, _TIME)) @ np.exp(alpha * H.values)
    tilted = [evolved(H, np.full(size, 1 / size), _TIME) for H in (H0 + V, tracer.tilted(alpha))]
    residual = relative_distance(np.sum(tilted, axis=1), [mean, mean])
    return Finding(f"{described(ring)}, t={_TIME}, α={alpha}", residual, ROUNDING)


@claim("3.2", "the Dyson series serves any counter on any Markov chain")
def _any_chain(ell: int) -> Finding:
    fill, drain = 2, 1
    dot = MarkovChain([("empty", "full", fill, 0), ("full", "empty", drain, 1)])
    # By renewal theory, for the exits from a stationary start.
    total, rate = fill + drain, fill * drain / (fill + drain)
    pairs = 2 * rate**2 * (_TIME**2 / 2 - _TIME / total - math.expm1(-total * _TIME) / total**2)
    terms = dyson_terms(
        dot.counter(), _TIME, 2, initial={"empty": drain / total, "full": fill / total}
    )
    residual = relative_distance(terms, [0, rate * _TIME, pairs])
    return Finding(f"a two-state chain, t={_TIME}", residual, ROUNDING)


@claim("4.1", "∂c_i/∂t = q z_{i−1} + p z_{i+1} − (p+q) z_i")
def _master_equation(ell: int) -> Finding:
    ring = rods(ell, p=P, q=Q)
    zrp, H = _zero_range(ring), ring.tracer().model.hamiltonian()
    change = Q * zrp.m(1) + P * zrp.m(3) - (P + Q) * zrp.m(2)
    n, expected = (operator.matrix(zrp.words).diagonal() for operator in (zrp.n(2), change))
    return Finding(described(ring), exact_distance(-n * H, expected))


def _zero_range(ring: LASEP) -> ZeroRangeRing:
    return ZeroRangeRing(list(ring.tracer().basis), ring.p, ring.q)


def _with_counter(ring: LASEP, cutoff: int) -> tuple[Any, Any, Floats]:
    """The paper's H0 and V, and the value of x in each of their states."""
    zrp, x_plus = _zero_range(ring), sparse.eye_array(2 * cutoff + 1, k=-1)
    H0, V = zrp.split(x_plus, x_plus.T)
    return H0, V, np.tile(np.arange(-cutoff, cutoff + 1.0), len(zrp.words))
