"""The cache of kernels, in a small install of its own: qham's runtime, a kernel and its helper."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qham

HELPER = """
from qham.runtime.kernels import inlined

@inlined
def scale(x):
    return {} * x
"""
KERNEL = """
from qham.helper import scale
from qham.runtime.kernels import kernel

@kernel
def scaled(x):
    return scale(x)
"""
JOB = """
from qham.job import scaled
{before}
print(*(scaled(x) for x in {values}), "compiled", sum(scaled.stats.cache_misses.values()))
"""


class Install:
    def __init__(self, folder):
        self.folder, self.package = folder, folder / "qham"
        source = Path(qham.__file__).parent
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(source / "runtime", self.package / "runtime", ignore=ignored)
        (self.package / "__init__.py").touch()
        (self.package / "job.py").write_text(KERNEL)
        self.set_factor(2)

    def set_factor(self, factor):
        """As an upgrade may: only the helper changes, and not even in its size or its date."""
        (helper := self.package / "helper.py").write_text(HELPER.format(factor))
        os.utime(helper, (1e9, 1e9))

    def start(self, values=(5,), before=""):
        command = [sys.executable, "-B", "-c", JOB.format(values=values, before=before)]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, cwd=self.folder, env=environment, **pipes)

    def run(self, values=(5,), before=""):
        return self.start(values, before).communicate()[0].strip()

    def entries(self):
        return sorted(self.package.glob("__pycache__/*"))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_an_upgrade_in_place_gets_the_new_kernel_and_leaves_no_old_one(install):
    assert install.run() == "10 compiled 1"
    entries = install.entries()
    install.set_factor(3)
    assert install.run() == "15 compiled 1"
    assert install.run() == "15 compiled 0"
    assert install.entries() == entries != []


@pytest.mark.slow
def test_a_damaged_or_misplaced_entry_is_a_miss_and_is_mended(install):
    values = (5, 0.5, 1j, True)
    assert install.run(values) == "10 1.0 2j 2 compiled 4"
    empty, cut, flipped, misplaced = install.entries()
    misplaced.write_bytes(empty.read_bytes())
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:1000])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    assert install.run(values) == "10 1.0 2j 2 compiled 4"
    assert install.run(values) == "10 1.0 2j 2 compiled 0"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_a_full_disk_is_a_miss_and_leaves_no_part_of_a_file(install):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert install.run(before=full) == "10 compiled 1"
    assert install.entries() == []


@pytest.mark.slow
def test_a_newer_numba_gets_the_same_cache(install):
    newer = "import qham.runtime.kernel_cache as cache; cache._NEWEST_NUMBA_CHECKED = (0, 1)"
    assert [install.run(before=newer) for _ in range(2)] == ["10 compiled 1", "10 compiled 0"]
    install.set_factor(3)
    assert install.run(before=newer) == "15 compiled 1"


@pytest.mark.slow
def test_a_process_that_lives_through_an_upgrade_saves_nothing(install):
    old = install.start(before="print(flush=True); input()")
    old.stdout.readline()
    install.set_factor(3)
    assert old.communicate("\n")[0].strip() == "10 compiled 1"
    assert install.entries() == []


@pytest.mark.slow
def test_processes_that_fill_one_cache_keep_their_entries_apart(install):
    values = (5, 0.5, 1j, True)
    jobs = [install.start(values[k:] + values[:k], "print(flush=True); input()") for k in range(4)]
    for job in jobs:
        job.stdout.readline()
    for job in jobs:
        print(file=job.stdin, flush=True)
    for job in jobs:
        assert set(job.communicate()[0].split()) >= {"10", "1.0", "2j", "2"}
    assert install.run(values) == "10 1.0 2j 2 compiled 0"
    assert len(install.entries()) == len(values)
