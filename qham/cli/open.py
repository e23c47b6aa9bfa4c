"""`qham open`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import click

import qham
from qham.cli.output import Report, plot_option, shows_report
from qham.messages import counted

if TYPE_CHECKING:
    from qham.analysis.open_chain.profile import Profile

_ERRORS = {
    "exact": "Errors are bounds.",
    "series": "Errors estimate the terms left out.",
    "simulate": "Errors are three standard errors.",
}


@click.command("open", short_help="Ribosome density and current from a file of rates.")
@click.argument("rates_file")
@click.option("--ell", type=int, default=1, help="The length of a rod.")
@click.option("--entry", metavar="RATE", help="The entry (initiation) rate.")
@click.option(
    "--density",
    "--mean-density",
    "mean_density",
    metavar="NUMBER",
    help="A mean density, in rods per site, for which to find the entry rate.",
)
@click.option(
    "--method",
    type=click.Choice(["auto", "exact", "series", "simulate"]),
    default="auto",
    help="auto solves up to 3 million states exactly, then tries the series, then simulates.",
)
@click.option("--order", type=int, help="The order, if the series is used.  [default: by its cost]")
@click.option(
    "--rtol", type=float, help="A relative error to meet, or fail.  [default: aim at 0.01]"
)
@click.option("--seed", type=int, default=0, help="The simulation's seed.")
@click.option(
    "--max-hops",
    type=float,
    default=3e9,
    show_default=False,
    help="The simulation's work.  [default: 3e9]",
)
@click.option("--column", metavar="COLUMN", help="The rates' column: a name, or a number from 1.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The file's decimal mark.")
@shows_report
@plot_option
def command(
    rates_file: str,
    ell: int,
    entry: str | None,
    mean_density: str | None,
    column: str | None,
    decimal: str | None,
    **options: Any,
) -> Report:
    """The stationary current and density of rods on an open chain, such as ribosomes on a gene.

    RATES_FILE has a hopping rate for each site, and the last is that of the exit: one a line, one
    row, or a column beside labels. It may hold a million rates; - is standard input.

    \b
    Ribosomes that cover 9 codons, with a plot of their profile:
      qham open gene.csv --ell 9 --entry 0.1 --plot profile.png

    \b
    The entry rate that gives a measured 0.02 ribosomes per codon:
      qham open gene.csv --ell 9 --density 0.02

    \b
    Third order in the entry rate, as JSON:
      qham open gene.csv --ell 9 --entry 0.05 --method series --order 3 --json
    """
    if (entry is None) == (mean_density is None):
        raise click.UsageError("give either --entry, or --density to find the entry rate")
    rates = qham.io.read_rates(rates_file, _name_or_number(column), decimal)
    if mean_density is None:
        profile = qham.open_profile(qham.OpenLASEP(rates, ell, entry), **options)
    else:
        profile = qham.fit_entry(qham.OpenLASEP(rates, ell), mean_density, **options)
    keys = ("current", "density", "method", "error", "source", "entry", "mean_density")
    errors = ("current_error", "density_error", "mean_density_error", "entry_error")
    sites = len(rates)
    heading = f"rods of length {ell} on an open chain of {counted(sites, 'site')}"
    return Report(
        fields={key: getattr(profile, key) for key in (*keys, *errors)} | {"L": sites, "ell": ell},
        columns={"site": range(1, sites + 1), "rate": rates, "density": profile.density.tolist()},
        heading=[heading],
        # Below the table, where a long gene leaves them on the screen.
        notes=[
            f"method: {profile.method} ({profile.source})",
            f"entry rate: {_entry(profile)}",
            f"current: {_with_error(profile.current, profile.current_error)}",
            f"mean density: {_with_error(profile.mean_density, profile.mean_density_error)}",
            f"error: {profile.error:.1e} relative; {profile.density_error:.1e} in each density. "
            + _ERRORS[profile.method],
        ],
        draw=lambda ax: qham.plot.open_profile(profile, ax=ax),
        title=[f"{heading}, entry rate {profile.entry:.4g}"],
    )


def _name_or_number(column: str | None) -> int | str | None:
    try:
        return None if column is None else int(column)
    except ValueError:
        return column


def _entry(profile: Profile) -> str:
    if profile.entry_error is None:
        return f"{profile.entry:.10g}"
    if math.isinf(profile.entry_error):
        return f"{profile.entry:.2g}, but this density does not fix it: higher rates fit as well"
    return f"{_with_error(profile.entry, profile.entry_error)} (error estimated from the slope)"


def _with_error(value: float, error: float) -> str:
    """A value with the digits that its error supports."""
    if not (value and error):
        return f"{value:.10g}"
    digits = math.floor(math.log10(value)) - math.floor(math.log10(error)) + 2
    return f"{value:.{min(max(digits, 2), 12)}g} +/- {error:.2g}"
