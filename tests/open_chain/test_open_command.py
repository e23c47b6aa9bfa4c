import csv
import io
import json
from fractions import Fraction

import pytest

from tests.reference import REFERENCE

ROW = REFERENCE["open"][1]
CURRENT = float(Fraction(ROW["current"]))
DENSITY = [float(Fraction(value)) for value in ROW["density"]]


@pytest.fixture
def gene(tmp_path):
    path = tmp_path / "gene.csv"
    path.write_text("Codon;Rate\nATG;2\nACT;1\nTTG;3\nGCT;0,5\nAAA;1\nTAA;2\n", encoding="utf-16")
    return path


def result_of(run, *arguments):
    status, output, errors = run("open", *arguments, "--json")
    assert (status, errors) == (0, "")
    return json.loads(output)


def test_json(run, gene):
    result = result_of(run, gene, "--ell", 2, "--entry", "1/2")
    assert (result["method"], result["error"]) == ("exact", pytest.approx(1e-10))
    assert result["current"] == pytest.approx(CURRENT, rel=1e-10)
    assert result["density"] == pytest.approx(DENSITY, rel=1e-10)


def test_the_table_says_the_method_and_the_error(run, gene, tmp_path):
    picture = tmp_path / "profile.png"
    status, output, _ = run("open", gene, "--ell", 2, "--entry", 0.5, "--plot", picture)
    assert status == 0 and picture.read_bytes().startswith(b"\x89PNG")
    for text in ("method: exact (21 states)", f"current: {CURRENT:.12g} +/- 2.1e-11", "error: 1"):
        assert text in output


def test_csv_from_standard_input(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("a b\n1.5 2\n1 1\n1 3\n1 .5\n1 1\n1 2"))
    _, output, _ = run("open", "-", "--column", "b", "--ell", 2, "--entry", 0.5, "--csv")
    rows = list(csv.DictReader(io.StringIO(output)))
    assert [float(row["density"]) for row in rows] == pytest.approx(DENSITY, rel=1e-10)


def test_the_other_methods(run, gene):
    options = (gene, "--ell", 2, "--entry", 0.05, "--method")
    exact = result_of(run, *options, "exact")["current"]
    for method in (["series", "--order", 3], ["simulate", "--seed", 1]):
        result = result_of(run, *options, *method)
        assert result["method"] == method[0]
        assert 0 < abs(result["current"] / exact - 1) < result["error"] < 0.05


def test_the_inverse_problem(run, gene):
    result = result_of(run, gene, "--ell", 2, "--density", sum(DENSITY) / 6)
    assert abs(result["entry"] - 0.5) < result["entry_error"] < 1e-8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "--entry, or --density"),
        (["--entry", 1, "--density", 0.1], "either"),
        (["--entry", "0,2"], "entry must be a finite number"),
        (["--entry", -1], "negative"),
        (["--entry", 1, "--ell", 0], "ell must be at least 1"),
        (["--entry", 1, "--column", 1], "line 2: 'ATG' is not a number"),
        (["--entry", 5, "--method", "series"], "too large for the series"),
        (["--density", 0.99], "levels off"),
    ],
)
def test_an_error_is_one_line(run, gene, options, message):
    status, output, errors = run("open", gene, *options)
    assert status != 0 and output == "" and errors.count("\n") == 1
    assert message in errors
