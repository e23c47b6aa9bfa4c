"""A user's increments for the transitions of a `MarkovChain`."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from itertools import islice, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qham.arguments import Rate, is_sequence
from qham.bases.labels import Labels
from qham.errors import ArgumentError
from qham.generator.kinds import CHANNELS_AT_ONCE, ByKind, as_numbers
from qham.messages import counted, excerpt
from qham.models.rate_matrices import dense_array, entries_of, places_of
from qham.models.transitions import Transitions
from qham.runtime.threads import spans


def read_increments(given: Any, transitions: Transitions, basis: Labels) -> ByKind[Rate]:
    """One for each transition, from a matrix, a dict, a function or a list."""
    name, count = partial(_name, transitions), len(transitions.sources)
    if isinstance(given, list) and given and all(isinstance(row, list) for row in given):
        with contextlib.suppress(ValueError):
            given = np.array(given, dtype=object)
    # First, since SciPy's dok_array is a dict too.
    if len(getattr(given, "shape", ())) == 2:
        return _from_matrix(given, transitions)
    if isinstance(given, Mapping):
        return _from_dict(given, transitions, basis)
    if callable(given):
        return as_numbers(name, starmap(given, ends(transitions)))
    if is_sequence(given):
        listed = given if isinstance(given, np.ndarray) else list(islice(given, count + 1))
        if len(listed) == count:
            return as_numbers(name, listed)
    raise ArgumentError(
        "increments must be a dict {(from, to): increment}, a function of from and to, a matrix, "
        f"or an array with a number for each of the {counted(count, 'transition')}, "
        f"not {excerpt(given)}"
    )


def ends(transitions: Transitions) -> Iterator[tuple[Hashable, Hashable]]:
    """The old and the new state of each transition."""
    states, *columns = transitions[:3]
    for start, stop in spans(0, len(transitions.sources), CHANNELS_AT_ONCE):
        old, new = (map(states.__getitem__, column[start:stop].tolist()) for column in columns)
        yield from zip(old, new, strict=True)


def _name(transitions: Transitions, k: int) -> str:
    states, sources, targets, *_ = transitions
    return f"the increment of {(states[sources[k]], states[targets[k]])!r}"


def _from_matrix(matrix: Any, transitions: Transitions) -> ByKind[Rate]:
    """A dense matrix is read like a function, and a sparse one like a dict."""
    states, sources, targets, *_, convention = transitions
    if convention is None:
        raise ArgumentError(
            "this chain was pickled without its convention, so a matrix of increments could be "
            "read the wrong way round; make the chain again, or give a function of from and to"
        )
    if tuple(matrix.shape) != (len(states),) * 2:
        raise ArgumentError(
            f"increments has the shape {tuple(matrix.shape)}, "
            f"but the chain has {counted(len(states), 'state')}"
        )
    if not hasattr(matrix, "tocoo"):
        places = (sources, targets) if convention == "rows" else (targets, sources)
        dense = matrix if np.ma.isMaskedArray(matrix) else dense_array(matrix, "increments")
        return as_numbers(partial(_name, transitions), dense[places])
    entries = entries_of(matrix, convention, "increments", loops=True)
    found, used = _find(places_of(len(states), *entries.ends(convention)), transitions)
    # As in a rate matrix, the diagonal need not stand for transitions.
    for k in np.flatnonzero(~used & (entries.rows != entries.columns))[:1]:
        layout = "[from, to]" if convention == "rows" else "[to, from], as the rate matrix is"
        raise ArgumentError(
            f"increments has the entry [{entries.rows[k]}, {entries.columns[k]}], where there is "
            f"no transition; it is read as {layout}"
        )
    numbers = as_numbers(lambda k: "an increment", np.append(entries.values, 0))
    return numbers.take(found)


def _from_dict(given: Mapping[Any, Any], transitions: Transitions, basis: Labels) -> ByKind[Rate]:
    def place(pair: Any) -> int:
        with contextlib.suppress(ArgumentError):
            if isinstance(pair, tuple) and len(pair) == 2:
                return basis.index(pair[0]) * basis.size + basis.index(pair[1])
        return -1

    pairs = list(given)
    places = np.fromiter(map(place, pairs), np.int64)
    order = np.argsort(places)
    found, used = _find(places[order], transitions)
    if not used.all():
        raise ArgumentError(
            f"increments has the key {pairs[order[~used].min()]!r}, "
            "which is no (from, to) of a transition"
        )
    # The last number is for the transitions that have no key.
    names = [*pairs, None]
    numbers = as_numbers(lambda k: f"the increment of {names[k]!r}", [*given.values(), 0])
    return numbers.take(np.append(order, -1)[found])


def _find(places: NDArray[Any], transitions: Transitions) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Where each transition is among rising places, or else −1; and which of them are used."""
    states, sources, targets, *_ = transitions
    found, used = np.full(len(sources), -1, np.int32), np.zeros(len(places) + 1, dtype=bool)
    for start, stop in spans(0, len(sources), CHANNELS_AT_ONCE) if len(places) else ():
        wanted = places_of(len(states), sources[start:stop], targets[start:stop])
        at = np.searchsorted(places, wanted).clip(max=len(places) - 1)
        found[start:stop] = np.where(places[at] == wanted, at, -1)
    used[found] = True
    return found, used[:-1]
