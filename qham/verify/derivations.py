"""Section 3 in symbols: what the paper derives from a±, m and x±, for any number of particles."""

import functools
from typing import Any

from qham.algebra import Identity, Operator, ZeroRangeSpace, commutator, dyson_rates
from qham.verify import printed
from qham.verify.checks import Erratum, Finding, claim
from qham.verify.distances import largest, worst
from qham.verify.settings import P, Q

_SPACE, _I = ZeroRangeSpace(4), 2
_SETTING = f"{_SPACE.sites} sites, no cutoff, any rates"
_HIGHEST_MOMENT = 3


@claim("3", "⟨s|a⁻ = ⟨s| and ⟨s|a⁺ = ⟨s|m, so that ⟨s|H = 0")
def _summation_vector(ell: int) -> Finding:
    z = _SPACE
    sides = [(z.a_minus(1), 1), (z.a_plus(1), z.m(1)), (printed.zrp_hamiltonian(z, P, Q), 0)]
    return Finding(_SETTING, largest(_distance(*pair, summed=True) for pair in sides))


@claim("3.1", "[x, x±] = ±x±, and the extended H has ⟨s|H = 0")
def _counter(ell: int) -> Finding:
    z = _SPACE
    ladders = [_distance(commutator(z.x, z.x_plus), z.x_plus)]
    ladders += [_distance(commutator(z.x, z.x_minus), -z.x_minus)]
    H = printed.zrp_hamiltonian(z, P, Q) + printed.perturbation(z, P, Q, _I)
    built = _distance(H, z.H_extended(P, Q, rod=_I))
    return Finding(_SETTING, largest([*ladders, built, _distance(H, 0, summed=True)]))


@claim("3.2", "⟨s|xⁿ followed by more than n factors V vanishes, with or without H₀ between them")
def _series_ends(ell: int) -> Finding:
    z, residuals = _SPACE, []
    V, H0 = z.V(P, Q, rod=_I), z.H_zrp(P, Q)
    for n in range(_HIGHEST_MOMENT + 1):
        for between in (z.identity, H0):
            row = (z.x**n * V).summed()
            for _ in range(n):
                # With n factors or fewer it must not vanish, or the claim would say nothing.
                residuals.append(float(row.is_zero))
                row = ((row * between).summed() * V).summed()
            residuals.append(_distance(row, 0))
    return Finding(f"{_SETTING}, n≤{_HIGHEST_MOMENT}", largest(residuals))


@claim("3.3", "V reduces d⟨x⟩/dt to ⟨p m_i − q m_{i−1}⟩, with no second order")
def _first_moment(ell: int) -> Finding:
    z, rates = _SPACE, dyson_rates(_SPACE, 1, P, Q, rod=_I)
    current = P * z.m(_I) - Q * z.m(_I - 1)
    return Finding(_SETTING, largest([_distance(rates.first, current), _distance(rates.later, 0)]))


@claim("3.4", "V reduces d⟨x²⟩⁽¹⁾/dt to (p+q)⟨m_i⟩", Erratum(2, "−2(p+q)⟨m_i⟩"))
def _first_order(ell: int) -> Finding:
    # The stationary state is the same from every site, so only the sum of the translates counts.
    first, m = map(_round_the_ring, (dyson_rates(_SPACE, 2, P, Q, rod=_I).first, _SPACE.m(_I)))
    mended, misprint = (_distance(first, factor * (P + Q) * m) for factor in (1, -2))
    return Finding(_SETTING, mended, printed=misprint)


@claim(
    "3.4",
    "V reduces d⟨x²⟩⁽²⁾/dt to 2∫⟨[q²m_{i−1} − 2pq m_i + p²m_{i+1}](τ) m_i⟩ dτ",
    Erratum(3, "the same without the factor 2"),
)
def _second_order(ell: int) -> Finding:
    m, rates = _SPACE.m, dyson_rates(_SPACE, 2, P, Q, rod=_I)
    bracket = Q**2 * m(_I - 1) - 2 * P * Q * m(_I) + P**2 * m(_I + 1)
    mended, misprint = (_distance(rates.later, factor * bracket) for factor in (2, 1))
    return Finding(_SETTING, largest([mended, _distance(rates.earlier, m(_I))]), printed=misprint)


@claim("4.1", "∂c_i/∂t = q z_{i−1} + p z_{i+1} − (p+q) z_i")
def _equation_of_motion(ell: int) -> Finding:
    z = _SPACE
    change = Q * z.m(_I - 1) + P * z.m(_I + 1) - (P + Q) * z.m(_I)
    return Finding(_SETTING, _distance(commutator(z.H_zrp(P, Q), z.n(_I)), change, summed=True))


def _distance(left: Operator, right: Any, summed: bool = False) -> float:
    return worst([Identity("", left, right, on="full", summed=summed)])


def _round_the_ring(operator: Operator) -> Operator:
    return _SPACE.sum(map(functools.partial(_SPACE.translated, operator), range(_SPACE.sites)))
