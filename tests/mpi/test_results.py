"""PETSc on 1, 2 and 3 ranks against the serial solvers, and against routes that share no code."""

import functools
import json

import numpy as np
import pytest

import qham
from tests.mpi import cases, launch

pytestmark = [pytest.mark.mpi, pytest.mark.parametrize("ranks", [1, 2, 3])]


@functools.cache
def job(ranks):
    return launch.python(ranks, "-m", "tests.mpi.cases", timeout=900)


def result(ranks, name):
    """What the ranks found, which must be the same on all of them to the last digit."""
    status, output, errors = job(ranks)
    assert (status, errors) == (0, "")
    found = [results[name] for results in json.loads(output)]
    assert found == [found[0]] * ranks
    assert not isinstance(found[0], str), found[0]
    return np.array(found[0])


@functools.cache
def serial(name):
    return np.array(cases.CASES[name]("serial"))


@pytest.mark.parametrize("name", cases.IN_NORM)
def test_probabilities_agree_in_norm(ranks, name):
    found = result(ranks, name)
    assert found.shape == serial(name).shape and found.min() >= 0
    assert np.abs(found - serial(name)).sum() <= 1e-10


@pytest.mark.parametrize("name", cases.EACH_ENTRY)
def test_every_entry_agrees(ranks, name):
    np.testing.assert_allclose(result(ranks, name), serial(name), rtol=1e-10, strict=True)


def test_a_ring_meets_the_closed_form(ranks):
    formula = qham.transport(cases.WIDE_RING.tracer(), method="formula")
    found = result(ranks, "cumulants, zero momentum")
    np.testing.assert_allclose(found[:2], [formula.v, formula.D], rtol=1e-10)


def test_a_biased_segment_keeps_its_least_probability(ranks):
    weights = np.array([20.0 ** sum(ends) for ends in cases.BIASED_SEGMENT.basis])
    found = result(ranks, "stationary, detailed balance")
    assert found.min() < 1e-90
    np.testing.assert_allclose(found, weights / weights.sum(), rtol=1e-10)


def test_detailed_balance_is_tested_on_every_link_between_ranks(ranks):
    text = """
import itertools
from qham.analysis.backends import as_backend
def balance(moves):
    chain = qham.MarkovChain(moves)
    (closed,) = as_backend("petsc").closed_classes(chain, None)
    found = closed.generator().balance()
    return found and (found.error, list(chain.basis))
ring = np.random.default_rng(0).permutation(12).tolist()
links = [*zip(ring, ring[1:] + ring[:1]), *zip(ring[:4], ring[6:])]
moves = [(a, b, 1.0 + b) for link in links for a, b in itertools.permutations(link)]
error, states = balance(moves)
assert error < 1e-15
weights = 1.0 + np.array(states)
found = qham.stationary(qham.MarkovChain(moves), backend="petsc").gather()
np.testing.assert_allclose(found, weights / weights.sum(), rtol=1e-15)
for k, (a, b, rate) in enumerate(moves):
    assert balance([*moves[:k], (a, b, rate * (1 + 1e-12)), *moves[k + 1 :]]) is None
    assert balance(moves[:k] + moves[k + 1 :]) is None
"""
    assert launch.script(ranks, text) == (0, "", "")


def test_the_command_prints_once(ranks):
    status, output, errors = launch.command(ranks, "tracer -L 12 -N 4 --ell 2 -p .7 -q .3 --json")
    assert (status, errors) == (0, "")
    fields = json.loads(output)
    assert (fields["method"], fields["states"]) == ("generator", 10)
    assert [fields["v"], fields["D"]] == pytest.approx([8 / 35, 74908527 / 491133125], rel=1e-10)


def test_the_scgf_command_encloses_the_serial_value(ranks, tmp_path):
    plot = tmp_path / "scgf.png"
    words = f"scgf -L 16 -N 5 --ell 2 -s -20,20 --json --plot {plot}"
    status, output, errors = launch.command(ranks, words)
    assert (status, errors) == (0, "") and list(tmp_path.iterdir()) == [plot]
    fields = json.loads(output)
    expected = qham.scgf(qham.LASEP(L=16, N=5, ell=2).tracer(), [-20, 20], rtol=1e-15)
    assert (fields["lower"] <= expected).all() and (expected <= fields["upper"]).all()
    assert fields["scgf"] == pytest.approx([-0.9999999979010951, 187.97686542045713], rel=1e-10)


def test_each_rank_writes_and_holds_only_its_own_rows(ranks):
    status, output, errors = launch.script(
        ranks,
        """
from qham.generator.open_hops import OpenHops
written, write = [], OpenHops.write
OpenHops.write = lambda self, a, b, *rest: (written.extend(range(a, b)), write(self, a, b, *rest))
vector = qham.stationary(OPEN, backend="petsc")
assert sorted(written) == list(range(vector.start, vector.stop))
whole = vector.gather(root=comm.size - 1)
assert (whole is None) == (rank < comm.size - 1)
assert (vector.gather()[vector.start : vector.stop] == vector.local).all()
if lengths := comm.gather(len(vector.local)):
    print(len(vector), *lengths)
""",
    )
    assert (status, errors) == (0, "")
    size, *lengths = map(int, output.split())
    assert size == sum(lengths) == len(cases.OPEN.basis)
    assert len(lengths) == ranks and max(lengths) - min(lengths) <= 1


def test_each_rank_writes_only_its_own_orbits_of_a_ring(ranks):
    text = """
from qham.generator.orbit_hops import OrbitHops as Hops
written, write = [], Hops.write
Hops.write = lambda self, a, b, *rest: (written.extend(range(a, b)), write(self, a, b, *rest))
size = qham.transport(qham.LASEP(L=24, N=8, ell=2, q=0.3).tracer(), backend="petsc").states
assert len(written) <= size // comm.size + 1
assert sorted(comm.allreduce(written)) == list(range(size))
"""
    assert launch.script(ranks, text) == (0, "", "")


def test_wide_words_and_small_chunks_change_nothing(ranks):
    text = """
from qham.generator import rows as stored
from qham.solvers.distributed import rows
stored._NARROW_BITS, rows._ENTRIES_AT_ONCE = 0, 100
for work in (stationary(BIASED_SEGMENT), cumulants(UNEQUAL.tracer(), 2)):
    np.testing.assert_allclose(work("petsc"), work("serial"), rtol=1e-10)
"""
    assert launch.script(ranks, text) == (0, "", "")
