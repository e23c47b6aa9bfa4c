import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qham
from qham.cli.output import Report
from qham.runtime import memory, threads


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_the_digits_do_not_depend_on_the_number_of_threads(monkeypatch):
    monkeypatch.setattr(threads, "_VECTOR_SPAN", 500)
    results = []
    for count in (1, 2, 5):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        rods = qham.LASEP(L=15, N=7, p=[1, 2, 1, 3, 1, 1, 2], q=0.3)
        results.append((qham.cumulants(rods.tracer(), 3), qham.stationary(rods.tracer()).tolist()))
    assert results[0] == results[1] == results[2]


def test_a_failure_on_one_thread_stops_the_others(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    started, failed = [], threading.Event()

    def work(item):
        started.append(item)
        if item == 1:
            failed.set()
            raise KeyboardInterrupt
        failed.wait()

    with pytest.raises(KeyboardInterrupt):
        threads.in_threads(work, range(10**7))
    assert len(started) < 10**6


@pytest.mark.parametrize(("cached", "free"), [(0, "200 MB"), (40_000_000, "280 MB")])
@pytest.mark.parametrize(
    ("membership", "folder", "names", "prefix"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current"), ""),
        (
            "4:memory:/job",
            "memory/job",
            ("memory.limit_in_bytes", "memory.usage_in_bytes"),
            "total_",
        ),
    ],
)
def test_a_containers_cap_is_respected_and_its_page_cache_is_free(
    tmp_path, monkeypatch, membership, folder, names, prefix, cached, free
):
    for name in ("self", folder):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "self/cgroup").write_text(membership)
    for name, value in zip(names, (300_000_000, 100_000_000), strict=True):
        (tmp_path / folder / name).write_text(f"{value}\n")
    counts = {"active_file": cached, "inactive_file": cached, "shmem": 15_000_000}
    lines = (f"{prefix}{name} {count}\n" for name, count in counts.items())
    (tmp_path / folder / "memory.stat").write_text("".join(lines))
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    with pytest.raises(qham.TooLargeError, match=f"but {free} is free"):
        qham.cumulants(qham.LASEP(L=30, N=15).tracer())


def test_a_share_of_the_memory_binds_only_the_thread_that_takes_it(monkeypatch):
    monkeypatch.setattr(memory, "_free_on_machine", lambda: 8000)
    with memory.shared_among(4), ThreadPoolExecutor(1) as other:
        assert memory.available_memory() == 2000
        assert other.submit(memory.available_memory).result() == 8000
    assert memory.available_memory() == 8000


def test_helpers_treat_float_errors_as_their_caller_does(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    both = threading.Barrier(2, timeout=60)

    def work(item):
        both.wait()
        return np.geterr()["over"]

    with np.errstate(over="ignore"):
        assert threads.in_threads(work, range(2)) == ["ignore"] * 2


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [(EOFError, 1, "unexpected EOFError"), (KeyboardInterrupt, 130, "interrupted")],
)
def test_only_ctrl_c_is_called_an_interruption(run, monkeypatch, error, status, words):
    def fail(*_):
        raise error

    monkeypatch.setattr("qham.cli.tracer.describe", fail)
    digits = sys.get_int_max_str_digits()
    code, _, errors = run("tracer", "-L", 4, "-N", 2, "--method", "formula")
    assert code == status and words in errors
    assert sys.get_int_max_str_digits() == digits


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce this limit")
def test_a_ulimit_is_respected():
    code = (
        "import resource, qham; resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2);"
        "qham.cumulants(qham.LASEP(L=34, N=17, p=2, q=1).tracer())"
    )
    assert "68,635,478 states would need" in python(code, OPENBLAS_NUM_THREADS="1").stderr


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from qham.cli.main import cli; cli.main(['--help'], standalone_mode=False);"
        "print(sorted({'numpy', 'numba', 'scipy', 'sympy', 'matplotlib'} & set(sys.modules)))"
    )
    output = python(code).stdout
    assert "qham tracer -L 12" in output and output.endswith("[]\n")


def test_the_cumulants_import_no_sparse_matrices_before_they_need_them():
    code = "import sys, qham.analysis.cumulants; print('scipy.sparse' in sys.modules)"
    assert python(code).stdout == "False\n"


@pytest.mark.slow
def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    code = "from qham.cli.main import main; main('tracer -L 8 -N 4 --exact --json'.split())"
    first, second = (python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert "compiling" in first.stderr and second.stderr == ""
    assert first.stdout == second.stdout != ""


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(*_):
        raise OSError(28, "No space left on device")

    target = tmp_path / "plot.png"
    target.write_bytes(b"old")
    monkeypatch.setattr(type(target), "replace", disk_full)
    with pytest.raises(qham.ArgumentError, match="No space left"):
        Report({}, {}, draw=lambda ax: None).show(as_json=True, as_csv=False, plot=target)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_text_stays_text_in_a_csv(capsys):
    Report({}, {"label": ["=1+1", "ATG"], "value": [-1.5, 2]}).show(as_json=False, as_csv=True)
    assert capsys.readouterr().out == "label,value\n'=1+1,-1.5\nATG,2\n"
