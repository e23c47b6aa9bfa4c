"""The options that several commands share."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import click

import qham
from qham.arguments import (
    BACKENDS,
    BOUNDARIES,
    DEFAULT_RTOL,
    as_float,
    as_integer,
    as_number,
    to_fraction,
)
from qham.messages import counted

_MOST_POINTS = 10**5
_MODEL_OPTIONS = (
    click.option("-L", "L", type=int, required=True, help="The number of sites."),
    click.option("-N", "N", type=int, help="The number of rods."),
    click.option("--ell", type=int, help="The length of a rod.  [default: 1]"),
    click.option("--lengths", metavar="LIST", help="Each rod's length, in place of -N and --ell."),
    click.option(
        "-p",
        metavar="RATE",
        default="1",
        help="The rate of a hop to the right: 0.7, 7/10, or one for each rod as in 2,1,1.",
    ),
    click.option("-q", metavar="RATE", default="0", help="The same, to the left."),
    click.option("--boundary", type=click.Choice(BOUNDARIES), default="ring"),
)

counter_option = click.option(
    "--counter",
    type=click.Choice(["tracer", "current", "activity"]),
    default="tracer",
    help="x is the displacement of rod 1, that of all rods, or the number of hops.",
)

rtol_option = click.option(
    "--rtol",
    type=float,
    default=DEFAULT_RTOL,
    help="The relative error that a float result is shown to be within.",
)

backend_option = click.option(
    "--backend",
    type=click.Choice(BACKENDS),
    default="serial",
    help="petsc shares the generator among the ranks that mpiexec starts. It needs the mpi extra.",
)


def model_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that describe rods, and pass the model they make as `model`."""

    @functools.wraps(command)
    def with_model(
        L: int,
        N: int | None,
        ell: int | None,
        lengths: str | None,
        p: str,
        q: str,
        boundary: str,
        **others: Any,
    ) -> None:
        if N is None and lengths is None:
            raise click.UsageError(
                "give the number of rods with -N, or their lengths with --lengths"
            )
        each = None if lengths is None else _lengths(lengths)
        right, left = (rate.split(",") if "," in rate else rate for rate in (p, q))
        command(model=qham.LASEP(L, N, ell, right, left, lengths=each, boundary=boundary), **others)

    for option in reversed(_MODEL_OPTIONS):
        with_model = option(with_model)
    return with_model


def describe(model: qham.LASEP) -> str:
    """The model in one line."""

    def listed(values: Any) -> str:
        return f"[{', '.join(map(str, values))}]" if isinstance(values, tuple) else str(values)

    size = f"lengths {listed(model.lengths)}" if model.ell is None else f"length {model.ell}"
    lattice = "ring" if model.boundary == "ring" else "closed segment"
    return (
        f"{counted(model.N, 'rod')} of {size} on a {lattice} of {counted(model.L, 'site')}, "
        f"p = {listed(model.p)}, q = {listed(model.q)}"
    )


def read_values(option: str, text: str) -> list[float]:
    """A list, or evenly spaced values. Fractions keep a range's zero exactly zero."""
    if ":" not in text:
        return [as_float(option, item) for item in text.split(",")]
    if len(parts := text.split(":")) != 3:
        raise click.UsageError(f"{option} takes a range as FIRST:LAST:COUNT, not {text!r}")
    first, last = (to_fraction(as_float(option, part)) for part in parts[:2])
    name = f"the count in {option}"
    number = as_number(name, parts[2])
    if number < 2 or number % 1:
        raise click.UsageError(
            f"{name} must be a whole number, at least 2, not {parts[2]}: "
            "FIRST:LAST:COUNT ends in the number of values, not in a step"
        )
    count = as_integer(name, number, maximum=_MOST_POINTS)
    return [float(first + (last - first) * k / (count - 1)) for k in range(count)]


def _lengths(text: str) -> list[int]:
    try:
        return [int(length) for length in text.split(",")]
    except ValueError:
        raise click.UsageError(
            f"--lengths takes whole numbers, as in 1,2,3, not {text!r}"
        ) from None
