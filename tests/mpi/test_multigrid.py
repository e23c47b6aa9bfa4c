"""Chains that look like planes, on which Gauss–Seidel sweeps stall."""

import pytest

from tests.mpi import launch

pytestmark = [pytest.mark.mpi, pytest.mark.parametrize("ranks", [1, 2])]


def test_three_rods_on_a_long_ring(ranks):
    """They travel as one platoon behind the slowest, with these closed forms for v and D."""
    text = """
(a, b, c), q = (1, 0.9, 0.8), 0.3
found = qham.transport(qham.LASEP(L=1006, N=3, ell=2, p=[a, b, c], q=q).tracer(), backend="petsc")
expected = np.array([a * b * c - q**3, a * b * c + q**3]) / (a * b + a * q + q * q)
np.testing.assert_allclose([found.v, found.D], expected, rtol=1e-10)
"""
    assert launch.script(ranks, text) == (0, "", "")


@pytest.mark.parametrize("change", ["", "krylov.has_hypre = lambda: False"])
def test_multigrid_alone_agrees_with_the_serial_solvers(ranks, change):
    text = f"""
from qham.solvers.distributed import backend, krylov, perron
{change}
methods = backend._PetscGenerator.methods
for job in ("linear", "newton"):
    methods[job] = [method for method in methods[job] if "multigrid" in method.name]
perron._top_eigenpair = lambda *ratios: None
for L in (14, 66):
    x = qham.LASEP(L=L, N=3, ell=2, p=[1, 0.9, 0.8], q=0.3).tracer()
    for work in (cumulants(x, 3), scgf(x, [-0.1, 0.3])):
        np.testing.assert_allclose(work("petsc"), work("serial"), rtol=1e-10)
"""
    assert launch.script(ranks, text) == (0, "", "")
