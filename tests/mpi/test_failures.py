"""Every failure ends the whole job, with one message."""

import pytest

from tests.mpi import launch

pytestmark = pytest.mark.mpi

FAILING_ROWS = """
from qham.generator.open_hops import OpenHops
def fail(*arguments):
    raise RuntimeError("no rows today")
write = OpenHops.write
if rank == 1:
    OpenHops.write = fail
"""
FAILS = """
def fails(kind, words, work):
    try:
        work()
    except kind as error:
        assert words in str(error), error
    else:
        raise AssertionError(f"no {kind.__name__} about {words}")
"""


@pytest.mark.parametrize(
    ("words", "expected_status", "message"),
    [
        ("tracer -L 4 -N 3 --ell 2", 2, "do not fit"),
        ("tracer -L 12 -N 4 --mistyped", 2, "--mistyped"),
        ("tracer -L 12 -N 4 --exact", 2, "computes in floats"),
        ("scgf -L 12 -N 4 -j 0.1", 2, "-j needs the serial backend"),
        ("tracer -L 200 -N 100", 1, "-bit indices"),
    ],
)
def test_a_command_fails_with_one_line(words, expected_status, message):
    status, output, errors = launch.command(3, words)
    assert (status, output) == (expected_status, "")
    assert errors.count("\n") == 1 and errors.startswith("qham: error:") and message in errors


def test_an_error_on_one_rank_is_raised_on_all_and_the_job_can_go_on():
    text = """
fails(RuntimeError, "no rows today", lambda: qham.stationary(OPEN, backend="petsc"))
OpenHops.write = write
total = qham.stationary(OPEN, backend="petsc").gather().sum()
if rank == 0:
    print(round(total, 12))
"""
    assert launch.script(3, FAILING_ROWS + FAILS + text) == (0, "1.0\n", "")


def test_an_uncaught_error_on_one_rank_is_told_once():
    status, _, errors = launch.script(3, FAILING_ROWS + 'qham.stationary(OPEN, backend="petsc")')
    assert status == 1
    assert errors.count("RuntimeError: no rows today") == 1 and "on rank 1" in errors


def test_an_error_in_the_script_itself_ends_the_waiting_ranks():
    text = """
qham.stationary(RING, backend="petsc")
assert rank != 1, "my own mistake"
qham.stationary(RING, backend="petsc")
"""
    status, _, errors = launch.script(2, text)
    assert status != 0 and errors.count("AssertionError: my own mistake") == 1


def test_an_error_while_the_others_are_inside_petsc_ends_the_job():
    text = """
from qham.solvers.distributed import mpi
from qham.solvers.distributed import krylov
mpi._PATIENCE_SECONDS = 1
def fail(*arguments):
    raise RuntimeError("no steps today")
if rank == 1:
    krylov._Headway.__call__ = fail
qham.stationary(OPEN, backend="petsc")
"""
    status, _, errors = launch.script(2, text)
    assert status != 0 and errors.count("qham: error on rank 1") == 1
    assert "no steps today" in errors


def test_refusals_come_on_every_rank_before_any_rows():
    text = """
import resource, sympy
from petsc4py import PETSc
from qham.runtime import memory
from qham.solvers.distributed import rows

def ring(rods):
    return lambda: qham.transport(qham.LASEP(L=2 * rods, N=rods).tracer(), backend="petsc")

fails(qham.ReducibleError, "several closed", lambda: qham.stationary(FORK, backend="petsc"))
fails(qham.ReducibleError, "this start", lambda: stationary(FORK, initial="start")("petsc"))
fails(qham.ArgumentError, "transient", lambda: scgf(FORK.counter(), 1, initial="late")("petsc"))
symbolic = qham.LASEP(L=6, N=2, p=sympy.Symbol("p", positive=True))
fails(qham.ArgumentError, "in floats", lambda: cumulants(symbolic.tracer())("petsc"))
vector = qham.stationary(RING, backend="petsc")
fails(qham.ArgumentError, ".gather()", lambda: np.asarray(vector))
fails(qham.ArgumentError, "root", lambda: vector.gather(root=2))

whole = memory.available_memory()
with memory.shared_among(2):
    assert memory.available_memory() < 0.75 * whole

rows.build_rows = None
if PETSc.IntType == np.int32:
    fails(qham.TooLargeError, "3,446,167,860 states; build PETSc with --with-64", ring(20))
    fails(qham.TooLargeError, "transitions on one rank; use more ranks", ring(19))
if rank == 1:
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 200 * 2**20, resource.RLIM_INFINITY))
fails(qham.TooLargeError, "each rank's share of 5,170,604 states", ring(15))
"""
    assert launch.script(2, FAILS + text) == (0, "", "")


def test_a_solver_that_falls_short_or_lies_is_caught():
    text = """
from qham.solvers.distributed import krylov
usual, solve = krylov.USUAL_EFFORT, krylov.Krylov.solve

def boast(self, system, right_side, tolerance):
    vector, _, steps = solve(self, system, right_side, tolerance)
    return krylov.Solution(0.1 * vector, 1e-3, steps)

for steps, krylov.Krylov.solve in ((0, solve), (1000, boast)):
    krylov.USUAL_EFFORT = usual._replace(most_steps=steps)
    for work in (stationary(OPEN), cumulants(WIDE_RING.tracer())):
        fails(qham.ConvergenceError, "larger rtol", lambda: work("petsc"))
"""
    assert launch.script(2, FAILS + text) == (0, "", "")


def test_the_enclosure_accepts_a_right_eigenpair_and_mends_a_wrong_one():
    text = """
from qham.solvers.distributed import perron
work = scgf(WIDE_RING.tracer(), 0.3)
expected = work("serial")
iterate, perron._PetscSteps.__call__ = perron._PetscSteps.__call__, None
assert abs(work("petsc") / expected - 1) < 1e-10
perron._PetscSteps.__call__ = iterate
perron._top_eigenpair = lambda generator, *ratios: (0.5, np.sin(np.arange(generator.size)))
assert abs(work("petsc") / expected - 1) < 1e-10
"""
    assert launch.script(2, text) == (0, "", "")


def test_ranks_that_ask_different_things_are_refused():
    text = """
own_rates = qham.OpenLASEP([1, 2 + rank, 3])
fails(qham.ArgumentError, "model differs", lambda: stationary(own_rates)("petsc"))
fails(qham.ArgumentError, "model differs", lambda: density(qham.LSEP(L=6 + rank, N=2))("petsc"))
fails(qham.ArgumentError, "s differs", lambda: scgf(RING.tracer(), 0.1 + rank)("petsc"))
fails(qham.ArgumentError, "order differs", lambda: cumulants(RING.tracer(), 2 + rank)("petsc"))
own_counter = [RING.tracer(), RING.current()][rank]
fails(qham.ArgumentError, "counter differs", lambda: cumulants(own_counter)("petsc"))
own_start = stationary(FORK, initial="ax"[rank])
fails(qham.ArgumentError, "initial differs", lambda: own_start("petsc"))
"""
    assert launch.script(2, FAILS + text) == (0, "", "")


def test_a_serial_call_on_one_rank_leaves_the_ranks_in_step():
    text = """
if rank == 0:
    qham.stationary(TWO_STATES)
assert abs(qham.transport(TWO_STATES.counter(), backend="petsc").v * 12 - 1) < 1e-10
"""
    assert launch.script(2, text) == (0, "", "")


def test_a_sweep_keeps_no_matrix_of_an_earlier_call():
    text = """
import weakref
from qham.solvers.distributed import matrix
values, fill = [], matrix._fill
matrix._fill = lambda *given: (values.append(weakref.ref(given[-2][2])), fill(*given))
for _ in range(4):
    qham.transport(WIDE_RING.tracer(), backend="petsc")
assert [value() is None for value in values[:-1]] == [True] * 3
"""
    assert launch.script(2, text) == (0, "", "")


def test_only_the_first_rank_gives_notices():
    text = """
from qham.runtime import progress
progress.set_mode("command")
qham.stationary(RING, backend="petsc")
progress.announce(f"rank {rank} here")
"""
    assert launch.script(3, text) == (0, "", "rank 0 here\n")
