"""The Hamiltonian of any model with sites, written in site operators.

Each kind of model gives W(weights), the sum of its moves with a weight for each channel. Then
H(s) is the diagonal operator with the column sums of W(rates), less W(rates·e^(s·increment)).
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qham.algebra.chain import Chain, require_terms
from qham.algebra.coefficients import Coefficient, as_coefficient, raised, tidy
from qham.algebra.interface import Operator
from qham.algebra.zero_range import ZeroRangeSpace
from qham.bases.basis import binomial
from qham.bases.occupations import Occupations
from qham.bases.open_rods import OpenRods
from qham.bases.rods import Rods
from qham.bases.words import WordBasis
from qham.errors import ArgumentError
from qham.generator.hops import LEFT, RIGHT, Hops
from qham.generator.open_hops import OpenHops
from qham.generator.reachable import ReachableRewrites
from qham.generator.rewrites import Move, Rewrites
from qham.messages import format_count
from qham.models.lattice_gas import LatticeGas
from qham.models.model import Counter, Model, as_model
from qham.runtime.progress import with_progress

Weights = Sequence[Coefficient]


@with_progress
def hamiltonian(model: Model | Counter, s: Any = 0) -> Operator:
    """H of a model, or H(s) of a counter, as an operator. Its `chain` gives the site operators.

    Rods and lattice gases act on words, with A on each site that a rod covers. A ZRP, and the
    tracer of a ring, act on a `ZeroRangeSpace`. The rules act on the whole space, whatever the
    model's number of particles, and `matrix(model)` is the model's own matrix.

    >>> import qham, sympy
    >>> from qham.algebra import hamiltonian
    >>> rod = qham.LASEP(L=3, N=1, ell=2, p=2, q=0, boundary="closed")
    >>> hamiltonian(rod.current(), sympy.Symbol("s"))
    2 n(1) n(2) v(3) - 2*exp(s) s+(1) n(2) s-(3)
    >>> hamiltonian(rod).matrix(rod) == rod.hamiltonian(exact=True)
    True
    """
    field = as_coefficient("s", s)
    if field != 0 and not isinstance(model, Counter):
        raise ArgumentError("s tilts a counter; give one such as model.current(), not a model")
    moves = _moves_of(chain := as_model(model))
    exact = functools.cache(functools.partial(as_coefficient, "a rate or an increment"))
    rates = list(map(exact, chain._channel_rates()))
    untilted = moves(rates)
    H = untilted.summed() - untilted
    if not isinstance(model, Counter) or field == 0:
        return H
    import sympy

    tilts = (raised(sympy.E, tidy(field * exact(step))) for step in model.increments)
    return H + moves([tidy(rate - rate * tilt) for rate, tilt in zip(rates, tilts, strict=True)])


def _moves_of(model: Model) -> Callable[[Weights], Operator]:
    if type(model) is LatticeGas:
        # Its pattern would need the basis. Placing rules takes time, so one is counted first.
        require_terms(2 * model.L, 2, _named(model.L))
        return functools.partial(_rewrites, Chain(model.L, model.alphabet), model.moves)
    basis: Any = model.basis
    if isinstance(basis, Occupations):
        space: Any = ZeroRangeSpace(basis.sites)
    elif isinstance(basis, Rods | OpenRods | WordBasis):
        _require_distinct_words(basis)
        space = Chain(basis.L, basis.alphabet if isinstance(basis, WordBasis) else "0A")
    else:
        raise ArgumentError(
            f"{model!r} has no sites, so its H is no sum of site operators; "
            "its matrix is model.hamiltonian(exact=True), which qham.testing takes too"
        )
    match model._call("pattern"):
        case Hops() as hops:
            write: Any = _zero_range_hops if isinstance(basis, Occupations) else _rod_hops
            return functools.partial(write, space, basis, hops)
        case OpenHops():
            return functools.partial(_open_hops, space, model.basis)
        case Rewrites() | ReachableRewrites() as rewrites:
            return functools.partial(_rewrites, space, rewrites.moves)
    return functools.partial(_transitions, space, model)


def _require_distinct_words(basis: Any) -> None:
    if not (isinstance(basis, Rods) and basis.ring):
        return
    if basis.N > 1 and not basis.has_free_frame:
        why = "which rod is which, and these rods differ or are tagged"
    elif not basis.holes and basis.size > 1:
        why = "where one rod ends and the next begins, if there is no hole"
    else:
        return
    raise ArgumentError(
        f"words cannot tell the states of this ring apart: they do not show {why}; "
        "use the gaps, as in hamiltonian(model.tracer(), s) or qham.to_zrp(model).target"
    )


def _rewrites(chain: Chain, moves: Sequence[Move], weights: Weights) -> Operator:
    width = max((len(move.old) for move in moves), default=1)
    require_terms(2 * len(moves), width, _named(chain.sites))
    return chain.sum(
        weights[channel] * chain.rewrite([place + 1 for place in places], old, new)
        for places, old, new, channel in moves
        if weights[channel] != 0
    )


def _open_hops(chain: Chain, basis: Any, weights: Weights) -> Operator:
    """A covered site before a hole is the right end of a rod, which may hang over the left end."""
    L, ell = basis.L, basis.ell
    require_terms(2 * L, ell + 1, _named(L))
    moves = [Move((0,), "0", "A", 0), Move(tuple(range(L - ell, L)), "A" * ell, "0" * ell, L)]
    for end in range(1, L):
        rod = "A" * min(end, ell)
        after = "0" + rod if end >= ell else rod + "A"
        moves.append(Move(tuple(range(end - len(rod), end + 1)), rod + "0", after, end))
    return _rewrites(chain, moves, weights)


def _rod_hops(chain: Chain, basis: Rods, hops: Hops, weights: Weights) -> Operator:
    """Rods that all hop alike need only the sites around them."""
    channels = hops.channel_table().tolist()
    of_rod = [tuple(weights[k] for level in levels for k in level) for levels in channels]
    if len(set(basis.lengths)) == len(set(of_rod)) == 1:
        L, ell = basis.L, basis.lengths[0]
        require_terms(4 * L, ell + 1, _named(L))
        places = [(0, "", first) for first in range(L if basis.ring and ell < L else L - ell)]
    else:
        places = list(_numbered_rods(basis, [k for k, own in enumerate(of_rod) if any(own)]))
    moves = []
    for rod, before, first in places:
        body = "A" * basis.lengths[rod]
        sites = tuple(k % basis.L for k in range(first - len(before), first + len(body) + 1))
        across = hops.bond > 0 and (first + len(body) - hops.bond) % basis.L == 0
        right, left = channels[rod][across]
        words = before + body + "0", before + "0" + body
        moves += [Move(sites, *words, right), Move(sites, *words[::-1], left)]
    return _rewrites(chain, moves, weights)


def _numbered_rods(basis: Rods, rods: list[int]) -> Iterator[tuple[int, str, int]]:
    """On a segment a rod is known by all that lies before it: each such word, and its length."""
    count = sum(binomial(basis.holes + rod, rod + 1) for rod in rods)
    require_terms(4 * count, basis.L, f"{_named(basis.L)}, which must count the rods,")
    for rod in rods:
        bodies = ["A" * length for length in basis.lengths[:rod]] + [""]
        for holes in range(basis.holes):
            for gaps in Occupations(rod + 1, holes):
                word = "".join("0" * gap + body for gap, body in zip(gaps, bodies, strict=True))
                yield rod, word, len(word)


def _zero_range_hops(space: ZeroRangeSpace, _: Any, hops: Hops, weights: Weights) -> Operator:
    """A rod's hop takes a particle from one gap to the other, at a rate set by the first."""
    channels = hops.channel_table()
    require_terms(2 * channels.size, 2, _named(space.sites))

    def hop(rod: int, direction: int) -> Operator:
        ahead = rod + 1 + (not hops.ring)
        source, target = (ahead, ahead - 1 or space.sites)[:: 1 if direction == RIGHT else -1]
        steps = itertools.pairwise([0, *(weights[k] for k in channels[rod, :, direction])])
        rate = space.sum((new - old) * space.m(source, n) for n, (old, new) in enumerate(steps, 1))
        return space.a_minus(target) * space.a_plus(source) * rate

    return space.sum(hop(rod, side) for rod in range(len(channels)) for side in (RIGHT, LEFT))


def _transitions(space: Any, model: Model, weights: Weights) -> Operator:
    """A term for each transition, for rates that follow no local rule, as in a Doob transform."""
    require_terms(2 * model.table.pattern.entry_bound, space.sites, _named(space.sites))
    words, sites = space.subspace(model), range(1, space.sites + 1)

    def move(old: Any, new: Any) -> Operator:
        if isinstance(space, Chain):
            return space.rewrite(sites, old, new)
        # |n′⟩⟨n| = (a⁻)^n′·(1 − m)·(a⁺)^n
        units = (
            space.a_minus(j) ** after * (1 - space.m(j)) * space.a_plus(j) ** before
            for j, before, after in zip(sites, old, new, strict=True)
        )
        return space.product(units).expand()

    edges = zip(*(column.tolist() for column in model.table.edges()), strict=True)
    return space.sum(weights[channel] * move(words[i], words[j]) for i, j, channel in edges)


def _named(sites: int) -> str:
    return f"H on {format_count(sites)} sites"
