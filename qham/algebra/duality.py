"""Time-dependent moments of the Q_k in the closed ℓ-SEP, from problems with few particles.

Time is in units of the inverse hop rate. Each value has a relative error below 1e-10, down to
values of about 1e-290, where floats run out.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qham.algebra.two_species import TwoSpeciesSpace, as_space
from qham.arguments import as_float, as_floats, as_integer, as_times, is_sequence, shaped
from qham.bases.basis import binomial
from qham.errors import ArgumentError
from qham.messages import counted, excerpt, format_count
from qham.models.lasep import LSEP
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress, with_progress

_NORMALISATION_SLACK = 1e-9  # Well above the rounding of a sum, and below any real slip.
_BYTES_PER_LABEL = 120  # Room for fifteen working vectors of floats.
_BYTES_PER_PARTICLE = 100  # Its place in a dual state, and its two hops in the matrix.


@with_progress
def mean_Q(space: TwoSpeciesSpace, initial: Any, times: Any) -> NDArray[Any]:
    """⟨Q_1⟩…⟨Q_K⟩ at each time, from the diffusion equation of one particle on K sites.

    `initial` is a word of the rods, with or without its padding, a {word: probability}, or the K
    values of ⟨Q_k⟩ at time 0. The last axis of the result is k.

    >>> from qham.algebra import TwoSpeciesSpace, mean_Q
    >>> mean_Q(TwoSpeciesSpace(K=4, ell=3), "AAAAAA00", times=[0, 1]).round(3)
    array([[1.   , 1.   , 0.   , 0.   ],
           [0.833, 0.647, 0.353, 0.167]])
    """
    from qham.algebra.random_walks import diffuse

    K, when = as_space(space).K, as_times("times", times)
    require_memory(
        K * (8 * when.size + _BYTES_PER_LABEL),
        f"⟨Q_k⟩ for {format_count(K)} labels at {counted(when.size, 'time')}",
    )
    start = sum(weight * profile for weight, profile in _as_mixture(space, initial))
    profiles = np.empty((when.size, K))
    with Progress("diffusing", when.size * K, "values") as progress:
        for row, t in enumerate(when.ravel().tolist()):
            profiles[row] = diffuse(np.asarray(start), t, progress)
    return profiles.reshape(*when.shape, K)


@with_progress
def correlation_Q(space: TwoSpeciesSpace, labels: Any, initial: Any, times: Any) -> Any:
    """⟨Q_{k₁} ⋯ Q_{k_m}⟩ at each time, from the SEP of m particles on K sites.

    `initial` is as for `mean_Q`, where K values now mean independent Q_k with those means.

    >>> from qham.algebra import TwoSpeciesSpace, correlation_Q
    >>> correlation_Q(TwoSpeciesSpace(K=4, ell=3), [1, 3], "AAAAAA00", times=[0, 1, 50]).round(4)
    array([0.    , 0.2351, 0.1667])
    """
    from qham.algebra.random_walks import expectations

    K, when = as_space(space).K, as_times("times", times)
    require_memory(K * _BYTES_PER_PARTICLE, f"a dual particle on {format_count(K)} sites")
    # Q_k is a projector, so a repeated label counts once.
    sites = sorted(
        {as_integer("a label k", k, 1, K) for k in labels} if is_sequence(labels) else []
    )
    if not sites:
        raise ArgumentError(f"labels must be a list of k, such as [2, 5], not {excerpt(labels)}")
    mixture = _as_mixture(space, initial)
    states = binomial(K, len(sites))
    require_memory(
        states * len(sites) * _BYTES_PER_PARTICLE,
        f"the {format_count(states)} states of {len(sites)} particles on {K:,} sites",
        "choose fewer labels or a smaller K",
    )
    dual = LSEP(L=K, N=len(sites), ell=1, boundary="closed")
    places = dual.basis.array(0, states) - 1
    at_start = sum(weight * profile[places].prod(axis=1) for weight, profile in mixture)
    values = expectations(
        dual.hamiltonian(), np.asarray(at_start), dual.basis.index(sites), when.ravel().tolist()
    )
    return shaped(values, when)


def _as_mixture(space: TwoSpeciesSpace, initial: Any) -> list[tuple[float, NDArray[Any]]]:
    """The start as weighted product measures, each given by its K values of ⟨Q_k⟩."""
    if isinstance(initial, str):
        initial = {initial: 1}
    if not isinstance(initial, Mapping):
        profile = as_floats("initial", initial)
        if profile.shape != (space.K,) or profile.min() < 0 or profile.max() > 1:
            raise ArgumentError(
                f"initial must be a word, a {{word: probability}}, or K = {space.K} numbers "
                f"from 0 to 1, not {excerpt(initial)}"
            )
        return [(1.0, profile)]
    weights = [as_float("a probability in initial", weight) for weight in initial.values()]
    if abs((total := math.fsum(weights)) - 1) > _NORMALISATION_SLACK or min(weights) < 0:
        raise ArgumentError(
            f"the probabilities in initial must sum to 1, and none may be negative (sum: {total:g})"
        )
    return [
        (weight, np.array([letter == "A" for letter in space.rods.occupations(word)], dtype=float))
        for word, weight in zip(initial, weights, strict=True)
    ]
