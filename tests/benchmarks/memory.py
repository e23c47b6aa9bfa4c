"""The estimates behind a refusal, beside the measured peaks: python -m tests.benchmarks.memory

Each job runs in a process of its own, on Linux, after a small one has loaded its kernels.
"""

import json
import resource
import sys
from pathlib import Path

import numpy as np

import qham
from qham.runtime import memory
from tests.benchmarks.harness import report, run_python


def dimers(N, p=0.7):
    return qham.LASEP(L=3 * N, N=N, ell=2, p=p, q=0.3).tracer()


def monomers(N, **options):
    return qham.LASEP(L=2 * N, N=N, q=0.3, **options)


def gene(L):
    return qham.OpenLASEP(np.linspace(1, 2, L), entry=0.4)


#: For each job: the work, the size that loads its kernels, and the size that is measured.
JOBS = {
    "hamiltonian": (lambda N: monomers(N).hamiltonian(), 8, 12),
    "cumulants, unequal rates": (
        lambda N: qham.cumulants(dimers(N, np.linspace(0.6, 0.8, N))),
        8,
        12,
    ),
    "density, open chain": (lambda L: qham.density(gene(L)), 12, 20),
    "scgf": (lambda N: qham.scgf(dimers(N), 0.5), 10, 13),
    "scgf, a sweep": (lambda N: qham.scgf(dimers(N), np.linspace(0.1, 1, 10)), 10, 13),
    "moments": (lambda N: qham.moments(dimers(N), 1, 2), 8, 12),
    "moments of the activity": (lambda N: qham.moments(monomers(N).activity(), 1, 2), 8, 11),
    "evolve": (lambda N: qham.evolve(monomers(N), "A" * N + "0" * N, 1), 8, 12),
    "gap, ring": (lambda N: qham.gap(monomers(N)), 8, 11),
    "gap, segment": (lambda N: qham.gap(monomers(N, boundary="closed")), 8, 10),
    "gap, open chain": (lambda L: qham.gap(gene(L)), 12, 17),
}


def resident():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def measure(name):
    """Print how far the process grew, and the most that any of its checks reckoned with."""
    work, small, large = JOBS[name]
    estimates, require = [], memory.require_memory

    def note(needed, *words):
        estimates.append(resident() + needed)
        require(needed, *words)

    work(small)
    for module in list(sys.modules.values()):
        if vars(module).get("require_memory") is require:
            module.require_memory = note
    # Forget the peak so far.
    Path("/proc/self/clear_refs").write_text("5")
    idle = resident()
    work(large)
    status = Path("/proc/self/status").read_text()
    peak = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    print(json.dumps([peak - idle, max(estimates) - idle]))


def main():
    for name in JOBS:
        grown, estimate = json.loads(run_python("-m", "tests.benchmarks.memory", name).output)
        what = f"{name}: {grown / 1e6:.0f} MB, estimated as {estimate / 1e6:.0f}; off by"
        report(what, 100 * abs(estimate / grown - 1), "%", at_most=30)


if __name__ == "__main__":
    measure(sys.argv[1]) if sys.argv[1:] else main()
