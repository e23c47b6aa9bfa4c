"""The stationary state, and the density in it."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from qham.analysis.backends import closed_class_share, ranks_of, require_floats
from qham.analysis.start import Start, read_start, several_classes
from qham.arguments import DEFAULT_RTOL, as_tolerance, is_symbolic, to_sympy
from qham.bases.paths import Integers
from qham.errors import ConvergenceError
from qham.generator.pattern import EdgePattern, Floats
from qham.generator.table import TransitionTable
from qham.models.counter import Counter
from qham.models.model import Model, as_model
from qham.runtime.progress import Progress, with_progress
from qham.runtime.ranks import ALONE
from qham.runtime.threads import in_threads, spans
from qham.solvers import null_vector, precise
from qham.solvers.classes import closed_classes, reachable
from qham.solvers.null_vector import NullVector

#: Up to this size, a float result that cannot be certified is computed exactly and rounded.
EXACT_FALLBACK_STATES = 1000
_OCCUPANCY_ENTRIES = 2**18
# Elimination keeps the digits of a probability only down to 10⁻²⁸⁰.
_LEAST_TIME_IN_CLASSES = 1e-270


@with_progress
def stationary(
    model: Model | Counter,
    *,
    initial: Any = None,
    exact: bool = False,
    rtol: float = DEFAULT_RTOL,
    backend: str = "serial",
) -> Any:
    """The stationary probability of each state of `model.basis`.

    It is an array within `rtol` in the 1-norm, or a SymPy column if `exact` or if a rate is
    symbolic. With several closed classes, `initial` must say where the chain starts.
    With `backend` "petsc", each MPI rank gets its own part as `.local`, and `.gather()` joins them.

    >>> import qham
    >>> rod = qham.LASEP(L=4, N=1, ell=2, p=2, q=1, boundary="closed")
    >>> list(qham.stationary(rod, exact=True))
    [1/7, 2/7, 4/7]
    """
    chain, tolerance = as_model(model), as_tolerance(rtol)
    if (ranks := ranks_of(backend)) is not ALONE:
        with ranks.together():
            ranks.require_same(rtol=tolerance)
            return _Distributed(chain, initial, exact).vector(tolerance)
    if exact or chain.table.symbolic:
        import sympy

        return sympy.Matrix(_exact_stationary(chain, initial))
    try:
        return _Mixture(chain, initial, tolerance).probabilities(tolerance)
    except ConvergenceError:
        if chain.table.size > EXACT_FALLBACK_STATES:
            raise
        return np.array(_exact_stationary(chain, initial), dtype=float)


@with_progress
def density(
    model: Model,
    *,
    species: str | None = None,
    initial: Any = None,
    exact: bool = False,
    rtol: float = DEFAULT_RTOL,
    backend: str = "serial",
) -> Any:
    """The stationary mean number of particles on each site. A rod is where its right end is.

    It is an array with each entry within `rtol`, or a SymPy column if `exact`. With `backend`
    "petsc", all the ranks of an MPI job share the work, and each gets the whole array.

    >>> import qham
    >>> qham.density(qham.LASEP(L=4, N=1, ell=2, p=1, q=1, boundary="closed")).round(3).tolist()
    [0.0, 0.333, 0.333, 0.333]
    """
    chain, tolerance = as_model(model), as_tolerance(rtol)
    if (ranks := ranks_of(backend)) is not ALONE:
        with ranks.together():
            ranks.require_same(species=species, rtol=tolerance)
            return _float_density(chain, _Distributed(chain, initial, exact), species, tolerance)
    # One state shows a bad species, or a model without sites, before the solve and not after it.
    chain.table.require_memory(per_state=null_vector.OWN_BYTES)
    chain.occupancy(0, 1, species)
    if exact or chain.table.symbolic:
        return _exact_density(chain, species, initial)
    try:
        return _float_density(chain, _Mixture(chain, initial, tolerance), species, tolerance)
    except ConvergenceError:
        if chain.table.size > EXACT_FALLBACK_STATES:
            raise
        return np.array(_exact_density(chain, species, initial), dtype=float).ravel()


def site_means(
    model: Model, probabilities: Floats, species: str | None = None, first: int = 0
) -> Floats:
    """The mean number of particles on each site, under a vector over `model.basis`.

    A part of a vector, from the state `first` on, gives its part of the means.
    """
    sample = model.occupancy(0, 1, species)
    width = np.broadcast(sample.sites, sample.counts).size
    if not len(probabilities):
        return np.zeros(sample.site_count)

    def block_means(span: tuple[int, int]) -> Floats:
        site_count, sites, counts = model.occupancy(first + span[0], first + span[1], species)
        sites, weights = np.broadcast_arrays(sites, counts * probabilities[slice(*span), None])
        progress.advance(span[1] - span[0])
        places = np.ascontiguousarray(sites, dtype=np.int64).ravel()
        return precise.sums_by_place(places, weights.flatten(), site_count).sum(axis=1)

    with Progress("densities", len(probabilities), "states") as progress:
        blocks = spans(0, len(probabilities), max(1, _OCCUPANCY_ENTRIES // (width + 1)))
        means = np.zeros((sample.site_count, 2))
        for part in in_threads(block_means, blocks):
            precise.add(means, part)
        return means.sum(axis=1)


class _Mixture:
    """The stationary vectors of the closed classes that a start leads to, and their shares."""

    def __init__(self, model: Model, initial: Any, rtol: float) -> None:
        table = model.table
        table.require_memory(per_state=null_vector.bytes_per_state(table))
        self._model, self._size = model, table.size
        self.classes, restarting = _classes_reached(model, initial)
        self._vectors = [NullVector(table.restricted(members)) for members in self.classes]
        self._restarting = NullVector(restarting) if restarting else None
        self._share_error = 0.0

    @property
    def error(self) -> float:
        """What a mean of values in [0, 1] may be off by, beyond rounding of its own size."""
        within = max(0.0 if vector.entrywise else vector.error for vector in self._vectors)
        return within + self._share_error

    def probabilities(self, goal: float) -> Floats:
        shares = self._shares(goal / 2)
        probabilities = np.zeros(self._size)
        for members, vector, share in zip(self.classes, self._vectors, shares, strict=True):
            vector.refine(goal / 2)
            probabilities[members] = vector.probabilities() * share
        return probabilities

    def support(self) -> Floats:
        support = np.zeros(self._size)
        support[np.concatenate(self.classes)] = 1
        return support

    def site_means(self, vector: Floats, species: str | None) -> Floats:
        return site_means(self._model, vector, species)

    def _shares(self, goal: float) -> Floats:
        if self._restarting is None:
            return np.ones(1)
        tolerance = goal / 4
        while True:
            self._restarting.refine(tolerance)
            times = self._restarting.probabilities()[: len(self.classes)]
            if self._restarting.entrywise and times.sum() < _LEAST_TIME_IN_CLASSES:
                raise ConvergenceError(
                    "the start takes too long to reach a closed class for floats; use exact=True"
                )
            # The classes may hold only a small part of the restarting chain's probability.
            error = 0.0 if self._restarting.entrywise else 2 * self._restarting.error
            if error <= goal * times.sum():
                self._share_error = error / times.sum()
                return times / times.sum()
            tolerance = goal * max(times.sum(), self._restarting.error) / 4


class _Distributed:
    """In place of a `_Mixture`: one closed class, with vectors over this rank's rows."""

    def __init__(self, model: Model, initial: Any, exact: bool) -> None:
        require_floats(exact or model.table.symbolic)
        self._model, self._share = model, closed_class_share(model, initial)
        self._share.require_memory(per_state=null_vector.OWN_BYTES)
        self._vector = NullVector(self._share)

    @property
    def error(self) -> float:
        return 0.0 if self._vector.entrywise else self._vector.error

    def probabilities(self, goal: float) -> Floats:
        self._vector.refine(goal / 2)
        return self._share.spread_out(self._vector.probabilities())

    def support(self) -> Floats:
        return self._share.spread_out(np.ones(self._share.size))

    def site_means(self, vector: Floats, species: str | None) -> Floats:
        return self._share.ranks.sum(site_means(self._model, vector, species, self._share.span[0]))

    def vector(self, goal: float) -> Any:
        from qham.solvers.distributed.vector import DistributedVector

        share = self._share
        return DistributedVector(
            self.probabilities(goal), *share.span, share.table.size, share.ranks
        )


def _float_density(
    model: Model, mixture: _Mixture | _Distributed, species: str | None, rtol: float
) -> Floats:
    """An error in the 1-norm must be small beside the least density that is not zero."""
    goal = rtol / 100
    # An error that is relative to every entry needs no such margin.
    means = mixture.site_means(mixture.probabilities(goal if mixture.error else rtol), species)
    if mixture.error == 0:
        return means
    visited = means > 0 if means.all() else mixture.site_means(mixture.support(), species) > 0
    while (
        visited.any()
        and mixture.error * (most := model.most_per_site) > rtol * means[visited].min()
    ):
        goal = min(goal, max(rtol * means[visited].min() / most, 1e-12 * goal)) / 2
        means = mixture.site_means(mixture.probabilities(goal), species)
    return means


def _classes_reached(model: Model, initial: Any) -> tuple[list[Integers], TransitionTable | None]:
    """The closed classes, and if there are several a chain whose first states give their shares."""
    start = None if initial is None else read_start(model, initial)
    classes = closed_classes(model.table, None if start is None else start.states)
    if len(classes) == 1:
        return classes, None
    if start is None:
        raise several_classes(model, classes)
    return classes, _restarting_chain(model.table, start, classes)


def _restarting_chain(
    table: TransitionTable, start: Start, classes: list[Integers]
) -> TransitionTable:
    """Shrink each class to one state, which leads back to the start through one more state.

    The chain then spends time in those states in proportion to the chances of ending in them.
    """
    count = len(classes)
    number = np.full(table.size, -1)
    for index, members in enumerate(classes):
        number[members] = index
    seen = reachable(table, start.states)
    transient = seen[number[seen] < 0]
    number[transient] = count + 1 + np.arange(len(transient))
    sources, targets, channels = table.edges()
    kept = number[sources] > count
    restart = len(table.rates)
    pattern = EdgePattern(
        count + 1 + len(transient),
        np.concatenate(
            [number[sources[kept]], np.arange(count), np.full(len(start.states), count)]
        ),
        np.concatenate([number[targets[kept]], np.full(count, count), number[start.states]]),
        np.concatenate(
            [channels[kept], np.full(count, restart), restart + 1 + np.arange(len(start.states))]
        ),
    )
    return TransitionTable(pattern, [*table.rates, 1, *start.probabilities], irreducible=True)


def _exact_stationary(model: Model, initial: Any) -> list[Any]:
    from qham.solvers import exact, rational

    if model.table.irreducible:
        rational.require_room(model.table)
    classes, restarting = _classes_reached(model, initial)
    shares = exact.stationary(restarting)[: len(classes)] if restarting else [1]
    total, probabilities = sum(shares), [to_sympy(0)] * model.table.size
    for members, share in zip(classes, shares, strict=True):
        for state, value in zip(
            members, exact.stationary(model.table.restricted(members)), strict=True
        ):
            probabilities[state] = _tidy(value * share / total) if restarting else value
    return probabilities


def _exact_density(model: Model, species: str | None, initial: Any) -> Any:
    import sympy

    probabilities = _exact_stationary(model, initial)
    site_count, sites, counts = model.occupancy(0, len(probabilities), species)
    sites, counts, _ = np.broadcast_arrays(sites, counts, np.empty((len(probabilities), 1)))
    terms = defaultdict(list)
    for state, column in zip(*np.nonzero(counts), strict=True):
        terms[sites[state, column]].append(int(counts[state, column]) * probabilities[state])
    return sympy.Matrix([_tidy(sympy.Add(*terms[site])) for site in range(site_count)])


def _tidy(value: Any) -> Any:
    return value.factor() if is_symbolic(value) and not value.is_Rational else value
