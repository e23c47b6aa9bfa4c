"""The rows of a verification."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from qham.messages import counted
from qham.verify.display import TableLine, as_html, as_text, shortened

# A printed form is refuted only if it misses by clearly more than the mended one is allowed to.
_MARGIN = 3
# These errata are no misprints, but limits that the paper leaves unsaid.
_UNSAID = (9, 10)


@dataclass(frozen=True)
class Claim:
    """One claim of the paper, as it was measured.

    Where the paper errs, `name` and `residual` are those of the mended form, and `printed` and
    `printed_residual` those of the paper's. Where it leaves a limit unsaid, they are those of the
    claim beyond that limit. A check that raised has an `error` and no residual.
    """

    section: str
    name: str
    setting: str
    residual: float | None
    tolerance: float | None
    erratum_number: int | None = None
    printed: str | None = None
    printed_residual: float | None = None
    error: str | None = None

    @property
    def erratum(self) -> bool:
        """Whether the paper is wrong here, or narrower than it reads."""
        return self.erratum_number is not None

    @property
    def passed(self) -> bool:
        """Whether the claim holds and, for an erratum, the printed form fails."""
        return self._holds and (self._refuted or not self.erratum)

    @property
    def verdict(self) -> str:
        """The outcome in a word or two."""
        if not self.passed:
            return "FAILED"
        return f"erratum {self.erratum_number}" if self.erratum else "holds"

    @property
    def _holds(self) -> bool:
        return self.residual is not None and self.residual <= (self.tolerance or 0)

    @property
    def _refuted(self) -> bool:
        missed = self.printed_residual
        return missed is not None and missed > _MARGIN * (self.tolerance or 0)

    def _lines(self) -> list[TableLine]:
        """Its row of a table, and a second one for the printed form or the error."""
        residual, verdict = shortened(self.residual), "holds" if self._holds else "FAILED"
        if self.tolerance:
            residual += f" {'≤' if self._holds else '>'} {shortened(self.tolerance)}"
        lines = [TableLine(self.section, self.name, self.setting, residual, verdict)]
        if self.error is not None:
            lines.append(TableLine("", f"error: {self.error}", "", "", ""))
        elif self.erratum:
            missed = shortened(self.printed_residual)
            verdict = (
                f"fails: erratum {self.erratum_number}" if self._refuted else "FAILED to refute"
            )
            kind = "left unsaid" if self.erratum_number in _UNSAID else "printed"
            lines.append(TableLine("", f"{kind}: {self.printed}", "", missed, verdict))
        return lines

    def _repr_html_(self) -> str:
        return as_html([self._lines()], self.verdict)


@dataclass(frozen=True, repr=False)
class Verification:
    """The claims that were checked for rods of length `ell`. It is true if all of them passed."""

    ell: int
    claims: tuple[Claim, ...]

    @property
    def passed(self) -> bool:
        """Whether every claim passed."""
        return not self.failures

    @property
    def failures(self) -> tuple[Claim, ...]:
        """The claims that did not pass."""
        return tuple(claim for claim in self.claims if not claim.passed)

    @property
    def summary(self) -> str:
        """The outcome in one line."""
        total = counted(len(self.claims), "check")
        if self.failures:
            return f"{len(self.failures)} of {total} FAILED for ℓ = {self.ell}."
        errata = len({claim.erratum_number for claim in self.claims if claim.erratum})
        shown = f", and {errata} {'erratum was' if errata == 1 else 'errata were'} confirmed"
        return f"{total} passed for ℓ = {self.ell}{shown * bool(errata)}."

    def __bool__(self) -> bool:
        return self.passed

    def __iter__(self) -> Iterator[Claim]:
        return iter(self.claims)

    def __len__(self) -> int:
        return len(self.claims)

    def __repr__(self) -> str:
        return as_text([claim._lines() for claim in self], self.summary)

    def _repr_html_(self) -> str:
        return as_html([claim._lines() for claim in self], self.summary)
