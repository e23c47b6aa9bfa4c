import pytest

import qham
from qham.solvers.perron import newton


def test_a_far_off_estimate_needs_no_extra_digits(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_BALL_ENTRIES", 0)
    tracer = qham.LASEP(L=18, N=6, ell=2, p=0.7, q=0.3).tracer()
    tilts = [-100, 100, 4000]
    alone = [qham.scgf(tracer, s) for s in tilts]
    assert qham.scgf(tracer, tilts) == pytest.approx(alone, rel=1e-10)
