"""How often the entry series' error estimates are exceeded, and how wide they are.

python -m tests.benchmarks.series_errors [TRIALS [SEED]]
"""

import sys

import numpy as np

from tests.benchmarks.harness import report
from tests.open_chain.series_trials import fit_trial, profile_trial, run

MOST_STATES = 10_000


def describe(what, names, ratios):
    exceeded = (ratios > 1).any(axis=1).sum()
    report(f"{what}: exceeded, of {len(ratios)} trials", exceeded, at_most=len(ratios) // 300)
    for name, column in zip(names, ratios.T, strict=True):
        report(f"  {name}: exceeded", (column > 1).sum())
        report(f"  {name}: largest true error over its estimate", np.nanmax(column))
        report(f"  {name}: median estimate over the true error", 1 / np.nanmedian(column))


def main(trials=3000, seed=1224):
    names = ["current", "mean density", "density at the worst site"]
    describe("profiles", names, run(profile_trial, trials, seed, MOST_STATES))
    describe("fits", ["entry rate"], run(fit_trial, trials // 3, seed + 1, MOST_STATES))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
