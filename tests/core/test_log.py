"""The log names the methods that were tried and the evidence, and changes nothing else."""

import logging

import pytest
import sympy

import qham
from qham.errors import ConvergenceError
from qham.solvers.methods import Evidence, Job, Method, Rejected

RING = ["-L", 12, "-N", 4, "--ell", 2, "-p", 0.7, "-q", 0.3]
UNLIKE = qham.LASEP(L=24, N=8, ell=2, p=[0.6, 0.7] * 3 + [0.8, 0.9], q=0.3)
SEGMENT = qham.LASEP(L=8, N=3, p=1.0, q=0.3, boundary="closed")
p, q = sympy.symbols("p q", positive=True)


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, "qham")
    return caplog


def fails():
    raise Rejected("it stalled")


def test_a_job_tries_its_methods_until_the_certificate_accepts(log):
    def certificate(answer):
        if answer != 2:
            raise Rejected(f"{answer} is wrong")
        return Evidence("bound", "counting", 0.0)

    methods = [
        Method("the unfit", lambda: 2, lambda: False),
        Method("the stalling", fails),
        Method("the wrong", lambda: 3),
        Method("the right", lambda: 2),
        Method("the needless", pytest.fail),
    ]
    assert Job("1 + 1", methods).solve(certificate) == 2
    assert log.messages == [
        "1 + 1: trying the stalling",
        "1 + 1: giving up the stalling: it stalled",
        "1 + 1: trying the wrong",
        "1 + 1: giving up the wrong: 3 is wrong",
        "1 + 1: trying the right",
        "1 + 1: accepted on a bound of 0.0e+00: counting",
    ]


def test_the_last_failure_is_a_refusal_with_advice():
    with pytest.raises(ConvergenceError, match=r"^sum: it stalled; count again$"):
        Job("sum", [Method("fingers", fails)], advice="count again").propose()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: qham.cumulants(UNLIKE.tracer()), ["product form", "BiCGStab", "on a bound"]),
        (lambda: qham.density(SEGMENT), ["products of rates", "Markov chain tree theorem"]),
        (lambda: qham.cumulants(UNLIKE.tracer(), 3), ["cumulants on 6,435 states: accepted on a"]),
        (lambda: qham.stationary(SEGMENT, exact=True), ["products of rates", "accepted as exact"]),
        (lambda: qham.has_detailed_balance(SEGMENT), ["products of floats", "Kolmogorov"]),
        (
            lambda: qham.cumulants(qham.LASEP(L=10, N=5, p=p, q=q).tracer()),
            ["trying rational interpolation", "random point"],
        ),
    ],
)
def test_a_call_says_what_it_tried_in_a_few_lines(log, call, words):
    call()
    assert all(word in log.text for word in words), log.text
    assert len(log.messages) <= 12


@pytest.mark.parametrize(
    "command",
    [
        ["tracer", *RING],
        ["tracer", *RING, "--exact", "--json"],
        ["scgf", *RING, "-s", 0.3, "--csv"],
        ["spectrum", *RING, "-k", 2],
        ["moments", *RING, "-t", 2],
    ],
    ids=lambda command: command[0],
)
def test_verbose_adds_the_log_to_standard_error_and_nothing_else(run, command):
    status, output, errors = run(*command, "-v")
    assert all(line.startswith("qham: ") for line in errors.splitlines())
    assert ": trying " in errors and ": accepted " in errors
    assert run(*command) == (status, output, "") and not status
