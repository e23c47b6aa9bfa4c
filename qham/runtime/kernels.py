"""The one way to compile a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from qham.runtime.progress import announce

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk.

    A kernel releases the GIL, so `qham.runtime.threads` can run it on several blocks at once.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the install folder nor the user's cache folder can be written.
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """Compile a small helper into the kernels that call it.

    Numba renews a cached kernel only when the kernel's own file changes. After editing a helper
    that other files call, delete the `__pycache__` folders.
    """
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


class _CompilationNotice(event.Listener):
    """Says once why the first call is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("qham."):
            self.said = True
            announce("qham: compiling kernels on first use; later runs reuse them")

    def on_end(self, ended: Any) -> None:
        """Numba requires this method, and there is nothing to say."""


event.register("numba:compile", _CompilationNotice())
