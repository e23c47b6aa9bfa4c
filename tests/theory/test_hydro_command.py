import json

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.special import ndtr

import qham
from qham import theory
from tests.theory.test_hydrodynamics import cole_hopf, viscous_step


def hydro(run, left, right, ell, p, q, t, *flags):
    options = ("--left", left, "--right", right, "--ell", ell, "-p", p, "-q", q, "-t", t)
    status, output, errors = run("hydro", *options, "--json", *flags)
    assert (status, errors) == (0, "")
    return {key: np.array(value) for key, value in json.loads(output).items()}


@pytest.mark.parametrize("step", [(0.3, 0.05, 3, 1, 0), (0.3, 0.05, 3, 0.2, 0.7)])
def test_the_profile_is_within_its_stated_error(run, step):
    found = hydro(run, *step, 100)
    x, width = found["x"], found["x"][1] - found["x"][0]
    within = width * (np.arange(50) - 24.5) / 50
    exact = viscous_step(x[:, None] + within, 100, *step).mean(axis=1)
    assert np.abs(found["density"] - exact).max() < found["error"] < 1e-4
    np.testing.assert_allclose(found["density"][[0, -1]], step[:2], atol=1e-10)


@pytest.mark.slow
@settings(max_examples=20, suppress_health_check=list(HealthCheck))
@given(
    st.lists(st.integers(0, 20), min_size=2, max_size=2, unique=True),
    st.integers(1, 6),
    st.sampled_from([0, 0.5, 0.9, 2]),
    st.integers(0, 8),
)
@example([0, 2], 10, 0, 6)
@example([5.444816342634142, 20], 30, 0.5, np.log10(85700.246))
def test_the_estimated_error_covers_the_real_one(run, coverages, ell, q, power):
    step, t = (*(coverage / 20 / ell for coverage in coverages), ell, 1, q), 10.0**power
    found = hydro(run, *step, t)
    x, width = found["x"], found["x"][1] - found["x"][0]
    edges = np.append(x - width / 2, x[-1] + width / 2)
    places, rods, _ = cole_hopf(np.abs(edges).max() + abs(1 - q) * t, t, *step)
    exact = np.diff(np.interp(edges, places, rods)) / width
    assert np.abs(found["density"] - exact).max() < found["error"]


def test_without_bias_monomers_follow_the_heat_equation(run):
    found = hydro(run, 1, 0, 1, 1, 1, 100)
    np.testing.assert_allclose(found["density"], ndtr(-found["x"] / np.sqrt(200)), atol=1e-4)


@pytest.mark.parametrize("t", [0, 100, 1e9])
@pytest.mark.parametrize("densities", [(0.3, 0.05), (0.05, 0.3), (1 / 3, 0), (0.1, 0.1)])
def test_the_euler_profile_gains_the_mass_that_flows_in(run, densities, t):
    found = hydro(run, *densities, 3, 1, 0, t, "--euler")
    x, density = found["x"], found["density"]
    gained = (density - np.where(x < 0, *densities)).sum() * (x[1] - x[0])
    inflow = -np.diff(theory.current(densities, 3))[0] * t
    assert gained == pytest.approx(inflow, abs=1e-12 * (t + 1))
    np.testing.assert_allclose(density[[0, -1]], densities, atol=1e-15)


@pytest.mark.parametrize("step", [(0.9, 0.1, 1, 1, 1), (0, 0, 2, 1, 0), (0.5, 0.5, 2, 1, 0)])
def test_the_simulation_lies_on_the_same_cells(run, step):
    """For these steps the mean density obeys the equation at every time."""
    found = hydro(run, *step, 30, "--simulate", "--runs", 400)
    assert (np.abs(found["simulated"] - found["density"]) <= 5 * found["simulated_error"]).all()


def test_table_csv_and_plot(run, tmp_path):
    step = ("hydro", "--left", "1/10", "--right", "0.5", "-t", 10, "--euler")
    status, output, _ = run(*step, "--simulate", "--runs", 4, "--plot", tmp_path / "step.svg")
    assert status == 0
    assert "A shock at speed 0.4." in output
    assert len(output.splitlines()) < 40
    assert "<svg" in (tmp_path / "step.svg").read_text()
    rows = run(*step, "--csv")[1].splitlines()
    assert rows[0] == "x,density"
    assert len(rows) > 200


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--left", 0.4, "--ell", 3), "left counts rods per site"),
        (("--right", -0.1), "right counts rods per site"),
        (("--left", "nan"), "left must be a finite number"),
        (("-t", -1), "t must not be negative"),
        (("-t", 1e308, "-p", 1e10), "shorter time"),
        (("-t", 1e15, "--euler", "--simulate"), "shorter time"),
        (("--ell", 0), "ell is the length"),
        (("--runs", 5), "add --simulate"),
        (("--runs", 0, "--simulate"), "runs must be at least 1"),
    ],
)
def test_bad_input(run, options, message):
    status, output, errors = run("hydro", "--left", 0.1, "--right", 0.2, "-t", 1, *options)
    assert status != 0
    assert output == ""
    assert message in errors


def test_plots_draw_the_numbers_they_are_given():
    def new():
        return Figure().add_subplot()

    solution = theory.solve_hydrodynamics([0.5, 0, 0, 0], [0, 1], ell=2)
    seen = qham.simulate(qham.LASEP(L=6, N=2), [0, 1], runs=1)
    for result, density in ((solution, solution.density), (seen, seen.density.value)):
        np.testing.assert_array_equal(
            qham.plot.space_time(result, ax=new()).collections[0].get_array(), density
        )
        lines = qham.plot.density_profile(result, ax=new()).lines
        np.testing.assert_array_equal([line.get_ydata() for line in lines], density)
    (line,) = qham.plot.current_density(4, ax=new()).lines
    assert line.get_ydata().max() == pytest.approx(1 / 9, rel=1e-4)
    picture = qham.plot.phase_diagram(1, quantity="density", ax=new()).images[0].get_array()
    assert picture[-1, 0] < 0.01 < 0.99 < picture[0, -1]
    with pytest.raises(qham.ArgumentError, match="two or more times"):
        qham.plot.space_time(theory.solve_hydrodynamics([0, 1], 1))
