"""The examples in docs/clusters.md print what the page shows."""

import re
from pathlib import Path

import pytest

from tests.mpi import launch

pytestmark = pytest.mark.mpi

PAGE = (Path(__file__).parents[2] / "docs/clusters.md").read_text(encoding="utf-8")


def example(program):
    """The number of ranks, the arguments and the output."""
    pattern = rf"```text\n\$ mpiexec -n (\d+) {program} (.*?)\n(.*?)```"
    return re.search(pattern, PAGE, re.DOTALL).groups()


def test_the_command():
    ranks, arguments, shown = example("qham")
    assert launch.python(ranks, "-m", "qham", *arguments.split()) == (0, shown, "")


def test_the_script():
    ranks, _, shown = example("python")
    (script,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    assert launch.python(ranks, "-c", script) == (0, shown, "")
