"""The paper's operators, typed as it prints them and not as the library builds them."""

import itertools
from typing import Any

import sympy

from qham.algebra import Chain, Operator, TwoSpeciesSpace, ZeroRangeSpace

_SIGMA_X, _SIGMA_Y = sympy.Matrix([[0, 1], [1, 0]]), sympy.Matrix([[0, -sympy.I], [sympy.I, 0]])
SIGMA_Z = sympy.diag(1, -1)
#: The three-state site operators, by their method's name and their species.
SITE_MATRICES = {
    ("s_plus", "A"): [[0, 1, 0], [0, 0, 0], [0, 0, 0]],
    ("s_minus", "A"): [[0, 0, 0], [1, 0, 0], [0, 0, 0]],
    ("n", "A"): [[0, 0, 0], [0, 1, 0], [0, 0, 0]],
    ("s_plus", "B"): [[0, 0, 1], [0, 0, 0], [0, 0, 0]],
    ("s_minus", "B"): [[0, 0, 0], [0, 0, 0], [1, 0, 0]],
    ("n", "B"): [[0, 0, 0], [0, 0, 0], [0, 0, 1]],
}


def zrp_hamiltonian(z: ZeroRangeSpace, p: Any, q: Any) -> Operator:
    """Σ −q a⁺_j a⁻_{j+1} − p a⁻_j a⁺_{j+1} + q m_j + p m_{j+1}, on a ring."""
    return z.sum(
        -q * z.a_plus(j) * z.a_minus(k) - p * z.a_minus(j) * z.a_plus(k) + q * z.m(j) + p * z.m(k)
        for j, k in itertools.pairwise([*range(1, z.sites + 1), 1])
    )


def perturbation(z: ZeroRangeSpace, p: Any, q: Any, i: int) -> Operator:
    """V = q a⁺_{i−1} a⁻_i (1 − x₋) + p a⁻_{i−1} a⁺_i (1 − x₊). Site 0 is the last site."""
    behind = i - 1 or z.sites
    back = q * z.a_plus(behind) * z.a_minus(i) * (1 - z.x_minus)
    return back + p * z.a_minus(behind) * z.a_plus(i) * (1 - z.x_plus)


def ladders(unit: Any) -> list[sympy.Matrix]:
    """s⁻ and s⁺ as (σˣ ∓ unit·σʸ)/2. The paper has 1 for the unit, which must be i."""
    return [(_SIGMA_X + sign * unit * _SIGMA_Y) / 2 for sign in (-1, 1)]


def rod_hamiltonian(chain: Chain, ell: int) -> Operator:
    """H of the ℓ-SEP on a closed segment, in the operators of its monomers."""
    s_minus, s_plus, n, v = chain.s_minus, chain.s_plus, chain.n, chain.v

    def h(k: int, far: int) -> Operator:
        hops = s_minus(k) * s_plus(far) + s_plus(k) * s_minus(far)
        between = chain.product(map(n, range(k + 1, far)))
        return between * (v(k) * n(far) + n(k) * v(far) - hops)

    return chain.sum(h(k, k + ell) for k in range(1, chain.sites - ell + 1))


def permutation(chain: Chain, i: int, j: int) -> Operator:
    """The nine terms of P_ij."""
    up, down, n = chain.s_plus, chain.s_minus, chain.n
    return (
        chain.v(i) * chain.v(j)
        + sum(n(i, s) * n(j, s) + down(i, s) * up(j, s) + up(i, s) * down(j, s) for s in "AB")
        + down(i, "A") * up(i, "B") * down(j, "B") * up(j, "A")
        + down(i, "B") * up(i, "A") * down(j, "A") * up(j, "B")
    )


def Q_part(space: TwoSpeciesSpace, k: int, alpha: int, shortfall: int) -> Operator:
    """Q_k^α, with the set S_r up to k + (ℓ−1)α − `shortfall`. The paper has ℓ, which must be 1."""
    ell, last = space.ell, k + (space.ell - 1) * alpha
    terms = []
    for r in itertools.combinations(range(1, last - ell + 1), alpha):
        if all(behind + ell <= ahead for behind, ahead in itertools.pairwise(r)):
            covered = {left + step for left in r for step in range(ell)}
            holes = set(range(1, last - (shortfall if alpha else 1) + 1)) - covered
            terms.append(space.product([*map(space.n, r), *map(space.v, holes), space.n(last)]))
    return space.sum(terms).expand()


def Q(space: TwoSpeciesSpace, k: int, shortfall: int) -> Operator:
    """Q_k, the sum of `Q_part` over α."""
    return space.sum(Q_part(space, k, alpha, shortfall) for alpha in range(k))


def diffusion_term(space: TwoSpeciesSpace, k: int) -> Operator:
    """ñ_{k−1} − ñ_{k+1} + 2ñ_k, which the paper gives for ñ_k H under ⟨s̃|."""
    return space.n_tilde(k - 1) - space.n_tilde(k + 1) + 2 * space.n_tilde(k)
