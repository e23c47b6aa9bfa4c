"""Values from an independent enumeration in rational or 600-bit arithmetic."""

import json
from pathlib import Path

import qham

REFERENCE = json.loads(Path(__file__).with_suffix(".json").read_text())


def ring_of(row):
    return qham.LASEP(L=row["L"], lengths=row["lengths"], p=row["p"], q=row["q"])
