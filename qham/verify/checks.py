"""A check: a claim of the paper, and the function that measures it."""

from collections.abc import Callable
from typing import NamedTuple


class Finding(NamedTuple):
    """How far two routes to one quantity are apart, and how far they may be.

    For an erratum, `residual` is that of the mended form and `printed` that of the paper's.
    """

    setting: str
    residual: float
    tolerance: float = 0.0
    printed: float | None = None


Measure = Callable[[int], Finding]


class Erratum(NamedTuple):
    """An entry of docs/errata.md and its printed form. With `needs_rods`, ℓ = 1 hides it."""

    number: int
    printed: str
    needs_rods: bool = False


class Check(NamedTuple):
    """`measure` takes the rods' length. With an erratum, `name` is the mended form."""

    section: str
    name: str
    measure: Measure
    erratum: Erratum | None = None


def claim(section: str, name: str, erratum: Erratum | None = None) -> Callable[[Measure], Check]:
    """Turn the decorated function into a check, which the runner finds in its module."""
    return lambda measure: Check(section, name, measure, erratum)
