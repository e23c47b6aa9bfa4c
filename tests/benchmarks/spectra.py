"""An attack on the estimates behind the lowest eigenvalues, by chains with known spectra.

python -m tests.benchmarks.spectra [SEED]
"""

import sys

import numpy as np

import qham
from tests.benchmarks.harness import report
from tests.spectrum import sums

# Kinds, their least number of states, and the trials of each. Sensitive chains often end in exact
# work, so large ones are dear. From about 300 states on, the search is by iteration.
ROUNDS = [(sums.SENSITIVE, 1, 300), (sums.STURDY, 450, 30), (sums.SENSITIVE, 260, 20)]


def attack(kind, states, trials, seed):
    misses = []
    for trial in range(trials):
        try:
            misses.append(sums.trial(kind, [seed, trial], states))
        except qham.ConvergenceError:
            continue
    wrong = np.greater(misses, 1).sum()
    report(f"{kind.__name__}, {states}+ states: wrong, of {trials} trials", wrong, at_most=0)
    report("  refused", trials - len(misses))
    report("  largest error over the tolerance", max(misses, default=0))


def main(seed=1224):
    for kinds, states, trials in ROUNDS:
        for kind in kinds:
            attack(kind, states, trials, seed)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
