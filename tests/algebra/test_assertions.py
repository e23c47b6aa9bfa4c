import pytest

from qham.algebra import Chain
from qham.errors import ArgumentError
from qham.testing import assert_commute, assert_equal

chain = Chain(3)


def test_a_failed_equality_shows_a_word_and_both_results():
    with pytest.raises(AssertionError) as failure:
        assert_equal(chain.s_minus(1) + chain.s_minus(2), chain.s_minus(1) - chain.s_minus(2) / 2)
    assert str(failure.value).splitlines() == [
        "the operators differ on |000>",
        "  left:  |0A0> + |A00>",
        "  right: -1/2 |0A0> + |A00>",
    ]


def test_a_failed_commutation_shows_both_orders():
    with pytest.raises(AssertionError) as failure:
        assert_commute(chain.permutation(1, 2), chain.s_minus(1))
    assert str(failure.value).splitlines()[0].endswith("differ on |000>")
    assert str(failure.value).splitlines()[1:] == ["  left:  |0A0>", "  right: |A00>"]


def test_a_subspace_narrows_the_claim():
    number = chain.n(1) + chain.n(2) + chain.n(3)
    assert_equal(number, 2, on=chain.sector({"A": 2}))
    assert_commute(chain.permutation(1, 2), chain.n(1), on=["000", "AA0"])
    with pytest.raises(AssertionError):
        assert_equal(number, 2)


def test_operators_of_different_spaces_are_an_error_and_not_a_failure():
    for check in (assert_commute, assert_equal):
        with pytest.raises(ArgumentError, match="same space"):
            check(chain.n(1), Chain(4).n(1))
