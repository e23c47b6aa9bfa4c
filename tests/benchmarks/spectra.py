"""An attack on the estimates behind the lowest eigenvalues, by chains with known spectra.

python -m tests.benchmarks.spectra [TRIALS_OF_EACH_KIND [SEED]]
"""

import sys

import numpy as np

import qham
from tests.benchmarks.harness import report
from tests.spectrum import sums


def main(trials=20, seed=0):
    for kind in sums.KINDS:
        misses, refused = [], 0
        for trial in range(trials):
            try:
                misses.append(sums.trial(kind, [seed, trial]))
            except qham.ConvergenceError:
                refused += 1
        wrong = np.greater(misses, 1).sum()
        report(f"{kind.__name__}: wrong, of {trials} trials", wrong, at_most=0)
        report("  refused", refused)
        report("  largest error over the tolerance", max(misses, default=0))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
