"""The rows of a verification, and their forms as text and as HTML."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

# A printed form is refuted only if it misses by clearly more than the mended one is allowed to.
_MARGIN = 10
_HEADINGS = ("§", "claim", "setting", "residual", "verdict")
_CLAIM_WIDTH, _SETTING_WIDTH = 50, 25
_LEGEND = (
    "A residual is the distance between two independent routes. It is 0 in exact arithmetic,\n"
    "and a float is followed by its tolerance."
)


@dataclass(frozen=True)
class Claim:
    """One claim of the paper, as it was measured.

    Where the paper errs, `name` and `residual` are those of the mended form, and `printed` and
    `printed_residual` those of the paper's. A check that raised has an `error` and no residual.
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

    def lines(self) -> list[tuple[str, str, str, str, str]]:
        """The cells of its row, and of a second one for the printed form or the error."""
        residual = _number(self.residual)
        if self.tolerance and self.residual is not None:
            residual += f" {'≤' if self._holds else '>'} {self.tolerance:.0e}".replace("e-0", "e-")
        lines = [
            (self.section, self.name, self.setting, residual, "holds" if self._holds else "FAILED")
        ]
        if self.error is not None:
            lines.append(("", f"error: {self.error}", "", "", ""))
        elif self.erratum:
            verdict = f"erratum {self.erratum_number}" if self._refuted else "FAILED: not refuted"
            lines.append(
                ("", f"printed: {self.printed}", "", _number(self.printed_residual), verdict)
            )
        return lines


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
        total = f"{len(self.claims)} check{'s' * (len(self.claims) != 1)}"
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
        rows = [_HEADINGS, *(row for claim in self for row in _wrapped(claim))]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return f"{table}\n\n{_LEGEND}\n{self.summary}"

    def _repr_html_(self) -> str:
        def row(cells: tuple[str, ...], tag: str, style: str = "") -> str:
            start = f'<{tag} style="text-align:left;{style}">'
            return f"<tr>{''.join(f'{start}{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        rows = [
            row(cells, "td", "font-style:italic" * i if claim.passed else "color:#d22")
            for claim in self
            for i, cells in enumerate(claim.lines())
        ]
        return (
            f"<p><b>{html.escape(self.summary)}</b> {html.escape(_LEGEND)}</p>"
            f"<table><thead>{row(_HEADINGS, 'th')}</thead><tbody>{''.join(rows)}</tbody></table>"
        )


def _wrapped(claim: Claim) -> Iterator[tuple[str, ...]]:
    """A claim's lines of text. Its setting runs on beside the printed form."""
    lines = [
        (section if i == 0 else "", text, *(cell if i == 0 else "" for cell in rest))
        for section, name, _, *rest in claim.lines()
        for i, text in enumerate(textwrap.wrap(name, _CLAIM_WIDTH, subsequent_indent="  "))
    ]
    setting = textwrap.wrap(claim.setting, _SETTING_WIDTH, subsequent_indent="  ")
    for i in range(max(len(lines), len(setting))):
        section, text, *rest = lines[i] if i < len(lines) else ("",) * 4
        yield (section, text, setting[i] if i < len(setting) else "", *rest)


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.2g}".replace("e-0", "e-")
