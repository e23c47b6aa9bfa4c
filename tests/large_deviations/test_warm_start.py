import pytest

import qham
from qham.runtime.progress import Progress
from qham.solvers.perron import eigenvalue


def test_a_far_off_estimate_needs_no_extra_digits(monkeypatch):
    monkeypatch.setattr(eigenvalue, "_MOST_BALL_ENTRIES", 0)
    tracer = qham.LASEP(L=18, N=6, ell=2, p=0.7, q=0.3).tracer()
    tilts = [-100, 100, 4000]
    alone = [qham.scgf(tracer, s) for s in tilts]
    assert qham.scgf(tracer, tilts) == pytest.approx(alone, rel=1e-10)


def test_a_sweep_takes_fewer_steps_than_its_points_alone(monkeypatch):
    tracer, tilts, steps = qham.LASEP(L=24, N=8, ell=2, p=0.7, q=0.3).tracer(), range(10, 25), []
    advance = Progress.advance
    monkeypatch.setattr(
        Progress, "advance", lambda self, *a: (steps.append(self.label), advance(self, *a))
    )

    def newton_steps(s):
        steps.clear()
        qham.scgf(tracer, s)
        return sum(label.startswith("λ(") and label != "λ(s)" for label in steps)

    alone = sum(newton_steps(tenths / 10) for tenths in tilts)
    assert newton_steps([tenths / 10 for tenths in tilts]) < 0.7 * alone
