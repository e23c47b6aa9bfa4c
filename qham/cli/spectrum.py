"""`qham spectrum`."""

from __future__ import annotations

import click

import qham
from qham.cli.options import describe, model_options, rtol_option
from qham.cli.output import Report, format_value, plot_option, shows_report


@click.command("spectrum", short_help="Eigenvalues of the Hamiltonian, and the gap.")
@model_options
@click.option("-k", type=int, help="How many, from the lowest real part up.  [default: all]")
@click.option("--momentum", type=int, metavar="M", help="Only the wave number 2 pi M/L of a ring.")
@rtol_option
@shows_report
@plot_option
def command(model: qham.LASEP, k: int | None, momentum: int | None, rtol: float) -> Report:
    """The eigenvalues of H with their multiplicity, lowest real part first.

    A real part is a rate of decay, and an imaginary part a frequency. The gap is the lowest real
    part other than zero.

    \b
    All the eigenvalues of four dimers on a ring, drawn in the complex plane:
      qham spectrum -L 12 -N 4 --ell 2 -p 0.7 -q 0.3 --plot spectrum.png

    \b
    The lowest four under a strong bias on a closed segment:
      qham spectrum -L 42 -N 2 --ell 2 -q 0.05 --boundary closed -k 4

    \b
    The slowest wave of the half-filled TASEP, as JSON:
      qham spectrum -L 20 -N 10 --momentum 1 -k 1 --json
    """
    values, numbers = qham.spectrum_with_momenta(model, k, momentum=momentum, rtol=rtol)
    gap = next((value.real for value in values if value), None)
    momenta = numbers if model.boundary == "ring" else None
    columns = {"real": values.real, "imag": values.imag}
    if momenta is not None:
        columns["momentum"] = momenta
    colors = momenta if momentum is None else None
    sector = "" if momentum is None else f" at momentum {momentum}"
    return Report(
        fields={"momentum": momenta, **columns, "gap": gap, "states": model.basis.size},
        columns=columns,
        heading=[
            describe(model),
            f"eigenvalues of H{sector}: {len(values):,} of {model.basis.size:,}",
        ],
        notes=[] if gap is None else [f"gap{sector}: {format_value(gap)}"],
        draw=lambda ax: qham.plot.spectrum(values, momenta=colors, L=model.L, ax=ax),
    )
