"""How kernels are compiled."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from qham.runtime.kernel_cache import KernelCache
from qham.runtime.progress import announce

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk.

    A kernel releases the GIL, so `qham.runtime.threads` can run it on several blocks at once.
    It must not return a tuple of arrays, since Numba would turn a Ctrl-C into a SystemError.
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
    # Without a folder that can be written, or a Numba that suits the cache, each run compiles.
    with contextlib.suppress(RuntimeError, OSError, AttributeError):
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a small helper into the kernels that call it."""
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
