"""A check: a claim of the paper, and the function that measures it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Check:
    """`measure` takes the rods' length. `erratum` is the number of an entry in docs/errata.md.

    An erratum with `needs_rods` does not show for ℓ = 1.
    """

    section: str
    name: str
    measure: Measure
    erratum: int | None = None
    printed: str | None = None
    needs_rods: bool = False


class Checks(list[Check]):
    """The checks of one module, in the order of the paper."""

    def claim(
        self,
        section: str,
        name: str,
        *,
        erratum: int | None = None,
        printed: str | None = None,
        needs_rods: bool = False,
    ) -> Callable[[Measure], Measure]:
        """Add the decorated function. For an erratum, `name` is the mended form."""

        def add(measure: Measure) -> Measure:
            self.append(Check(section, name, measure, erratum, printed, needs_rods))
            return measure

        return add
