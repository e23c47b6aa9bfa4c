"""What commands print: a table, JSON or CSV, and a plot in a file."""

from __future__ import annotations

import csv
import functools
import io
import json
import logging
import math
import numbers
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qham.arguments import is_sequence, is_symbolic
from qham.errors import ArgumentError
from qham.runtime.files import replace_file
from qham.runtime.progress import announce
from qham.solvers import backend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOT_FORMATS = ("png", "pdf", "svg")
_WIDEST_PADDING = 40
_TITLE_WIDTH = 72


@dataclass(frozen=True)
class Report:
    """One result in each of its forms.

    `fields` is the JSON object. `columns` is the CSV, and by default also the `table` for a
    reader, which stands between the lines of `heading` and of `notes`. `draw` makes the plot on the
    axes it is given, under the lines of `title`, which are by default those of the heading.
    """

    fields: Mapping[str, Any]
    columns: Mapping[str, Iterable[Any]]
    heading: Sequence[str] = ()
    notes: Sequence[str] = ()
    draw: Callable[[Axes], object] | None = None
    title: Sequence[str] = ()
    table: Mapping[str, Iterable[Any]] | None = None

    def show(self, as_json: bool, as_csv: bool, plot: Path | None = None) -> None:
        """Print the form asked for, then save the plot, so that a failed plot loses no numbers."""
        if not backend.running.speaks:
            return
        if as_json:
            click.echo(json.dumps(_for_json(self.fields), allow_nan=False))
        elif as_csv:
            writer = csv.writer(sys.stdout, lineterminator="\n")
            writer.writerows([_for_csv(cell) for cell in row] for row in _rows(self.columns))
        else:
            parts = (self.heading, _aligned(_rows(self.table or self.columns)), self.notes)
            click.echo("\n\n".join("\n".join(part) for part in parts if part))
        if plot is not None and self.draw is not None:
            _save_plot(self.draw, self.title or self.heading, plot)


def shows_report(command: Callable[..., Report]) -> Callable[..., None]:
    """Add the format options, and show the command's report as they and any --plot ask."""

    @format_options
    @functools.wraps(command)
    def show(as_json: bool, as_csv: bool, plot: Path | None = None, **options: Any) -> None:
        command(**options).show(as_json, as_csv, plot)

    return show


def format_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --json and --csv, as the arguments `as_json` and `as_csv`, and -v."""
    command = click.option(
        "-v",
        "--verbose",
        is_flag=True,
        expose_value=False,
        callback=_show_log,
        help="Say on standard error which methods are tried, and the evidence for the answer.",
    )(command)
    for name, text in (("csv", "Print the table as CSV."), ("json", "Print one JSON object.")):
        option = click.option(
            f"--{name}", f"as_{name}", is_flag=True, callback=_one_form, help=text
        )
        command = option(command)
    return command


def plot_option(command: Callable[..., Report]) -> Callable[..., Report]:
    """Add --plot FILE to a command that `shows_report`."""
    return click.option(
        "--plot",
        type=click.Path(dir_okay=False, path_type=Path),
        callback=_check_plot_path,
        help="Save a plot as .png, .pdf or .svg.",
    )(command)


def format_value(value: Any) -> str:
    """A value for a reader: exact ones in full, floats to the ten digits that are promised."""
    if value is None:
        return ""
    inexact = isinstance(value, numbers.Complex) and not isinstance(value, numbers.Rational)
    return f"{value:.10g}" if inexact and not is_symbolic(value) else str(value)


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        announce(f"qham: {record.getMessage()}")


def _show_log(context: click.Context, option: click.Parameter, given: bool) -> None:
    if given:
        log, handler, root = logging.getLogger("qham"), _LogLines(), context.find_root()
        root.call_on_close(functools.partial(log.setLevel, log.level))
        root.call_on_close(functools.partial(log.removeHandler, handler))
        log.setLevel(logging.INFO)
        log.addHandler(handler)


def _one_form(context: click.Context, option: click.Parameter, given: bool) -> bool:
    if given and (context.params.get("as_json") or context.params.get("as_csv")):
        raise click.UsageError("give --json or --csv, not both")
    return given


def _check_plot_path(
    context: click.Context, option: click.Parameter, path: Path | None
) -> Path | None:
    """Refuse before the work starts. The endings also keep a plot off a data file."""
    if path is not None:
        if path.suffix.lower().lstrip(".") not in _PLOT_FORMATS:
            raise click.BadParameter(f"{path} must end in .png, .pdf or .svg")
        if not path.parent.is_dir():
            raise click.BadParameter(f"the folder {path.parent} does not exist")
    return path


def _save_plot(draw: Callable[[Axes], object], title: Sequence[str], path: Path) -> None:
    from matplotlib.figure import Figure

    from qham.plot.style import FIGURE_SIZE

    figure = Figure(figsize=FIGURE_SIZE, layout="constrained")
    draw(ax := figure.add_subplot())
    lines = (textwrap.fill(line, _TITLE_WIDTH, max_lines=2, placeholder=" …") for line in title)
    ax.set_title("\n".join(lines), fontsize="medium")
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix.lower().lstrip("."), dpi=150)
    try:
        replace_file(path, picture.getvalue())
    except OSError as error:
        raise ArgumentError(f"cannot write {path}: {error.strerror}") from None


def _rows(columns: Mapping[str, Iterable[Any]]) -> list[Sequence[Any]]:
    return [list(columns), *zip(*columns.values(), strict=True)]


def _aligned(rows: list[Sequence[Any]]) -> list[str]:
    cells = [[format_value(cell) for cell in row] for row in rows]
    # An exact value may have a million digits. It sticks out, and the other rows stay short.
    widths = [
        max((len(cell) for cell in column if len(cell) <= _WIDEST_PADDING), default=0)
        for column in zip(*cells, strict=True)
    ]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _for_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _for_json(item) for key, item in value.items()}
    if is_symbolic(value):
        return str(value)
    if is_sequence(value):
        return [_for_json(item) for item in value]
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float | str) else str(value)


def _for_csv(value: Any) -> Any:
    # A spreadsheet would run text that starts like a formula.
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
