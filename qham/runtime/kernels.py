"""How kernels are compiled and cached."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

from qham.runtime.progress import announce

Function = TypeVar("Function", bound=Callable[..., Any])

_NEWEST_NUMBA_CHECKED = (0, 68)


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk.

    A kernel releases the GIL, so `qham.runtime.threads` can run it on several blocks at once.
    """
    return _compile(function)


def summing_kernel(function: Function) -> Function:
    """A kernel that may regroup its sums to use vector instructions, the same way on every call."""
    return _compile(function, fastmath={"reassoc"})


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if not hasattr(compiled, "enable_caching"):
        # NUMBA_DISABLE_JIT has left it a Python function.
        return function
    # Numba raises this if neither the install folder nor the user's cache folder can be written.
    with contextlib.suppress(RuntimeError):
        if numba.version_info.short <= _NEWEST_NUMBA_CHECKED:
            compiled._cache = _QuickCache(function)
        else:
            compiled.enable_caching()
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a small helper into the kernels that call it.

    Numba renews a cached kernel only when the kernel's own file changes. After editing a helper
    that other files call, delete the `__pycache__` folders.
    """
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


class _QuickCache(caching.FunctionCache):
    """Loads a cached kernel without starting Numba's compiler and importing SciPy for it.

    That is a third of a short command's time and memory. It leans on Numba's insides, so releases
    newer than the one it was checked with get the ordinary cache.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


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
