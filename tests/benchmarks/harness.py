"""What every benchmark shares: timing, peak memory, and one way to print a figure."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int
    output: str


def best_time(work, repeats=3):
    """The shortest of a few timings, in seconds, and what the work returned."""
    timings = []
    for _ in range(repeats):
        result = None
        start = time.perf_counter()
        result = work()
        timings.append(time.perf_counter() - start)
    return min(timings), result


def run_python(*arguments, repeats=1, **environment):
    """The fastest of a few runs of a whole Python process, with its peak resident memory."""
    runs = [_run([sys.executable, *map(str, arguments)], environment) for _ in range(repeats)]
    return min(runs, key=lambda run: run.seconds)


def report(what, value, unit="", at_most=None, at_least=None):
    """Print a figure, and whether it meets its target."""
    line = f"{what:<72} {value:>10.3g} {unit:<8}"
    if at_most is not None:
        line += f" target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        line += f" target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    print(line.rstrip(), flush=True)


def _run(command, environment):
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, env=os.environ | environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        bytes_per_unit = 1 if sys.platform == "darwin" else 1024
        return Run(seconds, usage.ru_maxrss * bytes_per_unit, output.read())
