"""Progress bars and notices, on standard error, when somebody is watching.

Nested pieces of work share one line and one clock, so many short steps show as one long job. A
thread draws the line, so a single long step shows too.
"""

from __future__ import annotations

import functools
import shutil
import sys
import threading
import time
from collections.abc import Callable
from typing import Literal, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_DELAY_SECONDS = 2.0
_REDRAW_SECONDS = 0.2
_mode: Literal["watched", "command", "silent"] = "watched"
_lock = threading.RLock()
_under_way: list[Progress] = []
_line: _StatusLine | None = None


def set_mode(mode: Literal["watched", "command", "silent"]) -> None:
    """Choose who hears: a terminal or notebook only, a command's log too, or nobody."""
    global _mode
    _mode = mode


def announce(message: str) -> None:
    """Tell the user why there is a wait."""
    if _mode == "command" or _is_watched():
        with _lock:
            if _line:
                _line.write("")
            print(message, file=sys.stderr, flush=True)


def with_progress(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Count a whole call as one piece of work, under the function's name."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with Progress(function.__name__):
            return function(*arguments, **keywords)

    return call


class Progress:
    """A piece of work. It shows once the outermost has taken two seconds, and is then erased."""

    def __init__(self, label: str, total: float | None = None, unit: str = "steps") -> None:
        self.label, self.total, self.unit = label, total, unit
        self.started, self._thread = time.monotonic(), threading.get_ident()
        self.done: float = 0

    def advance(self, amount: float = 1) -> None:
        """Record more work done. Any thread may call this."""
        with _lock:
            self.done += amount

    def __enter__(self) -> Progress:
        global _line
        with _lock:
            if _line is None and _is_watched():
                _line = _StatusLine()
            _under_way.append(self)
        return self

    def __exit__(self, *exception: object) -> None:
        global _line
        with _lock:
            if self in _under_way:
                # A suspended generator may still hold a piece that began within this one.
                place = _under_way.index(self)
                _under_way[place:] = [w for w in _under_way[place:] if w._thread != self._thread]
            if _line and not _under_way:
                _line.close()
                _line = None


class _StatusLine:
    """The line on the screen, and the thread that redraws it until it is closed."""

    def __init__(self) -> None:
        self._stream, self._width, self._closed = sys.stderr, 0, threading.Event()
        threading.Thread(target=self._redraw, name="qham progress", daemon=True).start()

    def write(self, text: str) -> None:
        if text or self._width:
            self._stream.write(f"\r{text.ljust(self._width)}" + ("" if text else "\r"))
            self._stream.flush()
        self._width = len(text)

    def close(self) -> None:
        self._closed.set()
        self.write("")

    def _redraw(self) -> None:
        pause = _DELAY_SECONDS
        while not self._closed.wait(pause):
            pause, text = _REDRAW_SECONDS, _describe(list(_under_way))
            with _lock:
                if not self._closed.is_set():
                    self.write(text)


def _describe(works: list[Progress]) -> str:
    """The whole job's time, and a bar for the outermost piece that has counted something."""
    from tqdm import tqdm

    if not works:
        return ""
    now, width = time.monotonic(), shutil.get_terminal_size().columns - 1
    job = f"{works[0].label} {tqdm.format_interval(now - works[0].started)}"
    if (work := next((work for work in works if work.done), None)) is None:
        return job[:width]
    return tqdm.format_meter(
        work.done,
        work.total,
        now - work.started,
        ncols=width,
        prefix=work.label if work is works[0] else f"{job}, {work.label}",
        ascii=True,
        unit=f" {work.unit}",
        unit_scale=isinstance(work.done, float) or work.done >= 1000,
    )


def _is_watched() -> bool:
    if _mode == "silent" or sys.stderr is None:
        return False
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
