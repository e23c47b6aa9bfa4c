"""`qham verify` as a whole process: with every kernel still to compile, and with all cached."""

import json
import tempfile

from qham.verify.runner import LONGEST_ROD
from tests.benchmarks.harness import report, run_python


def timed(ell, state, cache):
    run = run_python("-m", "qham", "verify", "--ell", ell, "--json", NUMBA_CACHE_DIR=cache)
    count = len(json.loads(run.output)["claims"])
    report(f"qham verify --ell {ell}: {count} checks, {state}", run.seconds, "s", at_most=60)
    return run


def main():
    with tempfile.TemporaryDirectory() as cache:
        timed(LONGEST_ROD, "kernels not yet compiled", cache)
        runs = [timed(ell, "kernels cached", cache) for ell in (2, LONGEST_ROD)]
    report("  peak memory", max(run.peak_bytes for run in runs) / 1e6, "MB")


if __name__ == "__main__":
    main()
