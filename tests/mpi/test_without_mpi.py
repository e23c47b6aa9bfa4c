"""What the backend argument does where the mpi extra is not installed."""

import sys

import pytest

import qham
from qham.errors import MissingExtraError

RING = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3)
CALLS = {
    "stationary": lambda backend: qham.stationary(RING, backend=backend),
    "density": lambda backend: qham.density(RING, backend=backend),
    "transport": lambda backend: qham.transport(RING.tracer(), backend=backend),
    "formula": lambda backend: qham.transport(RING.tracer(), method="formula", backend=backend),
    "cumulants": lambda backend: qham.cumulants(RING.tracer(), backend=backend),
    "scgf": lambda backend: qham.scgf(RING.tracer(), 0.3, backend=backend),
}


@pytest.fixture(autouse=True)
def no_mpi(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)


@pytest.mark.parametrize("name", CALLS)
def test_the_error_says_how_to_install(name):
    with pytest.raises(MissingExtraError, match=r'pip install "\.\[mpi\]"'):
        CALLS[name]("petsc")


@pytest.mark.parametrize("name", CALLS)
def test_an_unknown_backend_is_refused(name):
    with pytest.raises(qham.ArgumentError, match="backend must be one of 'serial', 'petsc'"):
        CALLS[name]("mpi")


def test_the_command_says_how_to_install(run):
    status, output, errors = run("tracer", "-L", 12, "-N", 4, "--backend=petsc")
    assert (status, output) == (1, "")
    assert errors.count("\n") == 1 and "mpi extra" in errors
