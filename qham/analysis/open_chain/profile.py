"""The stationary state of an open chain, with its errors and its origin."""

from __future__ import annotations

from dataclasses import dataclass

from qham.arrays import Floats
from qham.solvers.methods import Evidence


@dataclass(frozen=True, repr=False, eq=False)
class Profile:
    """The `current`, and the `density` on each site, at one `entry` rate.

    `method` is "exact", "series" or "simulate", and `source` says more. The errors are absolute,
    and `density_error` is the worst site's. They are bounds for "exact", estimates of the terms
    left out for "series", and three standard errors for "simulate". `entry_error` is an estimate,
    and None unless the entry rate was fitted.
    """

    entry: float
    current: float
    density: Floats
    method: str
    source: str
    current_error: float
    density_error: float
    mean_density_error: float
    entry_error: float | None = None

    @property
    def mean_density(self) -> float:
        """Rods per site."""
        return float(self.density.mean())

    @property
    def error(self) -> float:
        """The larger relative error: the current's, or the densities' beside the highest one."""
        parts = ((self.current_error, self.current), (self.density_error, self.density.max()))
        return max(float(error / value) if value else float(error > 0) for error, value in parts)

    @property
    def evidence(self) -> Evidence:
        """What `error` rests on. The bound is that of `solvers.stationary.certificates`."""
        if self.method == "exact":
            return Evidence("bound", f"that of the stationary vector on {self.source}", self.error)
        cause = "the terms beyond" if self.method == "series" else "three standard errors of"
        return Evidence("estimate", f"{cause} {self.source}", self.error)

    def __repr__(self) -> str:
        fitted = "" if self.entry_error is None else f" ± {self.entry_error:.2g}"
        return (
            f"Profile(entry={self.entry:.6g}{fitted}, current={self.current:.6g}, "
            f"mean_density={self.mean_density:.6g}, method={self.method!r}, error={self.error:.1e})"
        )
