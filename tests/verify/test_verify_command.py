import csv
import json

import pytest

import qham
from qham.verify import runner


def test_json_has_a_row_for_each_claim(run):
    status, output, errors = run("verify", "--ell", 3, "--section", 2, "--json")
    report = json.loads(output)
    assert (status, errors, report["ell"], report["passed"]) == (0, "", 3, True)
    keys = ("name", "passed", "residual", "erratum")
    expected = [[getattr(claim, key) for key in keys] for claim in qham.verify.run(3, section=2)]
    assert [[claim[key] for key in keys] for claim in report["claims"]] == expected
    assert {claim["erratum"] for claim in report["claims"]} == {True, False}


def test_csv_has_the_columns_of_the_json(run):
    rows = list(csv.DictReader(run("verify", "--section", 2.2, "--csv")[1].splitlines()))
    claims = json.loads(run("verify", "--section", 2.2, "--json")[1])["claims"]
    assert list(rows[0]) == list(claims[0])
    assert [row["name"] for row in rows] == [claim["name"] for claim in claims]


def test_the_table_shows_the_printed_form_under_the_mended_one(run):
    status, output, _ = run("verify", "--section", 2.3)
    lines = [" ".join(line.split()) for line in output.splitlines()]
    row = lines.index("2.3 a ring has Z_N = (L/K) C(K, N) states L=12 N=4 ℓ=2 0 holds")
    assert lines[row + 1] == "printed: C(K, N) 35 fails: erratum 1"
    assert (status, lines[-1]) == (0, "9 checks passed for ℓ = 2, and 1 erratum was confirmed.")


@pytest.mark.parametrize("form", [[], ["--json"], ["--csv"]])
def test_a_check_that_raises_is_a_failed_row_and_the_others_go_on(run, monkeypatch, form):
    def broken(self, exact=False):
        raise RuntimeError("no\nmatrix")

    monkeypatch.setattr(qham.LASEP, "hamiltonian", broken)
    status, output, errors = run("verify", "--section", 2.2, *form)
    assert status == 1
    assert "RuntimeError: no matrix" in output and "1 of 4 checks FAILED" in output + errors
    if form == ["--json"]:
        first, *others = json.loads(output)["claims"]
        assert (first["passed"], first["residual"]) == (False, None)
        assert all(claim["passed"] for claim in others)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--ell", runner.LONGEST_ROD + 1], f"choose ell from 1 to {runner.LONGEST_ROD}"),
        (["--ell", 0], "ell must be at least 1"),
        (["--section", "SU2"], "section must be one of"),
    ],
)
def test_bad_input(run, arguments, message):
    status, output, errors = run("verify", *arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
