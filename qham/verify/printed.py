"""The paper's operators, typed as it prints them and not as the library builds them."""

import itertools
from collections.abc import Sequence
from typing import Any

import sympy
from scipy import sparse

from qham.algebra import Chain, Operator, TwoSpeciesSpace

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


class ZeroRangeRing:
    """The site operators of a ZRP on a ring, on `states` that hold up to nine particles.

    Site 0 is the last site. The tagged rod stands between it and site 1.
    """

    def __init__(self, states: Sequence[Sequence[int]], p: Any, q: Any) -> None:
        self.words = ["".join(map(str, state)) for state in states]
        self.p, self.q = p, q
        # One level is spare, so that a⁻ acts on every state.
        self._levels = range(sum(states[0]) + 1)
        self.chain = Chain(len(states[0]), map(str, range(len(self._levels) + 1)))

    def create(self, j: int) -> Operator:
        """a⁻_j."""
        site = (j - 1) % self.chain.sites + 1
        return self.chain.sum(self.chain.rewrite(site, str(n), str(n + 1)) for n in self._levels)

    def annihilate(self, j: int) -> Operator:
        """a⁺_j."""
        return self.create(j).T

    def m(self, j: int) -> Operator:
        """1 where site j is occupied."""
        return 1 - self.chain.v((j - 1) % self.chain.sites + 1)

    def n(self, j: int) -> Operator:
        """The number of particles on site j."""
        return self.chain.sum(n * self.chain.projector(j, str(n)) for n in self._levels)

    def hamiltonian(self) -> Operator:
        """Σ −q a⁺_j a⁻_{j+1} − p a⁻_j a⁺_{j+1} + q m_j + p m_{j+1}."""
        return self.chain.sum(
            self.q * (self.m(j) - self.annihilate(j) * self.create(j + 1))
            + self.p * (self.m(j + 1) - self.create(j) * self.annihilate(j + 1))
            for j in range(self.chain.sites)
        )

    def split(self, x_plus: Any, x_minus: Any) -> tuple[Any, Any]:
        """H0 and V = q a⁺_0 a⁻_1 (1 − x₋) + p a⁻_0 a⁺_1 (1 − x₊), for any matrices x±."""
        one = sparse.eye_array(x_plus.shape[0])

        def with_counter(operator: Operator, counter: Any) -> Any:
            return sparse.kron(operator.to_scipy(self.words), counter, format="csr")

        back = with_counter(self.q * self.annihilate(0) * self.create(1), one - x_minus)
        forth = with_counter(self.p * self.create(0) * self.annihilate(1), one - x_plus)
        return with_counter(self.hamiltonian(), one), back + forth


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
