"""`qham spectrum`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from qham.cli.options import describe, model_options, rtol_option
from qham.cli.output import Report, format_options, format_value, plot_option

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from qham.models.lasep import LASEP


@click.command("spectrum", short_help="Eigenvalues of the Hamiltonian, and the gap.")
@model_options
@click.option("-k", type=int, help="How many, from the lowest real part up.  [default: all]")
@click.option("--momentum", type=int, metavar="M", help="Only the wave number 2 pi M/L of a ring.")
@rtol_option
@format_options
@plot_option
def command(
    model: LASEP,
    k: int | None,
    momentum: int | None,
    rtol: float,
    as_json: bool,
    as_csv: bool,
    plot: Path | None,
) -> None:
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
    from qham.analysis.spectrum import spectrum_with_momenta

    values, numbers = spectrum_with_momenta(model, k, momentum=momentum, rtol=rtol)
    gap = next((value.real for value in values if value), None)
    momenta = numbers if model.boundary == "ring" else None
    columns = {"real": values.real, "imag": values.imag}
    if momenta is not None:
        columns["momentum"] = momenta

    def draw(ax: Axes) -> None:
        from qham.plot import spectrum

        several = momenta is not None and momentum is None
        spectrum(values, momenta=momenta if several else None, L=model.L, ax=ax)

    sector = "" if momentum is None else f" at momentum {momentum}"
    Report(
        fields={"momentum": momenta, **columns, "gap": gap, "states": model.basis.size},
        columns=columns,
        heading=[
            describe(model),
            f"eigenvalues of H{sector}: {len(values):,} of {model.basis.size:,}",
        ],
        notes=[] if gap is None else [f"gap{sector}: {format_value(gap)}"],
        draw=draw,
    ).show(as_json, as_csv, plot)
