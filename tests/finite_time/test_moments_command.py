import csv
import json

import pytest

from tests.reference import REFERENCE

RING = ("moments", "-L", 12, "-N", 4, "--ell", 2, "-p", 0.7, "-q", 0.3)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_json(run, order):
    row = REFERENCE["tracer_moments"][2]
    status, output, _ = run(*RING, "-t", 2, "--order", order, "--initial", row["start"], "--json")
    assert status == 0
    assert json.loads(output)["moments"] == [pytest.approx(row["moments"][:order], rel=1e-10)]


def test_csv_and_plot(run, tmp_path):
    picture = tmp_path / "D.svg"
    _, output, _ = run(*RING, "-t", "1e-3:1e3:3", "--log", "--csv", "--plot", picture)
    rows = list(csv.DictReader(output.splitlines()))
    assert [float(row["t"]) for row in rows] == pytest.approx([1e-3, 1, 1e3])
    assert float(rows[-1]["D"]) == pytest.approx(74908527 / 491133125, rel=1e-10)
    assert "memory" in picture.read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("-t", -1), "must not be negative"),
        (("-t", "1,x"), "-t must be"),
        (("-t", "0:1:5", "--log"), "positive times"),
        (("--order", 0), "--order must be at least 1"),
        (("--initial", "AAA"), "no configuration"),
    ],
)
def test_errors(run, options, message):
    status, output, errors = run(*RING, *options)
    assert (status, output) == (2, "") and message in errors and errors.count("\n") == 1
