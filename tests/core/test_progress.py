import io
import os
import signal
import subprocess
import sys
import threading

import pytest

import qham
from qham.runtime import progress
from qham.runtime.progress import Progress
from qham.solvers.stationary import residuals

# No test waits this long unless it is about to fail.
PATIENCE = 60


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def shows(self, text):
        with self.changed:
            return self.changed.wait_for(lambda: text in self.getvalue(), PATIENCE)

    def last_line(self):
        return self.getvalue().rstrip("\r").rpartition("\r")[2]


class Notebook(Terminal):
    __module__ = "ipykernel.iostream"

    def isatty(self):
        return False


@pytest.fixture
def watch(monkeypatch):
    def replace_stderr(stream, delay=0.01):
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(progress, "_DELAY_SECONDS", delay)
        monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0.01)
        return stream

    return replace_stderr


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_one_long_step_of_a_call_shows_and_is_erased(watch, monkeypatch, kind):
    screen, residual = watch(kind()), residuals.series_residual

    def long_step(*arguments):
        assert screen.shows("transport 00:")
        return residual(*arguments)

    monkeypatch.setattr(residuals, "series_residual", long_step)
    qham.transport(qham.LASEP(L=8, N=4).tracer())
    assert screen.last_line().isspace()


def test_a_short_piece_shows_on_the_clock_of_the_whole_job(watch):
    screen = watch(Terminal())
    with Progress("job"):
        assert screen.shows("job 00:")
        watch(screen, delay=10 * PATIENCE)
        with Progress("piece", total=4) as piece:
            piece.advance(3)
            assert screen.shows("piece:  75%")


def test_quick_work_shows_nothing(watch):
    screen = watch(Terminal(), delay=PATIENCE)
    with Progress("job") as job:
        job.advance()
    assert screen.getvalue() == ""


def test_a_log_gets_no_bar(watch):
    watch(io.StringIO(), delay=0)
    with Progress("job"):
        assert progress._line is None


def test_a_suspended_generator_does_not_keep_the_line(watch):
    def steps():
        with Progress("steps"):
            yield

    watch(Terminal())
    with Progress("job"):
        next(suspended := steps())
    assert progress._line is None
    suspended.close()


@pytest.fixture
def children_hear_ctrl_c():
    # A shell starts background jobs with SIGINT ignored, and their children inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.slow
@pytest.mark.usefixtures("children_hear_ctrl_c")
@pytest.mark.skipif(sys.platform != "linux", reason="needs a pseudo-terminal")
def test_a_long_command_shows_progress_and_stops_on_ctrl_c():
    words = ["-m", "qham", "hydro", "--left", "0.9", "--right", "0.1", "-t", "1e5", "--simulate"]
    screen, stderr = os.openpty()
    with subprocess.Popen([sys.executable, *words], stdout=subprocess.PIPE, stderr=stderr) as job:
        os.close(stderr)
        try:
            shown = b""
            while b"simulation:" not in shown:
                shown += os.read(screen, 1000)
            job.send_signal(signal.SIGINT)
            assert job.wait(PATIENCE) == 130 and job.stdout.read() == b""
            assert b"qham: error: interrupted" in os.read(screen, 10_000)
        finally:
            job.kill()
            os.close(screen)
