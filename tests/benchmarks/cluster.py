"""The PETSc backend: memory for each rank, and a projection to 20 rods with 20 holes.

Run it on Linux, where the mpi extra is installed: python -m tests.benchmarks.cluster
"""

import json
import math
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import qham
from qham.analysis.backends import as_backend
from qham.generator.rows import build_rows
from qham.runtime import memory
from qham.solvers.distributed import libraries, rows
from tests.benchmarks.harness import report

RODS, PROJECTED_RODS = 14, 20


def tracer(rods):
    """As many dimers as holes."""
    return qham.LASEP(L=3 * rods, N=rods, ell=2, p=0.7, q=0.3).tracer()


def ring_error(rods, backend):
    found = qham.transport(tracer(rods), method="generator", backend=backend)
    return found.states, abs(found.D / qham.transport(tracer(rods), method="formula").D - 1)


def open_error(L, backend):
    found = qham.transport(qham.OpenLASEP(1, L=L).current(), backend=backend)
    return found.states, abs(found.v * 2 * (2 * L + 1) / (L + 2) - 1)


def platoon_error(holes, backend):
    """Three unlike rods, which travel together behind the slowest."""
    rods = qham.LASEP(L=holes + 6, N=3, ell=2, p=[1, 0.9, 0.8], q=0.3)
    found = qham.transport(rods.tracer(), backend=backend)
    return found.states, abs(found.D * 1.29 / (1 * 0.9 * 0.8 + 0.3**3) - 1)


#: For each job: the work, a size that only loads the kernels, and the size that is measured.
JOBS = {
    "three rods": (platoon_error, 200, 1000),
    "ring": (ring_error, 10, RODS),
    "open chain": (open_error, 13, 20),
}


def resident():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def solve(name, backend):
    """On every rank: solve, and have the first print the most that any of them took."""

    def note_estimate(needed, *words):
        estimates.append(resident() + needed)
        memory.require_memory(needed, *words)

    workers, estimates, rows.require_memory = as_backend(backend), [0], note_estimate
    work, small, large = JOBS[name]
    work(small, backend)
    idle, start = resident(), time.perf_counter()
    states, error = work(large, backend)
    seconds = time.perf_counter() - start
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    own = idle, peak, max(estimates)
    figures = [own] if workers.whole else workers.ranks.every(own)
    if workers.speaks:
        print(json.dumps([states, seconds, error, *map(max, zip(*figures, strict=True))]))


def measure(name, backend, ranks):
    """Report one job, and return what a rank takes before it starts."""
    command = [sys.executable, "-m", "tests.benchmarks.cluster", name, backend]
    launcher = ["mpiexec", "-n", str(ranks)] * (backend == "petsc")
    output = subprocess.run([*launcher, *command], check=True, stdout=subprocess.PIPE).stdout
    states, seconds, error, idle, peak, estimate = json.loads(output)
    label = f"{name}, {states:,} states, {backend} on {ranks}"
    report(f"{label}: time", seconds, "s")
    report(f"{label}: error", error, at_most=1e-10)
    report(f"{label}: peak of the fullest rank", peak / 1e6, "MB")
    report(f"{label}: of which libraries", idle / 1e6, "MB")
    report(f"{label}: the rest, a state held", (peak - idle) * ranks / states, "B")
    if backend == "petsc":
        report(f"{label}: estimate over the rest", (estimate - idle) / (peak - idle))
    return idle


def ghosts_for_each_state(ranks):
    """The most ghosts on any of a sample of ranks, relative to its own states."""
    table, ratios = tracer(RODS).long_time.counter.model.table, []
    for rank in range(0, ranks, ranks // 16):
        span = rows.span_of(table.size, rank, ranks)
        own = build_rows(table.pattern, table.live, incoming=False, span=span)
        ratios.append(len(rows.find_ghosts(own, span[0])) / own.size)
    return max(ratios)


def project(idle):
    """The estimate behind a refusal, for 64-bit indices and the ghosts of the smaller ring."""
    libraries.petsc().IntType = np.int64
    pattern = tracer(PROJECTED_RODS).long_time.counter.model.table.pattern
    # Every rank keeps the index of the orbits: two bits for each of Catalan's number of paths.
    index = math.comb(2 * PROJECTED_RODS, PROJECTED_RODS) / (PROJECTED_RODS + 1) / 4
    report(f"projection, {pattern.size:,} states: the index on each rank", index / 1e9, "GB")
    for ranks in (128, 256, 512, 1024):
        size, entries = pattern.size // ranks, pattern.entry_bound // ranks
        # A state has more neighbours on the larger ring, in proportion to the rods.
        ghosts = ghosts_for_each_state(ranks) * PROJECTED_RODS / RODS
        stored = 4 * (size + entries) + 16 * ghosts * size
        vectors = 48 * size + (32 + rows.BYTES_PER_GHOST) * ghosts * size
        each = idle + index + stored + vectors + libraries.solver_bytes(size, entries)
        report(f"projection, {ranks} ranks: ghosts for each own state", ghosts)
        report(f"projection, {ranks} ranks: each rank", each / 1e9, "GB")
        report(f"projection, {ranks} ranks: in all", each * ranks / 1e12, "TB")


def main():
    for name in JOBS:
        measure(name, "serial", 1)
        measure(name, "petsc", 1)
        idle = measure(name, "petsc", 2)
    project(idle)


if __name__ == "__main__":
    solve(*sys.argv[1:]) if sys.argv[1:] else main()
