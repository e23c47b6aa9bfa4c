"""`qham verify`."""

import click

import qham
from qham.cli.output import Report, format_options

_KEYS = (
    "section",
    "name",
    "setting",
    "residual",
    "tolerance",
    "passed",
    "verdict",
    "erratum",
    "erratum_number",
    "printed",
    "printed_residual",
    "error",
)


@click.command("verify", short_help="Check every quantitative claim of the paper.")
@click.option("--ell", type=int, default=2, help="The length of a rod.")
@click.option("--section", metavar="NUMBER", help="Only this section of the paper, as in 3 or 3.4.")
@format_options
def command(ell: int, section: str | None, as_json: bool, as_csv: bool) -> int:
    """Compute each claim of Schönherr and Schütz's paper by two independent routes.

    Where the paper is in error, the row shows that the mended form holds and the printed one
    fails. The exit status is 1 if a check fails.

    \b
    The whole paper, for dimers:
      qham verify

    \b
    The hidden SU(2) symmetry of rods of length 5:
      qham verify --ell 5 --section 5

    \b
    Every residual and tolerance, for a script:
      qham verify --json
    """
    result = qham.verify.run(ell, section=section)
    if as_json or as_csv:
        rows = [{key: getattr(claim, key) for key in _KEYS} for claim in result]
        Report(
            fields={"ell": result.ell, "passed": result.passed, "claims": rows},
            columns={key: [row[key] for row in rows] for key in _KEYS},
        ).show(as_json, as_csv)
        if not result.passed:
            click.echo(f"qham: error: {result.summary}", err=True)
    else:
        click.echo(result)
    return int(not result.passed)
