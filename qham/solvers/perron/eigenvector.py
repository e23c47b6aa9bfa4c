"""The eigenvector, with a bound on the relative error of every entry.

The true vector is ψ times the mean of exp ∫(ratio − λ)dt along the Doob chain of ψ, up to the time
at which that reaches a chosen state (Feynman and Kac). With w the enclosure's width and τ a bound
on the mean of that time from any state, the mean lies between e^(−wτ), by Jensen's inequality, and
1/(1 − wτ), by Khasminskii's lemma (1959). A slow mode, which λ need not notice, makes τ long.
"""

import numpy as np

from qham.arrays import Floats
from qham.errors import ConvergenceError
from qham.generator.pattern import EdgePattern
from qham.generator.table import TransitionTable
from qham.solvers.methods import Evidence
from qham.solvers.perron.collatz_wielandt import Goal
from qham.solvers.perron.eigenvalue import Curve
from qham.solvers.perron.logarithms import Logs
from qham.solvers.perron.tilted_block import TiltedBlock
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.stationary.certificates import hitting_times
from qham.solvers.stationary.null_vector import NullVector

# Only a safeguard: τ hardly changes as ψ improves, so the second round is usually the last.
_MOST_NARROWINGS = 8
# Rates are kept above this fraction of the largest. A time that such a rate could set is refused.
_LEAST_RATE = 1e-200


def log_eigenvector(block: TiltedBlock, s: float, rtol: float) -> Logs:
    """ln ψ at s, with the ratio of any two entries of ψ within `rtol`."""
    block.table.require_memory(per_state=500, per_entry=140)
    sources, targets, channels = block.rows.edges()
    rates = block.table.weights[channels]
    if not len(rates) or (s == 0 and block.closed):
        return np.zeros((2, block.size))
    pattern = EdgePattern(block.size, sources, targets, np.arange(len(rates)))
    search = Curve(block).search(s)
    trial = search.trial
    search.converge(Goal(1e-6, 1e-6 * rates.min()))
    for _ in range(_MOST_NARROWINGS):
        rates = trial.ratios.jumps * np.exp(trial.ratios.log_totals)[sources]
        time = _longest_time(pattern, rates) if block.size > 1 else 0.0
        if not time * rates.max() < _LEAST_RATE**-0.5:
            break
        # The margin covers the rounding of these rates, and the normalization that follows.
        if trial.width * time <= rtol / 4:
            argument = "for the ratio of any two entries, the enclosure times a mean hitting time"
            Evidence("bound", argument, rtol).report(f"the vector of {block.name}")
            return trial.vector.split_logs()
        try:
            search.converge(Goal(0, rtol / 8 / time))
        except ConvergenceError:
            break
        if trial.width * time > rtol / 4:
            break
    raise ConvergenceError(
        f"the vectors at s = {s:g} are not determined in floats, because the tilted chain has "
        "parts that it almost never leaves; lower |s|, or ask for λ alone"
    )


def _longest_time(pattern: EdgePattern, rates: Floats) -> float:
    unit = rates.max()
    if not unit:
        return np.inf
    table = TransitionTable(pattern, np.maximum(rates / unit, _LEAST_RATE), irreducible=True)
    try:
        return float(hitting_times(NullVector(SparseGenerator(table)).weights).max()) / float(unit)
    except ConvergenceError:
        return np.inf
