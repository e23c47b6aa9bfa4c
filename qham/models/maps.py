"""The paper's maps between rods, the ASEP and the ZRP. Each keeps the gaps and changes the rest.

>>> import qham
>>> rods = qham.LASEP(L=7, N=2, ell=2, p=2, q=1, boundary="closed")
>>> qham.to_zrp(rods)("0AA00AA"), qham.to_asep(rods)("0AA00AA")
((1, 2, 0), (2, 5))
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from qham.arguments import Rate, as_integer, multiply
from qham.arrays import Integers
from qham.bases.orbits import Orbits
from qham.errors import ArgumentError
from qham.generator.unrounded import in_binary
from qham.models.lasep import LASEP, HopRates
from qham.models.zrp import ZRP


@dataclass(frozen=True)
class Map:
    """Takes the configurations of `source` to those of `target`.

    On a closed segment it is a bijection. On a ring it forgets where rod 1 stands, and is a
    bijection at zero momentum unless it also forgets which rod is which.
    """

    source: LASEP | ZRP
    target: LASEP | ZRP

    def __call__(self, state: Any) -> tuple[int, ...]:
        """The target's state with the same gaps. On a ring of rods, rod 1 then begins at site 1."""
        basis = self.source.basis
        gaps = basis[basis.index(state)]
        if isinstance(self.source, LASEP):
            gaps = self.source.basis.gaps(gaps)
        if isinstance(self.target, ZRP):
            return gaps
        behind = gaps[:-1] if self.target.boundary == "closed" else (0, *gaps[:-1])
        return tuple(accumulate(map(sum, zip(behind, self.target.lengths, strict=True))))

    def inverse(self) -> Map:
        """The map back. On a ring its matrix is the inverse at zero momentum only."""
        return Map(self.target, self.source)

    def matrix(self, *, exact: bool = False) -> Any:
        """T, with T·H_source = H_target·T and columns that sum to 1.

        On a ring it spreads a state's probability evenly over the target's states that have the
        same gaps, up to rotation if either model does not tell its rods apart.
        """
        from scipy.sparse import csr_array

        for model in (self.source, self.target):
            model.table.require_memory(per_state=64 * (len(model.basis[0]) + 1), directions=0)
        rotate = any(
            isinstance(m, LASEP) and m.basis.has_free_frame for m in (self.source, self.target)
        )
        old, new = _classes(self.source, rotate), _classes(self.target, rotate)
        lump, spread = (csr_array((np.ones(len(c)), (c, np.arange(len(c))))) for c in (old, new))
        matrix = (spread.T @ lump).tocoo()
        members = np.bincount(new)[new[matrix.row]]
        if not exact:
            return csr_array((1 / members, matrix.coords), shape=matrix.shape)
        import sympy

        entries = zip(matrix.row.tolist(), matrix.col.tolist(), members.tolist(), strict=True)
        return sympy.SparseMatrix(
            *matrix.shape, {(i, j): sympy.Rational(1, n) for i, j, n in entries}
        )


def to_zrp(rods: LASEP) -> Map:
    """Rods become sites and holes become particles, which move left when a rod moves right.

    A ring gives N sites and a segment N + 1. Use `rods.tagged()` for a ring with a tagged rod.
    """
    _require_rods(rods)
    right, left = _site_rates(rods.boundary, rods.right_rates, rods.left_rates)
    zrp = ZRP(len(right), rods.holes, right, left, boundary=rods.boundary)
    zrp._binary_hops = rods._binary_hops and _site_rates(rods.boundary, *rods._binary_hops)
    return Map(rods, zrp)


def to_asep(rods: LASEP) -> Map:
    """Every rod shrinks to one site."""
    _require_rods(rods)
    return to_rods(rods, ell=1)


def to_rods(model: LASEP | ZRP, ell: int) -> Map:
    """The rods of length `ell` that have the gaps of an ASEP, or the occupations of a ZRP."""
    if isinstance(model, ZRP):
        if len(model.g_values) > 1:
            raise ArgumentError(
                "model must have a constant g, for a rod cannot see the size of its gap"
            )
        holes, hops = model.particles, (model.right_rates, model.left_rates)
        p, q = _rod_rates(model.boundary, *hops, model.g(1))
        right, left = (tuple(map(in_binary, rates)) for rates in model._binary_hops or hops)
        binary: HopRates | None = _rod_rates(model.boundary, right, left, in_binary(model.g(1)))
    else:
        _require_rods(model)
        holes, p, q, binary = model.holes, model.right_rates, model.left_rates, model._binary_hops
    length = as_integer("ell", ell, minimum=1)
    rods = LASEP(holes + length * len(p), len(p), length, p, q, boundary=model.boundary)
    rods._binary_hops = binary
    return Map(model, rods)


def _site_rates(boundary: str, p: tuple[Rate, ...], q: tuple[Rate, ...]) -> HopRates:
    # The end sites of a segment cannot send a particle outward, so any rate will do there.
    return ((*q[1:], q[0]), p) if boundary == "ring" else ((*q, q[-1]), (p[0], *p))


def _rod_rates(boundary: str, right: tuple[Rate, ...], left: tuple[Rate, ...], g: Rate) -> HopRates:
    p, q = (left, (right[-1], *right[:-1])) if boundary == "ring" else (left[1:], right[:-1])
    return tuple(multiply(rate, g) for rate in p), tuple(multiply(rate, g) for rate in q)


def _require_rods(model: Any) -> None:
    if not isinstance(model, LASEP) or not model.N:
        raise ArgumentError(f"this map needs a LASEP with at least one rod, not {model!r}")


def _classes(model: LASEP | ZRP, rotate: bool) -> Integers:
    """For each state, its class: itself on a segment, else its gaps or their orbit."""
    size = len(model.basis)
    if model.boundary == "closed":
        return np.arange(size)
    gaps = model.basis.array(0, size)
    if isinstance(model, LASEP):
        gaps = model.basis.ring_gaps(gaps)
    if rotate:
        return Orbits(gaps.shape[1], int(gaps[0].sum())).indices(gaps)
    return np.unique(gaps, axis=0, return_inverse=True)[1].ravel()
