"""`qham moments`."""

from __future__ import annotations

import click

import qham
from qham.arguments import as_integer
from qham.cli.options import counter_option, describe, model_options, read_values, rtol_option
from qham.cli.output import Report, plot_option, shows_report


@click.command("moments", short_help="Moments, v(t) and D(t) at finite times.")
@model_options
@click.option(
    "-t",
    "--times",
    metavar="VALUES",
    default="0:10:11",
    help="One time, a list as in 0.5,1,1e6, or FIRST:LAST:COUNT.",
)
@click.option("--log", is_flag=True, help="Space a range of times by equal ratios.")
@click.option("--order", type=int, default=2, help="The highest moment.")
@counter_option
@click.option("--initial", metavar="WORD", help="The start, as in AA0AA0.  [default: stationary]")
@rtol_option
@shows_report
@plot_option
def command(
    model: qham.LASEP,
    times: str,
    log: bool,
    order: int,
    counter: str,
    initial: str | None,
    rtol: float,
) -> Report:
    """The moments <x^n> at finite times, with v = d<x>/dt and D = dVar(x)/dt (no factor 1/2).

    D is the sum of a direct term, which independent hops would give, and a memory term.

    \b
    Four moments of one of four dimers, from a packed start:
      qham moments -L 12 -N 4 --ell 2 -p 0.7 -q 0.3 -t 2 --order 4 --initial AAAAAAAA0000

    \b
    A plot of D(t), from its direct term down to its plateau:
      qham moments -L 18 -N 6 --ell 2 -p 1 -q 1 -t 0.01:100:41 --log --plot D.png
    """
    t, x = _read_times(times, log), getattr(model, counter)()
    if as_integer("--order", order, minimum=1) > 2:
        powers = list(qham.moments(x, t, order, initial=initial, rtol=rtol).T)
    result = qham.dyson_transport(x, t, initial=initial, rtol=rtol)
    if order <= 2:
        powers = [result.mean, result.variance + result.mean**2][:order]
    names = ["<x>", *(f"<x^{n}>" for n in range(2, order + 1))]
    rest = {name: getattr(result, name) for name in ("variance", "v", "D", "direct", "memory")}
    return Report(
        fields={
            "t": t,
            "moments": list(zip(*powers, strict=True)),
            **rest,
            "counter": counter,
            "states": x.basis.size,
        },
        columns={"t": t, **dict(zip(names, powers, strict=True)), **rest},
        heading=[describe(model), f"counter: {counter}, start: {initial or 'stationary'}"],
        notes=["v = d<x>/dt and D = dVar(x)/dt = direct + memory, with no factor 1/2."],
        draw=lambda ax: qham.plot.diffusion(result, ax=ax),
    )


def _read_times(text: str, log: bool) -> list[float]:
    import numpy as np

    times = read_values("-t", text)
    if not log:
        return times
    if ":" not in text or min(times) <= 0:
        raise click.UsageError("--log needs a range of positive times, as in -t 0.01:100:41")
    return list(np.geomspace(times[0], times[-1], len(times)).tolist())
