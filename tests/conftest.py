import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from qham.cli.main import main
from qham.runtime import progress

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "qham",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("qham")


@pytest.fixture
def run(capsys):
    """Run the command line in this process, and return its status, output and error text."""

    def run_command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        progress.set_mode("watched")
        output, errors = capsys.readouterr()
        lines = [line for line in errors.splitlines(keepends=True) if "compiling" not in line]
        return stop.value.code, output, "".join(lines)

    return run_command


@pytest.fixture
def published():
    """The folder of TASEPy's data files, which are not part of this project."""
    return Path(os.environ["QHAM_PUBLISHED_DATA"])
