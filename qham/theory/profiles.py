"""Densities and density profiles, carried between rods, the ASEP and the ZRP."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qham.arguments import as_choice, as_float, as_floats
from qham.errors import ArgumentError
from qham.theory.values import Value, checked, formula, require_density, require_positive

_PICTURES = ("rods", "asep", "zrp")


@formula
def convert_density(density: Value, ell: Value = 1, *, source: str = "rods", to: str) -> Value:
    """The same state's density in another picture: ρ for "rods", χ for "asep" and c for "zrp".

    >>> convert_density("1/5", ell=3, to="asep"), convert_density("1/5", ell=3, to="zrp")
    (Fraction(1, 3), Fraction(2, 1))
    >>> convert_density(2, ell=3, source="zrp", to="rods")
    Fraction(1, 5)
    """
    rods, empty, ell = _rods_and_holes(density, ell, source)
    sites = _sites(rods, empty, ell, to)
    return (empty if to == "zrp" else rods) / sites


def convert_profile(
    edges: ArrayLike, density: ArrayLike, ell: float = 1, *, source: str = "rods", to: str
) -> tuple[NDArray[Any], NDArray[Any]]:
    """A profile's edges and densities in another picture; see `convert_density`.

    The density is constant on each cell between two `edges`. A cell keeps its rods and holes, and
    changes its width. The first edge stays where it is.

    >>> convert_profile([0, 10, 20], [0.2, 0.1], ell=3, to="zrp")
    (array([0., 2., 3.]), array([2., 7.]))
    """
    edges, shape = as_floats("edges", edges), as_floats("density", density).shape
    if len(shape) != 1 or edges.shape != (shape[0] + 1,) or (np.diff(edges) <= 0).any():
        raise ArgumentError("edges must be a rising list with one entry more than the list density")
    as_float("ell", ell)
    widths = np.diff(edges) * _sites(*_rods_and_holes(density, ell, source), to)
    new_edges = edges[0] + np.concatenate(([0.0], np.cumsum(widths)))
    return new_edges, convert_density(density, ell, source=source, to=to)


def _rods_and_holes(density: Value, ell: Value, picture: str) -> tuple[Value, Value, Value]:
    """The rods and the holes that one site of a picture stands for, and the checked ℓ."""
    if as_choice("source", picture, _PICTURES) == "rods":
        density, ell = given = checked(density=density, ell=ell)
        return density, given.holes(), ell
    name = f"the {picture.upper()} density"
    density, ell = given = checked(**{name: density, "ell": ell})
    if picture == "zrp":
        return 1 + 0 * density, density, ell
    require_density(name, density, 1)
    return density, given.holes(name, length=None), ell


def _sites(rods: Value, empty: Value, ell: Value, picture: str) -> Value:
    """The sites that these rods and holes take up in a picture."""
    if as_choice("to", picture, _PICTURES) == "zrp":
        require_positive("density", rods, "the ZRP has no sites where there are no rods")
        return rods
    return (ell if picture == "rods" else 1) * rods + empty
