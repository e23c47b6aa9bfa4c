"""Runs the checks, so that one which raises is a failed row and the others go on."""

from __future__ import annotations

import importlib

from qham.arguments import as_choice, as_integer
from qham.errors import ArgumentError
from qham.runtime.progress import Progress
from qham.verify.checks import Check
from qham.verify.results import Claim, Verification

LONGEST_ROD = 12
_MODULES = (
    "mappings",
    "stationary",
    "derivations",
    "counting",
    "tracer",
    "hydrodynamics",
    "monomers",
    "symmetry",
)


def run(ell: int = 2, *, section: str | int | None = None) -> Verification:
    """Check the paper's claims for rods of length `ell`: all, or those of one section, as in "3.4".

    >>> from qham import verify
    >>> claim = verify.run(ell=2, section="2.3").claims[3]
    >>> claim.name, claim.residual
    ('a ring has Z_N = (L/K) C(K, N) states', 0.0)
    >>> claim.printed, claim.printed_residual, claim.verdict
    ('C(K, N)', 35.0, 'erratum 1')
    """
    length = as_integer("ell", ell, minimum=1)
    if length > LONGEST_ROD:
        raise ArgumentError(
            f"ell is {length}, but the exact checks on ℓ·K sites are sized for rods of at most "
            f"{LONGEST_ROD} sites; choose ell from 1 to {LONGEST_ROD}"
        )
    chosen, claims = _of_section(section), []
    with Progress("checking the paper", len(chosen), "claims") as progress:
        for check in chosen:
            claims.append(measured(check, length))
            progress.advance()
    return Verification(length, tuple(claims))


def all_checks() -> list[Check]:
    """Every check, in the order of the paper."""
    modules = (importlib.import_module(f"qham.verify.{name}") for name in _MODULES)
    items = (item for module in modules for item in vars(module).values())
    checks = (item for item in items if isinstance(item, Check))
    return sorted(checks, key=lambda check: check.section)


def measured(check: Check, ell: int) -> Claim:
    """The row of one check."""
    number, printed_form, needs_rods = check.erratum or (None, None, False)
    about, hidden = (number, printed_form), needs_rods and ell == 1
    try:
        setting, residual, tolerance, printed = check.measure(2 if hidden else ell)
    except Exception as error:
        message = " ".join(f"{type(error).__name__}: {error}".split())
        return Claim(check.section, check.name, "", None, None, *about, error=message)
    setting += "; ℓ=1 hides the error" * hidden
    missed = None if printed is None else float(printed)
    return Claim(check.section, check.name, setting, float(residual), tolerance, *about, missed)


def _of_section(section: str | int | None) -> list[Check]:
    checks = all_checks()
    if section is None:
        return checks
    known = sorted({name for check in checks for name in (check.section[0], check.section)})
    wanted = as_choice("section", str(section), known)
    return [check for check in checks if check.section.startswith(wanted)]
