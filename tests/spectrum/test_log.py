"""What the logger says of the methods tried and of the evidence."""

import logging
from fractions import Fraction

import pytest

import qham
from qham.solvers.spectrum import polynomial_filters


@pytest.fixture
def log(caplog):
    def lines(function, *arguments):
        with caplog.at_level(logging.INFO, "qham"):
            function(*arguments)
        return caplog.messages

    return lines


def assert_in_order(lines, *phrases):
    rest = iter(lines)
    assert all(any(phrase in line for line in rest) for phrase in phrases), lines


@pytest.mark.parametrize(
    ("model", "method", "evidence"),
    [
        (qham.OpenLASEP([1] * 5, entry=0.4), "dense QR", "an estimate of"),
        (qham.OpenLASEP([1] * 9, entry=0.4), "Krylov–Schur on a polynomial", "an estimate of"),
        (qham.LASEP(L=500, N=1, p=1, q=0.5, boundary="closed"), "bisection", "a bound of"),
    ],
)
def test_the_gap_names_its_method_and_evidence(log, model, method, evidence):
    lines = log(qham.gap, model)
    assert_in_order(lines, f"trying {method}", f"accepted on {evidence}", "no lower one was missed")


def test_a_whole_spectrum_rests_on_a_bound(log):
    trying, accepted = log(qham.spectrum, qham.LASEP(L=7, N=3, p=0.7, q=0.3))
    assert trying == "eigenvalues: trying all eigenvectors"
    assert accepted.startswith("eigenvalues: accepted on a bound")


def test_floats_give_way_to_exact_work(log):
    moves = [(i, i + 1, 1) for i in range(29)] + [(i, 0, Fraction(1, 3)) for i in range(30)]
    assert_in_order(
        log(qham.spectrum, qham.MarkovChain(moves)),
        "giving up all eigenvectors: ",
        "trying the exact characteristic polynomial",
        "accepted on a bound",
    )


def test_a_polynomial_gives_way_to_a_factorization(log, monkeypatch):
    monkeypatch.setattr(polynomial_filters, "_QUICK_STEPS", 1)
    assert_in_order(
        log(qham.gap, qham.OpenLASEP([1] * 9, entry=1e6)),
        "it is slower than a factorization",
        "trying Krylov–Schur after shift and invert",
    )


def test_many_blocks_do_not_flood_the_log(log):
    assert len(log(qham.spectrum, qham.LASEP(L=60, N=2, p=1, q=0.3), 40)) <= 6
