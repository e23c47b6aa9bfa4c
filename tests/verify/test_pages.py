"""docs/paper.md and docs/errata.md keep up with the code."""

import functools
import re
from pathlib import Path

import qham
from qham.verify.runner import all_checks

DOCS = Path(__file__).parents[2] / "docs"


def test_every_name_in_the_table_of_results_exists():
    page = (DOCS / "paper.md").read_text(encoding="utf-8")
    rows = [line for line in page.splitlines() if re.match(r"\| \d", line)]
    owners = {
        "qham": qham,
        "theory": qham.theory,
        "algebra": qham.algebra,
        "model": (model := qham.LASEP(L=6, N=2, ell=2)),
        "x": model.tracer(),
        "H": model.tracer().extended_hamiltonian(1),
        "z": qham.algebra.ZeroRangeSpace(2),
        "space": qham.algebra.TwoSpeciesSpace(2),
    }
    assert {check.section for check in all_checks()} <= {row.split()[1] for row in rows}
    for row in rows:
        names = re.findall(r"`([\w.]+)[^`]*`", row)
        assert names, row
        for owner, *path in (name.split(".") for name in names):
            functools.reduce(getattr, path, owners[owner])


def test_every_erratum_has_its_entry():
    page = (DOCS / "errata.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| (\d+) \| ([\d., ]+) \|", page, flags=re.MULTILINE)
    documented = {(int(n), section) for n, sections in listed for section in sections.split(", ")}
    assert documented == {(c.erratum.number, c.section) for c in all_checks() if c.erratum}
