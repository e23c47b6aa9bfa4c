"""`qham scgf`."""

from __future__ import annotations

import click

import qham
from qham.cli.options import (
    backend_option,
    counter_option,
    describe,
    model_options,
    read_values,
    rtol_option,
)
from qham.cli.output import Report, plot_option, shows_report
from qham.messages import counted

_DEFAULT_TILTS = "-2:2:21"


@click.command(
    "scgf", short_help="Large deviations: the generating function and the rate function."
)
@model_options
@click.option(
    "-s",
    "tilts",
    metavar="VALUES",
    help=f"The tilts: 0.3, a list as in -1,0,1, or FIRST:LAST:COUNT.  [default: {_DEFAULT_TILTS}]",
)
@click.option(
    "-j",
    "currents",
    metavar="VALUES",
    help="Give the rate function at these values of x/t instead.",
)
@counter_option
@click.option("--initial", metavar="WORD", help="The start, as in AA0AA0, if rods can get stuck.")
@rtol_option
@backend_option
@shows_report
@plot_option
def command(
    model: qham.LASEP,
    tilts: str | None,
    currents: str | None,
    counter: str,
    initial: str | None,
    rtol: float,
    backend: str,
) -> Report:
    """The scaled cumulant generating function lambda(s) = lim ln<exp(s x)>/t, with its bounds.

    \b
    One of four dimers on a ring of 12 sites, at one tilt:
      qham scgf -L 12 -N 4 --ell 2 -p 0.7 -q 0.3 -s 0.3

    \b
    41 tilts from -4 to 1, with a plot:
      qham scgf -L 12 -N 4 --ell 2 -p 0.7 -q 0.3 -s -4:1:41 --plot scgf.png

    \b
    The rate function I(j) of the number of hops, whose chance falls as exp(-t I):
      qham scgf -L 12 -N 4 --ell 2 --counter activity -j 0:5:11 --csv
    """
    if tilts is not None and currents is not None:
        raise click.UsageError("give -s for lambda(s) or -j for the rate function, not both")
    if currents is not None and backend != "serial":
        raise click.UsageError(f"-j needs the serial backend; with --backend {backend} give -s")
    x = getattr(model, counter)()
    if currents is not None:
        j = read_values("-j", currents)
        values = qham.rate_function(x, j, initial=initial, rtol=rtol)
        columns = {"j": j, "rate_function": values}
        return Report(
            fields={**columns, "counter": x.name},
            columns=columns,
            heading=[describe(model), f"counter: {counter}"],
            notes=["The chance of x = j t falls as exp(-t rate_function)."],
            draw=lambda ax: qham.plot.rate_function(j, values, ax=ax),
        )
    s = read_values("-s", _DEFAULT_TILTS if tilts is None else tilts)
    top = qham.perron(x, s, initial=initial, rtol=rtol, backend=backend)
    columns = {"s": s, "scgf": top.value, "lower": top.lower, "upper": top.upper}
    return Report(
        fields={**columns, "counter": x.name, "states": top.states},
        columns=columns,
        heading=[describe(model), f"counter: {counter} ({counted(top.states, 'state')})"],
        notes=["scgf = lim ln<exp(s x)>/t. --json and --csv give every digit of its bounds."],
        draw=lambda ax: qham.plot.scgf(s, top.value, ax=ax),
    )
