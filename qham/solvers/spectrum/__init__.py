"""Eigenvalues of a generator, each shown to meet its tolerance.

The chain is folded by its translation and cut into strongly connected `parts`. A part at one
momentum is a `block`, which `scaling` brings as near to normal as it can. A `search` finds a
block's eigenvalues in floats, densely or by `arnoldi`, and `enclosure` corrects and bounds them
from precise residuals. `pseudospectrum` tells which of the others need that too, lest one be
missed. `stiff` helps where some rates are far above the wanted modes.
Where floats fail, `sensitive` repeats the search in `pairs` of them, or `characteristic` finds the
eigenvalues exactly. `lowest` merges the blocks.
"""
