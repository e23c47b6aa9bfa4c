import functools
import itertools
import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import qham
from qham.algebra import (
    Chain,
    Identity,
    TwoSpeciesSpace,
    commutator,
    driven_identities,
    exclusion_hamiltonian,
    identities,
    total_spin,
)
from qham.errors import ArgumentError, TooLargeError
from qham.testing import assert_commute, assert_equal
from qham.verify import printed
from tests.algebra.kronecker import dense, mapping_operators

p, q = sympy.symbols("p q", positive=True)
make_space = functools.cache(TwoSpeciesSpace)
every_size = pytest.mark.parametrize(
    ("K", "ell"), list(itertools.product(range(1, 7), range(1, 5)))
)


def padded(occupations, length, sites):
    return "".join("A" * length if x == "A" else "0" for x in occupations).ljust(sites, "B")


def residuals(claims):
    return {claim.name: residual for claim in claims if (residual := claim.residual()) != 0}


def test_the_documented_lines():
    space = qham.algebra.TwoSpeciesSpace(K=4, ell=2)
    assert space.P.apply("0AAAA0BB") == {"0AA0BBBB": 1}
    bracket = qham.algebra.commutator(space.H_rod, space.S_minus)
    assert bracket.matrix("rods") == sympy.zeros(16, 16) == bracket.matrix("monomers")
    assert bracket.matrix("full").shape == (3**8, 3**8)


@every_size
def test_every_identity_has_residual_zero(K, ell):
    claims = identities(make_space(K, ell))
    assert len({claim.name for claim in claims}) == 9 + 2 * K
    assert residuals(claims) == {}


@every_size
def test_the_operator_products_agree_with_rewriting_words(K, ell):
    space = make_space(K, ell)
    for occupations in itertools.product("0A", repeat=K):
        rods, monomers = (padded(occupations, length, K * ell) for length in (ell, 1))
        assert space.P.apply(rods) == {monomers: 1}
        assert space.Pt.apply(monomers) == {rods: 1}
        assert (space.to_monomers(rods), space.to_rods(monomers)) == (monomers, rods)
        assert space.rods.index(rods) == space.monomers.index(monomers)


@every_size
@pytest.mark.parametrize("rates", [(1, 1), (p, q)], ids=["symmetric", "driven"])
def test_the_rod_hamiltonian_is_the_direct_sum_of_the_closed_models(K, ell, rates):
    space = make_space(K, ell)
    sizes = [
        {"L": K + (ell - 1) * N, "N": N, "ell": ell, "boundary": "closed"} for N in range(K + 1)
    ]
    if rates == (1, 1):
        H, models = space.H_rod, [qham.LSEP(**size) for size in sizes]
    else:
        H, models = space.driven(p, q).H_rod, [qham.LASEP(**size, p=p, q=q) for size in sizes]
    words = [space.rods.embed(m.basis.word(state)) for m in models for state in m.basis]
    assert list(space.rods) == words
    assert H.matrix("rods") == sympy.diag(*(model.hamiltonian(exact=True) for model in models))


@pytest.mark.parametrize(("K", "ell"), [(2, 2), (3, 2), (2, 3)])
def test_the_maps_on_the_whole_space_match_products_of_kronecker_matrices(K, ell):
    space, (P, Pt) = make_space(K, ell), mapping_operators(K, ell)
    assert (space.P.to_scipy() != P).nnz == (space.Pt.to_scipy() != Pt).nnz == 0
    assert (space.P.T.to_scipy() != P.T).nnz == 0


@given(st.lists(st.sampled_from("0A"), min_size=1, max_size=24), st.integers(1, 4), st.data())
def test_Q_and_n_tilde_read_the_kth_object_of_long_words(occupations, ell, data):
    space = TwoSpeciesSpace(len(occupations), ell)
    k = data.draw(st.integers(1, space.K))
    word = padded(occupations, ell, space.sites)
    expected = {word: 1} if occupations[k - 1] == "A" else {}
    assert space.Q(k).apply(word) == space.n_tilde(k).apply(word) == expected
    alpha = occupations[: k - 1].count("A")
    assert space.Q(k, alpha).apply(word) == expected
    assert k == 1 or space.Q(k, (alpha + 1) % k).apply(word) == {}


@pytest.mark.parametrize(
    ("k", "ell"), [(1, 2), (4, 1), (5, 2), (4, 3), pytest.param(11, 2, marks=pytest.mark.slow)]
)
def test_each_part_of_Q_has_the_papers_terms(k, ell):
    space = make_space(k, ell)
    parts = [printed.Q_part(space, k, alpha, shortfall=1) for alpha in range(k)]
    assert [space.Q(k, alpha).expand().terms for alpha in range(k)] == [x.terms for x in parts]
    assert space.Q(k).expand().terms == space.sum(parts).terms
    assert space.Q(k).T.expand().terms == space.sum(parts).T.terms


@pytest.mark.parametrize("ell", [2, 3])
def test_the_misprinted_limit_in_Q_first_fails_at_the_third_label(ell):
    space = make_space(4, ell)
    misprints = [
        Identity(k, printed.Q(space, k, shortfall=ell), space.n_tilde(k)) for k in range(1, 5)
    ]
    assert list(residuals(misprints)) == [3, 4]


def test_the_misprinted_diffusion_equation_leaves_a_residual():
    space = make_space(4, 2)
    n, left = space.n_tilde, space.n_tilde(2) * space.H_rod
    assert Identity("true", left, 2 * n(2) - n(1) - n(3), summed=True).residual() == 0
    assert Identity("printed", left, printed.diffusion_term(space, 2), summed=True).residual() == 2
    assert Identity("without <s|", left, 2 * n(2) - n(1) - n(3)).residual() != 0


def test_the_maps_are_inverse_and_transposed_only_between_the_subspaces():
    space = make_space(3, 2)
    P, Pt = space.P, space.Pt
    assert Pt.matrix("monomers", into="rods") == P.matrix("rods", into="monomers").T
    for left, right in [
        (Pt, P.T),
        (Pt * P, 1),
        (P * space.H_rod, space.H_monomer * P),
        (commutator(space.S_plus, space.S_minus), 2 * space.S_3),
    ]:
        assert left != right
        assert Identity("on the whole space", left, right, on="full").residual() > 0
    with pytest.raises(AssertionError, match="pass on='rods'"):
        assert_equal(Pt * P, 1)
    large = make_space(10, 3)
    assert large.Pt * large.P != 1


@pytest.mark.parametrize(("K", "ell"), [(1, 2), (2, 4), (4, 1), (4, 2), (5, 3)])
def test_the_deformed_symmetry_holds_for_symbolic_rates(K, ell):
    assert residuals(driven_identities(make_space(K, ell), p, q)) == {}


def test_the_deformed_symmetry_holds_for_rates_that_are_expressions():
    assert residuals(driven_identities(make_space(2, 2), p, 1 - p)) == {}


@given(st.fractions("1/10", 5), st.fractions("1/10", 5))
@settings(max_examples=8)
def test_the_deformed_symmetry_holds_for_any_rates(right, left):
    assert residuals(driven_identities(make_space(3, 2), right, left)) == {}


def test_the_plain_generators_fail_under_a_drive():
    space = make_space(3, 2)
    H = space.driven(p, q).H_rod
    assert Identity("plain", commutator(H, space.S_minus), 0).residual() in (p - q, q - p)
    with pytest.raises(AssertionError, match=r"on \|000BBB>\n  left: .*p.*\n  right: 0"):
        assert_commute(H, space.S_minus, on="rods")
    assert_equal(space.driven(2, 2).S_minus, space.S_minus, on="rods")


def test_the_local_symmetries_simplify_to_the_zero_operator():
    chain = Chain(50)
    plus, minus, third = total_spin(chain)
    assert repr(commutator(exclusion_hamiltonian(chain), minus)) == "0"
    assert commutator(plus, minus).normal_form().terms == (2 * third).normal_form().terms
    assert commutator(exclusion_hamiltonian(chain, ell=2), minus) != 0
    short = Chain(8)
    assert_commute(exclusion_hamiltonian(short, 1, 3, 2), total_spin(short, 3, 2).S_plus)


def test_the_casimir_has_the_spins_of_four_coupled_halves():
    space = make_space(4, 3)
    assert space.casimir.matrix("rods").eigenvals() == {6: 5, 2: 9, 0: 2}
    assert_commute(space.casimir, space.S_minus, on="rods")


def test_lift_keeps_the_matrix_of_a_two_state_operator():
    space = make_space(3, 3)
    chain = space.monomer_chain
    operator = chain.product([2 + chain.s_minus(1), chain.permutation(1, 3)]) - chain.v(2)
    order = [space.rods.occupations(word) for word in space.rods]
    assert np.array_equal(dense(space.lift(operator), "rods"), dense(operator, order))
    assert_equal(space.lift(space.H_monomer), space.H_rod, on="rods")
    assert_equal(pickle.loads(pickle.dumps(space.S_minus)), space.S_minus, on="rods")


def test_the_embedding_intertwines_the_two_matrices():
    space = make_space(2, 2)
    E = space.rods.embedding()
    assert (E.T * E).tolist() == np.eye(4, dtype=int).tolist()
    assert space.H_rod.matrix("full") * E == E * space.H_rod.matrix("rods")


def test_P_says_that_it_maps_rods_to_monomers_and_nothing_else_may_leave():
    space = make_space(3, 2)
    with pytest.warns(UserWarning, match="P maps the rods to the monomers") as caught:
        assert space.P.matrix("rods") == sympy.eye(8)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="Pt maps the monomers to the rods"):
        space.Pt.to_scipy("monomers")
    assert repr(space.P).startswith("P: rods -> monomers")
    for operator, on, mend in [
        (space.H_monomer, "rods", "full"),
        (space.s_minus(1), "rods", "full"),
        (space.P * space.H_rod, "rods", "monomers"),
        (space.S_minus, space.rods.sector(1), "rods"),
    ]:
        with pytest.raises(ArgumentError, match=f"outside .* into='{mend}'"):
            operator.matrix(on)
    with pytest.raises(ArgumentError, match="outside 'rods'"):
        space.P.matrix("rods", into="rods")


SPACE = TwoSpeciesSpace(4, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TwoSpeciesSpace(0, 2), "K must be at least 1"),
        (lambda: TwoSpeciesSpace(3, 0), "ell must be at least 1"),
        (lambda: SPACE.P.apply("0AAAA0"), "has 6 letters, but .* has 8 sites"),
        (lambda: SPACE.P.apply("0AAAA0BC"), "letter 'C'"),
        (lambda: SPACE.Q(5), "k must be at most 4"),
        (lambda: SPACE.Q(2, 2), "alpha must be at most 1"),
        (lambda: SPACE.n_tilde(0), "k must be at least 1"),
        (lambda: SPACE.H_rod + TwoSpeciesSpace(2, 4).H_rod, "same space"),
        (lambda: SPACE.lift(Chain(5).n(1)), "same space"),
        (lambda: SPACE.H_rod.matrix("dimers"), "'rods', 'monomers', 'full'"),
        (lambda: SPACE.to_monomers("0AAA00"), "not a word of the rods"),
        (lambda: SPACE.to_monomers("0AAAAB0B"), "not a word of the rods"),
        (lambda: SPACE.to_rods("0A0"), "not a word of the monomers"),
        (lambda: SPACE.rods.sector(5), "N must be at most 4"),
        (lambda: SPACE.driven(1, 0), "p > 0 and q > 0"),
        (lambda: SPACE.driven(-1, 1), "must not be negative"),
        (lambda: identities(Chain(4)), "space must be"),
        (lambda: total_spin(4), "chain must be"),
        (lambda: TwoSpeciesSpace(200, 2).Q(101), "use mean_Q"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ArgumentError, match=message):
        call()


def test_what_cannot_fit_is_refused():
    with pytest.raises(TooLargeError, match=r"205,891,132,094,649 words.*smaller subspace"):
        make_space(10, 3).H_rod.matrix("full")
    with pytest.raises(TooLargeError, match="to_monomers"):
        TwoSpeciesSpace(10**6, 3).P.apply("")
