"""`qham hydro`: the density profile that grows from a step."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import click

import qham
from qham.cli.output import Report, plot_option, shows_report
from qham.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS = 500
_MOST_ROWS = 25
# The solver's cells are halved until the profile changes by this share of the step, or the work
# passes this many cell updates.
_TOLERANCE = 2e-4
_ENOUGH_UPDATES = 4e7
# On cells too wide for diffusion, the error at the edge of a fan falls as the root of their width.
# All further halvings then change the profile by 1/(√2 − 1) = 2.4 times as much as the last.
# Twice that covers cells on which this law has yet to set in.
_UNRESOLVED_FACTOR = 5
_WIDEST_WINDOW = 1e100


@click.command()
@click.option("--ell", metavar="LENGTH", default="1", help="A rod's (mean) length.")
@click.option("-p", metavar="RATE", default="1", help="The rate to the right.")
@click.option("-q", metavar="RATE", default="0", help="The rate to the left.")
@click.option("--left", metavar="DENSITY", required=True, help="Rods per site at x < 0.")
@click.option("--right", metavar="DENSITY", required=True, help="Rods per site at x > 0.")
@click.option("-t", metavar="TIME", required=True, help="The time.")
@click.option("--euler", is_flag=True, help="Drop the diffusive term: the exact shock or fan.")
@click.option("--simulate", is_flag=True, help="Add a Monte Carlo simulation of the rods.")
@click.option(
    "--runs",
    type=int,
    help="The simulation's runs.  [default: a few seconds' worth, and at least 8]",
)
@click.option("--seed", type=int, default=0, help="The simulation's seed.")
@shows_report
@plot_option
def command(euler: bool, simulate: bool, runs: int | None, seed: int, **numbers: str) -> Report:
    """The density profile that grows from a step at x = 0.

    Lengths are in sites, densities lie between 0 and 1/ell, and the window is wide enough that no
    wave reaches its ends. Each density is the mean over a cell centred on x.

    \b
    A fan of trimers, with a simulation beside it:
      qham hydro --ell 3 --left 0.3 --right 0.05 -t 100 --simulate --plot fan.png
    A shock on the Euler scale:
      qham hydro --ell 3 --left 0.05 --right 0.3 -t 100 --euler
    Diffusion out of a full half-line:
      qham hydro --ell 2 -p 1 -q 1 --left 1/2 --right 0 -t 1000 --csv
    """
    import numpy as np

    from qham.theory.values import checked_floats

    if runs is not None and not simulate:
        raise click.UsageError("--runs is for a simulation; add --simulate")
    step = checked_floats(
        **{name: numbers[name] for name in ("t", "left", "right", "ell", "p", "q")}
    )
    cells, width = _window(step, whole_sites=simulate)
    x = np.array([float(f"{(cell + 0.5) * width:.12g}") for cell in cells])
    if euler:
        # The rates go on as they were typed, so that p − q keeps its digits.
        typed: list[Any] = [*step[:4], numbers["p"], numbers["q"]]
        density, error = qham.theory.step_solution(x, *typed, cell_width=width), None
        method, accuracy = "exact", "The exact solution without the diffusive term."
    else:
        density, error = _solved(x, width, step)
        method = "finite volumes"
        accuracy = (
            f"Finite volumes; estimated error {error:.0e}, from the change on doubling their width."
        )
    fields: dict[str, Any] = {"x": x, "density": density, "method": method, "error": error}
    notes = [_waves(*step[1:]), accuracy]
    if simulate:
        from qham.analysis.simulation.step import simulate_step

        window = range(cells.start * int(width), cells.stop * int(width), int(width))
        seen, runs = simulate_step(window, *step, runs=runs, seed=seed)
        fields |= {"simulated": seen.value, "simulated_error": seen.error, "runs": runs}
        notes.append(f"Simulated from evenly spaced rods; standard errors of {runs} runs.")

    shown = [name for name in ("x", "density", "simulated", "simulated_error") if name in fields]
    rows = _telling_rows(density)
    notes.append(f"{len(rows)} of {len(x)} cells of width {width:g}; --csv prints them all.")
    heading = "Rods of length {ell}, p = {p}, q = {q}: from density {left} | {right}, at t = {t}"
    return Report(
        fields=fields,
        columns={name: fields[name] for name in shown},
        table={name: fields[name][rows].round(6) for name in shown},
        heading=[heading.format(**numbers)],
        notes=notes,
        draw=lambda ax: _draw(ax, fields),
    )


def _window(step: list[float], whole_sites: bool) -> tuple[range, float]:
    """The cells' numbers, and their width: 1, 2 or 5 times a power of ten."""
    from qham.theory.waves import step_reach

    backward, forward = step_reach(*step)
    if not forward - backward < _WIDEST_WINDOW:
        raise ArgumentError("the waves would travel too far for floats; choose a shorter time t")
    least = max((forward - backward) / _MOST_CELLS, float(whole_sites))
    decade = 10.0 ** math.floor(math.log10(least))
    width = next(digit * decade for digit in (1, 2, 5, 10) if digit * decade >= least)
    return range(math.floor(backward / width), math.ceil(forward / width)), width


def _solved(x: Any, width: float, step: list[float]) -> tuple[Any, float]:
    """The solver's profile, and an estimate of its error from one on cells twice as wide."""
    import numpy as np

    t, left, right, *model = step

    def solve(parts: int) -> tuple[Any, int]:
        fine = (x[:, None] + width * ((np.arange(parts) + 0.5) / parts - 0.5)).ravel()
        start = np.where(fine < 0, left, right)
        solution = qham.theory.solve_hydrodynamics(start, t, *model, x=fine, boundary="fixed")
        means = solution.density.reshape(-1, parts).mean(axis=1)
        return means.clip(min(left, right), max(left, right)), max(solution.steps, 100) * len(fine)

    aim = _TOLERANCE * abs(right - left)
    density, _ = solve(2)
    for halvings in itertools.count(2):
        coarser, (density, updates) = density, solve(2**halvings)
        change = np.abs(density - coarser).max()
        if change <= aim or updates > _ENOUGH_UPDATES:
            break
    _, p, q = model
    resolved = abs(p - q) * width / 2 ** (halvings - 1) <= p + q
    # Wide cells may also agree in missing the tail of a shock, so a tiny change proves nothing.
    return density, change if resolved else _UNRESOLVED_FACTOR * max(change, aim)


def _telling_rows(density: Any) -> Any:
    """Rows spaced evenly along the curve, so that a narrow shock gets its share."""
    import numpy as np

    along = np.linspace(0, 1, len(density)) + abs(density - density[0]) / (np.ptp(density) or 1)
    return np.unique(np.abs(along - np.linspace(0, along[-1], _MOST_ROWS)[:, None]).argmin(axis=1))


def _waves(left: float, right: float, ell: float, p: float, q: float) -> str:
    if left == right or p == q:
        return "The density is uniform." if left == right else "Without a bias, no wave travels."
    if (p - q) * (right - left) > 0:
        return f"A shock at speed {qham.theory.shock_speed(left, right, ell, p, q):z.6g}."
    rear, front = qham.theory.wave_speed([left, right], ell, p, q)
    return f"A fan between the speeds {rear:z.6g} and {front:z.6g}."


def _draw(ax: Axes, fields: dict[str, Any]) -> None:
    from qham.plot.hydrodynamics import measured_points

    label = "Euler scale" if fields["error"] is None else "hydrodynamic equation"
    labels = {"xlabel": "position x", "ylabel": "density ρ"}
    qham.plot.curve(fields["x"], fields["density"], ax=ax, label=label, zorder=3, **labels)
    if "simulated" in fields:
        measured_points(
            ax, fields["x"], fields["simulated"], fields["simulated_error"], label="simulation"
        )
        ax.legend(frameon=False)
