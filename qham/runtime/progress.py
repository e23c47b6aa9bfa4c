"""Progress bars and notices, on standard error, when somebody is watching."""

import sys
import threading
import time
from types import TracebackType
from typing import Any, Literal

_DELAY_SECONDS = 2.0
_mode: Literal["watched", "command", "silent"] = "watched"


def set_mode(mode: Literal["watched", "command", "silent"]) -> None:
    """Choose who hears: a terminal or notebook only, a command's log too, or nobody."""
    global _mode
    _mode = mode


def announce(message: str) -> None:
    """Tell the user why there is a wait."""
    if _mode == "command" or _is_watched():
        print(message, file=sys.stderr, flush=True)


class Progress:
    """A bar that appears once the work has taken two seconds, and is erased when it ends."""

    def __init__(self, label: str, total: float | None = None, unit: str = "steps") -> None:
        self._label, self._total, self._unit = label, total, unit
        self._done = 0.0
        self._due = time.monotonic() + _DELAY_SECONDS
        self._bar: Any = None
        self._lock = threading.Lock()

    def advance(self, amount: float = 1) -> None:
        """Record more work done. Any thread may call this."""
        with self._lock:
            self._done += amount
            if self._bar is not None:
                self._bar.update(amount)
            elif time.monotonic() >= self._due and _is_watched():
                from tqdm import tqdm

                self._bar = tqdm(
                    desc=self._label,
                    total=self._total,
                    initial=self._done,
                    unit=f" {self._unit}",
                    unit_scale=True,
                    leave=False,
                )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_watched() -> bool:
    if _mode == "silent" or sys.stderr is None:
        return False
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
