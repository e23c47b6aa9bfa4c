import json
import math

import pytest
from matplotlib.figure import Figure

import qham
from tests.reference import REFERENCE

RING = ("scgf", "-L", 12, "-N", 4, "--ell", 2)


def test_json_holds_the_values_and_their_bounds(run):
    status, output, _ = run(*RING, "-p", 0.7, "-q", 0.3, "-s", "-2,0.3", "--json")
    result = json.loads(output)
    assert (status, result["s"], result["states"]) == (0, [-2, 0.3], 10)
    assert result["scgf"] == pytest.approx([r["scgf"] for r in REFERENCE["tracer_scgf"][:2]], 1e-10)
    assert result["lower"][0] <= result["scgf"][0] <= result["upper"][0]


def test_a_range_passes_through_zero_exactly(run, tmp_path):
    _, output, _ = run(*RING, "-s", "-0.3:0.6:4", "--csv", "--plot", tmp_path / "scgf.png")
    assert output.splitlines()[:3:2] == ["s,scgf,lower,upper", "0.0,0.0,0.0,0.0"]
    assert (tmp_path / "scgf.png").read_bytes().startswith(b"\x89PNG")


def test_the_rate_function(run, tmp_path):
    arguments = *RING, "--counter", "activity", "-j", "-1,0"
    assert json.loads(run(*arguments, "--json")[1])["rate_function"] == [None, 1]
    assert "-1  inf" in run(*arguments, "--plot", tmp_path / "rate.svg")[1]


@pytest.mark.parametrize(
    "arguments, message",
    [
        (("-s", "1:2"), "FIRST:LAST:COUNT"),
        (("-s", "1:2:1"), "at least 2"),
        (("-s", "1:2:1e9"), "at most"),
        (("-s", "big"), "-s must be a finite number"),
        (("-s", 1, "-j", 1), "not both"),
        (("--initial", "A0"), "initial is no configuration"),
    ],
)
def test_bad_options(run, arguments, message):
    status, output, errors = run(*RING, *arguments)
    assert (status, output) == (2, "") and message in errors


def test_the_plots_sort_their_points_and_shade_what_cannot_happen():
    ax = qham.plot.rate_function([1, -1, 0], [0.5, math.inf, 1], ax=Figure().add_subplot())
    assert ax.lines[0].get_xdata().tolist() == [-1, 0, 1]
    assert len(ax.patches) == 1
    assert ax.get_xlim()[0] <= -1
    with pytest.raises(qham.ArgumentError, match="one number for each"):
        qham.plot.scgf([1, 2], [1])


def test_a_step_in_place_of_a_count_is_explained(run):
    status, _, errors = run("scgf", "-L", 6, "-N", 2, "-s", "-2:2:0.5")
    assert status == 2 and "not 0.5" in errors and "not in a step" in errors
