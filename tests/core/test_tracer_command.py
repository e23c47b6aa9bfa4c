import json
from fractions import Fraction

import pytest

import qham

MAIN_JOB = ["tracer", "-L", 12, "-N", 4, "--ell", 2, "-p", 0.7, "-q", 0.3]


def test_the_main_job(run):
    status, output, _ = run(*MAIN_JOB, "--exact")
    assert status == 0
    for expected in ("8/35", "74908527/491133125", "1/5", "generator", "no factor 1/2"):
        assert expected in output


def test_json_has_exact_values_as_strings(run):
    _, output, _ = run(
        "tracer", "-L", 15, "--lengths", "1,2,3,4", "-p", 2, "-q", "1/3", "--exact", "--json"
    )
    assert json.loads(output) == {
        "v": "25/24",
        "D": "47474785/104776896",
        "cumulants": ["25/24", "47474785/104776896"],
        "method": "generator",
        "states": 14,
        "v_infinite": "25/27",
    }


def test_csv_has_every_digit(run):
    rows = [line.split(",") for line in run(*MAIN_JOB, "--order", 3, "--csv")[1].splitlines()]
    assert [row[0] for row in rows] == ["quantity", "v", "D", "c3"]
    assert float(rows[2][1]) == pytest.approx(74908527 / 491133125, rel=1e-14)


def test_exact_csv_has_every_digit_of_the_decimals(run):
    header, _, row = (
        line.split(",") for line in run(*MAIN_JOB, "--exact", "--csv")[1].splitlines()
    )
    assert header[:3] == ["quantity", "value", "decimal"]
    assert float(row[2]) == pytest.approx(74908527 / 491133125, rel=3e-16, abs=0)


def test_a_huge_fraction_comes_last_and_widens_no_other_row(run):
    output = run("tracer", "-L", 400, "-N", 100, "--ell", 2, "-p", 0.7, "-q", 0.3, "--exact")[1]
    (wide,) = [line for line in output.splitlines() if len(line) > 80]
    name, decimal, fraction = wide.split()
    assert name == "D" and float(decimal) == pytest.approx(float(Fraction(fraction)), rel=1e-9)


def test_the_heading_shows_a_list_of_rates_as_one(run):
    output = run("tracer", "-L", 12, "-N", 2, "--ell", 2, "-p", "0,7", "-q", "0,3")[1]
    assert "p = [0, 7], q = [0, 3]" in output


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-L 7 -N 4 --ell 2", "do not fit"),
        ("-L 12.5 -N 4", "-L"),
        ("-L 12", "-N"),
        ("-L 12 -N 0", "N is 0"),
        ("-L 12 -N 4 -p -1", "p is a rate"),
        ("-L 12 -N 4 -q nan", "q must be"),
        ("-L 12 --lengths 1,x", "--lengths"),
        ("-L 12 -N 4 --json --csv", "not both"),
        ("-L 400 -N 100 --ell 2 --method generator", "states would need"),
    ],
)
def test_an_error_is_one_line_on_standard_error(run, arguments, cause):
    status, output, errors = run("tracer", *arguments.split())
    assert status != 0 and output == ""
    assert cause in errors and errors.count("\n") == 1


def test_version(run):
    assert run("--version")[:2] == (0, f"qham {qham.__version__}\n")
