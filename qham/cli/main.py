"""The entry point: finds the command, and turns every failure into a line or two."""

import atexit
import gc
import importlib
import io
import itertools
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

import qham
from qham.errors import QhamError
from qham.runtime import progress
from qham.solvers import backend

_COMMANDS = ("tracer", "scgf", "moments", "spectrum", "open", "hydro", "verify")


class _Commands(click.Group):
    """Each command is the `command` of the module that bears its name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return importlib.import_module(f"qham.cli.{name}").command if name in _COMMANDS else None


@click.group(
    cls=_Commands,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(qham.__version__, prog_name="qham", message="%(prog)s %(version)s")
@click.pass_context
def cli(context: click.Context) -> None:
    """Exact results on stochastic lattice gases.

    \b
    The velocity and diffusion constant of one of 4 dimers on a ring of 12 sites:
      qham tracer -L 12 -N 4 --ell 2 -p 0.7 -q 0.3 --exact

    Each command has examples of its own under `qham COMMAND --help`.
    """
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A legacy code page has no Greek letters.
            stream.reconfigure(errors="replace")
    # Exact results can be longer than Python prints by default.
    usual_digits = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    # Python's last search for garbage among Numba's objects is a quarter of a short command's time.
    atexit.register(gc.freeze)
    progress.set_mode("command")
    try:
        _start_ranks(sys.argv[1:] if arguments is None else arguments)
        with backend.running.together():
            status = cli.main(arguments, prog_name="qham", standalone_mode=False)
        sys.exit(status or 0)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort as error:
        # Click takes an EOFError for Ctrl-D at a prompt, and no command has a prompt.
        if isinstance(error.__cause__, EOFError):
            _fail_unexpectedly(error.__cause__)
        _fail("interrupted", 130)
    except QhamError as error:
        _fail(str(error), 2 if isinstance(error, ValueError) else 1)
    except MemoryError:
        _fail("out of memory; choose a smaller system", 1)
    except Exception as error:
        _fail_unexpectedly(error)
    finally:
        sys.set_int_max_str_digits(usual_digits)


def _start_ranks(words: Sequence[str]) -> None:
    """Start MPI before the options are parsed, so that even a mistyped one is reported once."""
    if "--backend=petsc" in words or ("--backend", "petsc") in itertools.pairwise(words):
        from qham.solvers.distributed.backend import started

        started()


def _fail_unexpectedly(error: Exception) -> NoReturn:
    if os.environ.get("QHAM_DEBUG"):
        raise error
    _fail(f"unexpected {type(error).__name__}: {error} (QHAM_DEBUG=1 shows where)", 1)


def _fail(message: str, status: int) -> NoReturn:
    line = f"qham: error: {' '.join(message.split())}"
    sys.exit(backend.running.last_words(lambda: click.echo(line, err=True), status))
