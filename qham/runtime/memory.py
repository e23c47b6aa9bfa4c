"""How much memory is free, and the refusal of work that needs more."""

import contextlib
import contextvars
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from qham.errors import TooLargeError
from qham.messages import format_bytes

# Below this, reading the limits would cost more than the work.
_ALWAYS_FITS = 16 * 2**20
_ASSUMED_WHEN_UNKNOWN = 8 * 2**30
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_PROC = Path("/proc")
# The kernel drops these pages before it runs out. Shared memory and tmpfs are not among them.
_PAGE_CACHE = ("active_file", "inactive_file")
_sharers = contextvars.ContextVar("sharers", default=1)


def require_memory(needed: float, what: str, mend: str = "choose a smaller system") -> None:
    """Refuse `what` (such as "a table of 1,000 states") unless `needed` more bytes are free."""
    if needed > _ALWAYS_FITS and needed > (free := available_memory()):
        raise TooLargeError(
            f"{what} would need {format_bytes(needed)} of memory, "
            f"but {format_bytes(free)} is free; {mend}"
        )


def fits_in_memory(needed: float) -> bool:
    """Whether `require_memory` would let so many bytes pass."""
    return needed <= _ALWAYS_FITS or needed <= available_memory()


def available_memory() -> int:
    """The bytes this process can still take, within the machine, its container and its ulimits."""
    shared = min([_free_on_machine(), *_free_in_cgroups()])
    return max(0, min([shared // _sharers.get(), *_free_under_ulimits()]))


@contextlib.contextmanager
def shared_among(processes: int) -> Iterator[None]:
    """Count on only a share of the machine and the container, which others are about to use too."""
    token = _sharers.set(processes)
    try:
        yield
    finally:
        _sharers.reset(token)


def _fields(path: Path) -> dict[str, int]:
    """The 'name value' lines of one of the kernel's files; none on other systems."""
    try:
        rows = [line.split() for line in path.read_text().splitlines()]
    except OSError:
        return {}
    return {row[0].rstrip(":"): int(row[1]) for row in rows if row[1:] and row[1].isdigit()}


def _free_on_machine() -> int:
    if (kibibytes := _fields(_PROC / "meminfo").get("MemAvailable")) is not None:
        return kibibytes * 1024
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_WHEN_UNKNOWN


def _free_in_cgroups() -> Iterator[int]:
    try:
        memberships = (_PROC / "self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if not controllers:
            root, names, prefix = _CGROUP_ROOT, ("memory.max", "memory.current"), ""
        elif "memory" in controllers.split(","):
            root, prefix = _CGROUP_ROOT / "memory", "total_"
            names = ("memory.limit_in_bytes", "memory.usage_in_bytes")
        else:
            continue
        # A scheduler may set the cap on any ancestor of the process's own group.
        own = Path(group.lstrip("/"))
        for folder in (root / level for level in (own, *own.parents)):
            with contextlib.suppress(OSError, ValueError):
                cap, used = (int((folder / name).read_text()) for name in names)
                counts = _fields(folder / "memory.stat")
                yield cap - max(0, used - sum(counts.get(prefix + k, 0) for k in _PAGE_CACHE))


def _free_under_ulimits() -> Iterator[int]:
    if sys.platform == "win32":
        return
    import resource

    status = _fields(_PROC / "self/status")
    for limit, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        cap = resource.getrlimit(limit)[0]
        if cap != resource.RLIM_INFINITY:
            yield cap - 1024 * status.get(used, 0)
