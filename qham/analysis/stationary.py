"""The stationary state, and the density in it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from qham.analysis.backends import as_backend, in_floats
from qham.analysis.start import Start, read_start, several_classes
from qham.arguments import DEFAULT_RTOL, as_tolerance, is_symbolic, to_sympy
from qham.arrays import Floats
from qham.errors import ConvergenceError
from qham.generator.pattern import EdgePattern
from qham.generator.table import TransitionTable
from qham.models.model import Counter, Model, as_model
from qham.numerics import double_double
from qham.runtime.progress import Progress, with_progress
from qham.runtime.threads import in_threads, spans
from qham.solvers.backend import Backend
from qham.solvers.graph.closed_classes import closed_classes, reachable
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.stationary import linear, null_vector
from qham.solvers.stationary.null_vector import NullVector

# The sites of this many particles are listed at a time, which takes a few megabytes.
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
    chain, tolerance, workers = as_model(model), as_tolerance(rtol), as_backend(backend)
    with workers.together(rtol=tolerance):
        workers.agree_on(chain.table, exact := exact or chain.table.symbolic)
        if exact:
            import sympy

            return sympy.Matrix(_exact_stationary(chain, initial))
        part = in_floats(
            "stationary state",
            lambda: _Mixture(chain, initial, workers).probabilities(tolerance),
            lambda: np.array(_exact_stationary(chain, initial), dtype=float),
            chain.table.size,
            workers,
        )
        return workers.vector(part, chain.table.size)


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
    chain, tolerance, workers = as_model(model), as_tolerance(rtol), as_backend(backend)
    with workers.together(species=species, rtol=tolerance):
        workers.agree_on(chain.table, exact := exact or chain.table.symbolic)
        if workers.whole:
            # One state shows a bad species, or a model without sites, before the solve.
            chain.table.require_memory(per_state=null_vector.OWN_BYTES)
            chain.occupancy(0, 1, species)
        if exact:
            return _exact_density(chain, species, initial)
        return in_floats(
            "density",
            lambda: _float_density(chain, _Mixture(chain, initial, workers), species, tolerance),
            lambda: np.array(_exact_density(chain, species, initial), dtype=float).ravel(),
            chain.table.size,
            workers,
        )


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
        return double_double.sums_by_place(places, weights.flatten(), site_count).sum(axis=1)

    with Progress("densities", len(probabilities), "states") as progress:
        blocks = spans(0, len(probabilities), max(1, _OCCUPANCY_ENTRIES // (width + 1)))
        means = np.zeros((sample.site_count, 2))
        for part in in_threads(block_means, blocks):
            double_double.add(means, part)
        return means.sum(axis=1)


class _Mixture:
    """The stationary vectors of the closed classes that a start leads to, and their shares."""

    def __init__(self, model: Model, initial: Any, backend: Backend) -> None:
        table = model.table
        if backend.whole:
            table.require_memory(per_state=null_vector.bytes_per_state(table))
        start = None if initial is None else read_start(model, initial)
        classes = backend.closed_classes(model, None if start is None else start.states)
        restarting = _restarting_chain(model, start, [each.states for each in classes])
        self._model, self._span = model, backend.span(table.size)
        self._members = [slice(None) if each.states is None else each.states for each in classes]
        self._vectors = [_null_vector(each.generator()) for each in classes]
        self._restarting = NullVector(SparseGenerator(restarting)) if restarting else None
        self._share_error = 0.0

    @property
    def error(self) -> float:
        """What a mean of values in [0, 1] may be off by, beyond rounding of its own size."""
        each = (vector.weights for vector in self._vectors)
        return (
            max(0.0 if weights.entrywise else weights.error for weights in each) + self._share_error
        )

    def probabilities(self, goal: float) -> Floats:
        shares = self._shares(goal / 2)
        vectors = [vector.refine(goal / 2) for vector in self._vectors]
        return self._placed(v.probabilities() * s for v, s in zip(vectors, shares, strict=True))

    def support(self) -> Floats:
        return self._placed(1.0 for _ in self._members)

    def site_means(self, vector: Floats, species: str | None) -> Floats:
        own = site_means(self._model, vector, species, self._span[0])
        return self._vectors[0].weights.generator.sum(own)

    def _placed(self, parts: Iterable[Floats | float]) -> Floats:
        vector = np.zeros(self._span[1] - self._span[0])
        for members, part in zip(self._members, parts, strict=True):
            vector[members] = part
        return vector

    def _shares(self, goal: float) -> Floats:
        if self._restarting is None:
            return np.ones(1)
        tolerance = goal / 4
        while True:
            weights = self._restarting.refine(tolerance)
            times = weights.probabilities()[: len(self._members)]
            if weights.entrywise and times.sum() < _LEAST_TIME_IN_CLASSES:
                raise ConvergenceError(
                    "the start takes too long to reach a closed class for floats; use exact=True"
                )
            # The classes may hold only a small part of the restarting chain's probability.
            error = 0.0 if weights.entrywise else 2 * weights.error
            if error <= goal * times.sum():
                self._share_error = error / times.sum()
                return times / times.sum()
            tolerance = goal * max(times.sum(), weights.error) / 4


def _null_vector(generator: SparseGenerator) -> NullVector:
    linear.require_memory(generator, null_vector.OWN_BYTES)
    return NullVector(generator)


def _float_density(model: Model, mixture: _Mixture, species: str | None, rtol: float) -> Floats:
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


def _restarting_chain(
    model: Model, start: Start | None, classes: list[Any]
) -> TransitionTable | None:
    """If there are several closed classes, a chain whose first states give their shares.

    Each class shrinks to one state, which leads back to the start through one more state. The chain
    then spends time in those states in proportion to the chances of ending in them.
    """
    if len(classes) == 1:
        return None
    if start is None:
        raise several_classes(model, classes)
    table, count = model.table, len(classes)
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
    from qham.solvers.exact import rational, results

    if model.table.irreducible:
        rational.require_room(model.table)
    start = None if initial is None else read_start(model, initial)
    classes = closed_classes(model.table, None if start is None else start.states)
    restarting = _restarting_chain(model, start, classes)
    shares = results.stationary(restarting)[: len(classes)] if restarting else [1]
    total, probabilities = sum(shares), [to_sympy(0)] * model.table.size
    for members, share in zip(classes, shares, strict=True):
        for state, value in zip(
            members, results.stationary(model.table.restricted(members)), strict=True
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
