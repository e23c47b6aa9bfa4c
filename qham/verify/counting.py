"""Sections 3 to 3.2: the ZRP's Hamiltonian, the counter, and the Dyson series."""

import math
from typing import Any

import numpy as np

from qham.algebra import Operator, ZeroRangeSpace
from qham.analysis.dyson import dyson_terms, moments
from qham.analysis.evolution import evolve
from qham.arrays import Floats
from qham.models.lasep import LASEP
from qham.models.maps import to_zrp
from qham.models.markov_chain import MarkovChain
from qham.verify import printed
from qham.verify.brute_force import dyson_series, evolved
from qham.verify.checks import Finding, claim
from qham.verify.distances import ROUNDING, exact_distance, largest, relative_distance
from qham.verify.settings import P, Q, described, rods

_TIME = 0.8
_HIGHEST_MOMENT = 4
# By that time the counter has reached the cutoff with a probability below 1e-20.
_CUTOFF = 20


@claim("3", "H^ZRP = Σ −q a⁺a⁻ − p a⁻a⁺ + q m_j + p m_{j+1}")
def _hamiltonian(ell: int) -> Finding:
    ring = rods(ell, p=P, q=Q)
    H = printed.zrp_hamiltonian(ZeroRangeSpace(ring.N), P, Q)
    models = to_zrp(ring).target, ring.tracer().model
    residual = largest(exact_distance(H.matrix(model), model.hamiltonian()) for model in models)
    return Finding(described(ring), residual)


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
    z = ZeroRangeSpace(ring.N)
    # ⟨s|exp(αx)·x± = exp(±α)·⟨s|exp(αx) on the counter.
    weighted = z.without_counter((alpha * z.x).exp() * _extended(z, ring)).to_scipy(tracer)
    H = tracer.extended_hamiltonian(_CUTOFF)
    mean = H.counter_distribution(evolve(H, None, _TIME)) @ np.exp(alpha * H.values)
    tilted = [evolved(H, np.full(size, 1 / size), _TIME) for H in (weighted, tracer.tilted(alpha))]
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


def _extended(z: ZeroRangeSpace, ring: LASEP) -> Operator:
    return printed.zrp_hamiltonian(z, ring.p, ring.q) + printed.perturbation(z, ring.p, ring.q, 1)


def _with_counter(ring: LASEP, cutoff: int) -> tuple[Any, Any, Floats]:
    """The paper's H0 and V, less what leads past the cutoff, and the value of x in each state."""
    z = ZeroRangeSpace(ring.N)
    states, wider = z.sector(ring.holes, cutoff), z.sector(ring.holes, cutoff + 1)
    H0 = printed.zrp_hamiltonian(z, ring.p, ring.q).to_scipy(states)
    V = printed.perturbation(z, ring.p, ring.q, 1).to_scipy(states, into=wider)
    return H0, V[list(map(wider.index, states))], np.array(z.x.diagonal(states), dtype=float)
