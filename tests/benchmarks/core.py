"""qham beside QuSpin, and the time to a first answer: python -m tests.benchmarks.core"""

import json
import math
import tempfile

import qham
from tests.benchmarks import quspin_peer
from tests.benchmarks.harness import best_time, report, run_python

MAIN_JOB = ["-m", "qham", "tracer", "-L", 12, "-N", 4, "--ell", 2, "-p", 0.7, "-q", 0.3, "--exact"]


def first_answer():
    with tempfile.TemporaryDirectory() as empty:
        cold = run_python(*MAIN_JOB, NUMBA_CACHE_DIR=empty)
        warm = run_python(*MAIN_JOB, repeats=5, NUMBA_CACHE_DIR=empty)
    report("the small exact job, compiling", cold.seconds, "s", at_most=20)
    report("the small exact job, compiled", warm.seconds, "s", at_most=1.5)
    report("qham --help", run_python("-m", "qham", "--help", repeats=5).seconds, "s", at_most=0.4)


def building():
    ours, H = best_time(lambda: qham.LASEP(L=24, N=12, p=0.7, q=0.3).hamiltonian(), repeats=5)
    theirs, peer_H = best_time(lambda: quspin_peer.build_ring(24, 12, 0.7, 0.3), repeats=1)
    assert H.shape == peer_H.shape and math.isclose(H.trace(), peer_H.diagonal().sum())
    report("H for L=24, N=12: qham", ours, "s")
    report("H for L=24, N=12: QuSpin", theirs, "s")
    report("H for L=24, N=12: ratio", theirs / ours, "x", at_least=25)


def transport(name, N, holes, p, speedup=None, memory_ratio=None):
    options = ["-L", 2 * N + holes, "-N", N, "--ell", 2, "-p", p, "-q", 0.3]
    ours = run_python(
        "-m", "qham", "tracer", *options, "--method", "generator", "--json", repeats=3
    )
    theirs = run_python("-m", "tests.benchmarks.quspin_peer", N, holes, p, 0.3)
    found, peer = json.loads(ours.output), json.loads(theirs.output)
    assert all(math.isclose(found[key], peer[key], rel_tol=1e-7) for key in ("v", "D"))
    for who, run in (("qham", ours), ("QuSpin", theirs)):
        report(f"v and D, {name} ({found['states']:,} states): {who}", run.seconds, "s")
        report(f"v and D, {name}: {who}'s peak memory", run.peak_bytes / 1e6, "MB")
    report(f"v and D, {name}: ratio of times", theirs.seconds / ours.seconds, "x", at_least=speedup)
    ratio = theirs.peak_bytes / ours.peak_bytes
    report(f"v and D, {name}: ratio of memories", ratio, "x", at_least=memory_ratio)


if __name__ == "__main__":
    first_answer()
    transport("14 rods, 14 holes", 14, 14, 0.7, speedup=14, memory_ratio=4)
    transport("12 rods, 16 holes", 12, 16, 0.7, speedup=10)
    unlike = ",".join(f"{0.6 + k / 50:.2f}" for k in range(11))
    transport("11 unlike rods, 13 holes", 11, 13, unlike, speedup=8)
    # Last, because a child process starts with its parent's peak memory.
    building()
