"""Sections 2.1, 2.2 and 4.2: the rods, and their maps to the ZRP and the ASEP."""

import collections
import itertools
from fractions import Fraction

import sympy

from qham.analysis.stationary import density
from qham.models.lasep import LASEP
from qham.models.maps import to_asep, to_zrp
from qham.models.zrp import ZRP
from qham.theory.profiles import convert_density
from qham.theory.thermodynamics import effective_density
from qham.verify.brute_force import monomer_hamiltonian
from qham.verify.checks import Erratum, Finding, claim
from qham.verify.distances import exact_distance, largest
from qham.verify.settings import P, Q, described, rods


@claim("2.1", "a rod's hop is a monomer's jump over ℓ−1 others")
def _monomer_picture(ell: int) -> Finding:
    ring = rods(ell, 3, 3, P, Q)
    by_words = monomer_hamiltonian(list(map(ring.basis.word, ring.basis)), ell, P, Q)
    return Finding(described(ring), exact_distance(ring.hamiltonian(), by_words))


@claim(
    "2.2",
    "the holes are a ZRP that hops left at rate p and right at rate q",
    Erratum(15, "left at rate q, right at rate p"),
)
def _zero_range_rates(ell: int) -> Finding:
    segment = rods(ell, 3, 3, P, Q, "closed")
    T = to_zrp(segment).matrix(exact=True)

    def against(right: sympy.Expr, left: sympy.Expr) -> float:
        gaps = ZRP(segment.N + 1, segment.holes, right, left, boundary="closed")
        return exact_distance(T * segment.hamiltonian(), gaps.hamiltonian() * T)

    return Finding(described(segment), against(Q, P), printed=against(P, Q))


@claim("2.2", "rod j ends at site jℓ + Σ_{i<j} c_i")
def _coordinates(ell: int) -> Finding:
    segment = rods(ell, boundary="closed")
    ends = [
        [j * ell + holes for j, holes in enumerate(itertools.accumulate(gaps[:-1]), 1)]
        for gaps in map(to_zrp(segment), segment.basis)
    ]
    return Finding(described(segment), exact_distance(ends, list(segment.basis)))


@claim("2.2", "x = ∫c du + ℓy + (a/2)[c(0) − c(y)] + O(a²)")
def _continuum_coordinates(ell: int) -> Finding:
    a, y, j, rod = sympy.symbols("a y j rod", positive=True)
    c = sympy.Poly(sympy.symbols("c:4"), y).as_expr()
    site = sympy.summation(c.subs(y, a * j), (j, 0, rod - 1)) + ell * rod
    continuum = sympy.integrate(c, y) + ell * y + a / 2 * (c.subs(y, 0) - c)
    rest = sympy.expand(a * site.subs(rod, y / a) - continuum)
    return Finding("any cubic c(y)", exact_distance([rest.coeff(a, 0), rest.coeff(a, 1)], [0, 0]))


@claim("2.2", "ρ = 1/(c + ℓ)")
def _zero_range_density(ell: int) -> Finding:
    ring = rods(ell, 3, 2)
    c = density(to_zrp(ring).target, exact=True)[0]
    expected = convert_density(c, ell, source="zrp", to="rods")
    return Finding(described(ring), exact_distance(density(ring, exact=True), [expected] * ring.L))


@claim(
    "2.3",
    "on a ring, L states with a tagged rod share each ZRP state",
    Erratum(1, "the map is one-to-one"),
)
def _ring_map(ell: int) -> Finding:
    ring = rods(ell, 3, 3)
    to_gaps = to_zrp(ring.tagged())
    counts = collections.Counter(map(to_gaps, to_gaps.source.basis))
    sharing = [counts[gaps] for gaps in to_gaps.target.basis]
    return Finding(
        described(ring),
        largest(abs(count - ring.L) for count in sharing),
        printed=abs(len(ring.basis) - len(sharing)),
    )


@claim("4.2", "rods shrunk to points are the ASEP on L − (ℓ−1)N sites")
def _exclusion_process(ell: int) -> Finding:
    segment = rods(ell, 3, 3, P, Q, "closed")
    points = LASEP(segment.L - (ell - 1) * segment.N, segment.N, 1, P, Q, boundary="closed")
    shrunk = [segment.basis.word(state).replace("A" * ell, "A") for state in segment.basis]
    order = list(map(points.basis.index, shrunk))
    residual = exact_distance(segment.hamiltonian(), points.hamiltonian().extract(order, order))
    return Finding(described(segment), residual)


@claim("4.2", "x′ = x − (ℓ−1)·(the rods up to x)")
def _exclusion_coordinates(ell: int) -> Finding:
    segment = rods(ell, boundary="closed")
    moved = [[x - (ell - 1) * n for n, x in enumerate(ends, 1)] for ends in segment.basis]
    mapped = list(map(to_asep(segment), segment.basis))
    return Finding(described(segment), exact_distance(mapped, moved))


@claim("4.2", "the ASEP's density is χ = ρ/(1 − (ℓ−1)ρ)")
def _exclusion_density(ell: int) -> Finding:
    ring = rods(ell, 3, 2)
    profile = density(to_asep(ring).target, exact=True)
    chi = effective_density(Fraction(ring.N, ring.L), ell)
    return Finding(described(ring), exact_distance(profile, [chi] * len(profile)))
