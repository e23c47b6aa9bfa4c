"""`qham tracer`."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import click

import qham
from qham.arguments import as_float, to_sympy
from qham.cli.options import backend_option, describe, model_options, rtol_option
from qham.cli.output import Report, shows_report
from qham.messages import counted

_FLOAT_DIGITS = 17


@click.command("tracer", short_help="Velocity, diffusion constant and cumulants of a tagged rod.")
@model_options
@click.option("--exact", is_flag=True, help="Give fractions. A decimal rate such as 0.7 is 7/10.")
@click.option("--order", type=int, default=2, help="The highest cumulant.")
@click.option(
    "--method",
    type=click.Choice(["auto", "generator", "formula"]),
    default="auto",
    help="auto uses the generator while that is quick, then the closed form if there is one.",
)
@rtol_option
@backend_option
@shows_report
def command(
    model: qham.LASEP,
    exact: bool,
    order: int,
    method: str,
    rtol: float,
    backend: str,
) -> Report:
    """The velocity v and the diffusion constant D of rod 1, at long times.

    With x the rod's hops right minus its hops left, v = lim d<x>/dt and D = lim dVar(x)/dt,
    with no factor 1/2.

    \b
    Four dimers on a ring of 12 sites, in fractions:
      qham tracer -L 12 -N 4 --ell 2 -p 0.7 -q 0.3 --exact

    \b
    Rods of mixed lengths, up to the fourth cumulant:
      qham tracer -L 15 --lengths 1,2,3,4 -p 2 -q 1/3 --order 4

    \b
    One slow rod among fast ones, as JSON:
      qham tracer -L 20 -N 4 --ell 3 -p 0.01,1,1,1 --json

    \b
    A million rods, from the closed form:
      qham tracer -L 4000000 -N 1000000 --ell 3 -p 0.7 -q 0.3

    \b
    The generator, shared between two MPI ranks:
      mpiexec -n 2 qham tracer -L 42 -N 14 --ell 2 -p 0.7 -q 0.3 --backend petsc
    """
    result = qham.transport(
        model.tracer(), order=order, method=method, exact=exact, rtol=rtol, backend=backend
    )
    infinite = _infinite_velocity(model, exact)
    values = [result.v, result.D, *result.cumulants[2:]]
    names = ["v", "D", *(f"c{n}" for n in range(3, len(values) + 1))]
    columns = {"quantity": names, "value": values}
    if exact:
        columns["decimal"] = [value.evalf(_FLOAT_DIGITS) for value in values]
    if infinite is not None:
        columns["infinite ring"] = [infinite] + [None] * (len(values) - 1)
    table = dict(columns)
    if exact:
        table["decimal"] = [value.evalf(10) for value in values]
        # Last, because a fraction may be far wider than the screen.
        table["exact value"] = table.pop("value")
    source = "the closed form" if result.states is None else counted(result.states, "state")
    return Report(
        fields={
            "v": result.v,
            "D": result.D,
            "cumulants": result.cumulants,
            "method": result.method,
            "states": result.states,
            "v_infinite": infinite,
        },
        columns=columns,
        table=table,
        heading=[describe(model), f"method: {result.method} ({source})"],
        notes=["v = lim d<x>/dt and D = lim dVar(x)/dt, with no factor 1/2."],
    )


def _infinite_velocity(model: qham.LASEP, exact: bool) -> Any:
    """The paper's v at the same density, where it applies."""
    if model.boundary != "ring" or not model.equal_rates:
        return None
    mean_length = Fraction(model.L - model.holes, model.N)
    value = qham.theory.velocity(Fraction(model.N, model.L), mean_length, model.p, model.q)
    return to_sympy(value) if exact else as_float("v", value)
