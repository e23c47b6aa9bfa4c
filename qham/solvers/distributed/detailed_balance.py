"""The search of `graph.detailed_balance`, carried from rank to rank through the ghosts."""

import numpy as np

from qham.arrays import Integers, Words
from qham.generator.rows import Rows
from qham.runtime.kernels import kernel
from qham.runtime.progress import Progress
from qham.solvers.distributed.rows import DistributedGenerator
from qham.solvers.graph import detailed_balance as serial
from qham.solvers.graph.detailed_balance import HIGH, ROUNDED_RATES, Balance, search

# A transition to another rank: its place, its two ends and its channel, as sent and as received.
_BYTES_PER_CROSSING = 64


def detailed_balance(generator: DistributedGenerator) -> Balance | None:
    """The own weights, with the error and the misfit of the whole chain; or None."""
    rows, rates, own = _with_ghost_rows(generator), generator.table.dd_rates, generator.size
    weights, queue = np.zeros((rows.size, 4)), np.empty(rows.size, dtype=np.int64)
    seeds = np.arange(int(generator.first == 0 and own > 0))
    weights[seeds, HIGH], along_path, largest = 0.5, 0.0, 0.0
    with Progress("testing detailed balance", unit="rounds") as progress:
        while generator.any(count := len(seeds)):
            queue[:count], found = seeds, (0.0, 0.0)
            if count:
                found = search(rows, rates, 0.0, ROUNDED_RATES, own, weights, queue, count)
            if generator.any(found[0] < 0):
                return None
            along_path, largest = along_path + found[0], max(largest, found[1])
            waiting = own + np.flatnonzero(weights[own:, HIGH] == 0)
            generator.update_ghosts(weights)
            seeds = waiting[weights[waiting, HIGH] != 0]
            progress.advance()
    links, along_path = generator.sum(len(generator.rows.entries)), generator.sum(along_path)
    return Balance.of(weights[:own], along_path, generator.max(largest), generator.total, links)


def _with_ghost_rows(generator: DistributedGenerator) -> Rows:
    """The own rows, sorted, and for each ghost its transitions to own states."""
    (starts, entries, shift), own, ghosts = generator.rows, generator.size, generator.ghosts
    crossing = np.flatnonzero(entries >= own << shift)
    weights = serial.BYTES_PER_STATE * generator.extent
    generator.require_bytes(entries.nbytes + _BYTES_PER_CROSSING * len(crossing) + weights)
    crossing = crossing[np.argsort(entries[crossing], kind="stable")]
    words = entries[crossing].astype(np.int64)
    targets = ghosts[(words >> shift) - own]
    sources = generator.first - 1 + np.searchsorted(starts, crossing.astype(starts.dtype), "right")
    sent = np.stack([sources, targets << shift | words & ((1 << shift) - 1)], axis=1)
    parcels = np.split(sent, np.searchsorted(targets, generator.firsts[1:-1]))
    sources, words = np.concatenate(generator.ranks.swap(parcels)).T
    # A source that is no ghost here has no way back, which its owner will find.
    order = np.flatnonzero(np.isin(sources, ghosts))
    order = order[np.argsort(sources[order], kind="stable")]
    ends = len(entries) + np.searchsorted(sources[order], ghosts, "right")
    entries = np.append(entries, (words[order] - (generator.first << shift)).astype(entries.dtype))
    _sort_rows(starts := np.append(starts.astype(np.int64), ends), entries)
    return Rows(starts.view(np.uint64), entries, shift)


@kernel
def _sort_rows(starts: Integers, entries: Words) -> None:
    for i in range(len(starts) - 1):
        entries[starts[i] : starts[i + 1]].sort()
