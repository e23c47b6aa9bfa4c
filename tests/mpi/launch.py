"""Start MPI jobs on this machine. A job that hangs fails its test."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

_CHECKOUT = Path(__file__).parents[2]
# With more ranks than cores, a rank that waits must give way.
_GIVE_WAY = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "20",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def python(ranks, *arguments, timeout=240, **environment):
    """Run Python on some ranks, and return its status, output and error text."""
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    assert launcher, "these tests need mpiexec and the mpi extra; see docs/clusters.md"
    command = [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    variables = os.environ | _GIVE_WAY | environment
    with subprocess.Popen(command, cwd=_CHECKOUT, env=variables, text=True, **pipes) as job:
        try:
            output, errors = job.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            # Killed outright, the launcher would leave its ranks running.
            job.terminate()
            raise
    lines = [line for line in errors.splitlines(keepends=True) if "compiling" not in line]
    return job.returncode, output, "".join(lines)


def script(ranks, text, **options):
    """Run a few lines that have `qham`, `np`, `comm`, `rank` and the models of `cases`."""
    start = (
        "import numpy as np, qham\nfrom mpi4py import MPI\nfrom tests.mpi.cases import *\n"
        "comm = MPI.COMM_WORLD\nrank = comm.rank\n"
    )
    return python(ranks, "-c", start + text, **options)


def command(ranks, words, **options):
    """Run a qham command with the PETSc backend."""
    return python(ranks, "-m", "qham", *words.split(), "--backend", "petsc", **options)
