"""Compiled kernels on disk.

Numba's own cache watches only a kernel's own file, though helpers and constants from other files
are compiled in. It also numbers its entries in an index, for which two processes race. Here each
entry is one file, named after its kernel and types. It begins with a checksum of its content and of
all of qham's sources, so a stale or damaged entry is a miss, and its successor takes its place.
"""

import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from qham.runtime.files import replace_file

_NEWEST_NUMBA_CHECKED = (0, 68)
_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_log = logging.getLogger("qham")


def _digest_of_sources() -> bytes | None:
    """One hash of every module's name and text, or None if one cannot be read."""
    digest = hashlib.sha256()
    try:
        for folder, inner, names in os.walk(_PACKAGE):
            inner[:] = sorted(set(inner) - {"__pycache__"})
            for name in sorted(names):
                # An editor's lock file, such as .#basis.py, is no module.
                if name.endswith(".py") and name[:-3].isidentifier():
                    with open(os.path.join(folder, name), "rb") as file:
                        digest.update(os.fsencode(name) + hashlib.sha256(file.read()).digest())
    except OSError:
        return None
    return digest.digest()


_SOURCES = _digest_of_sources()


class KernelCache(caching.FunctionCache):
    """Numba chooses the folder and serializes the code.

    That leans on Numba's insides. Should they change, or the disk fail, the kernel is compiled
    anew: no failure of the cache ends a job, and none brings back Numba's own index.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._kernel = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        # Numba's stamp covers an install in a zip file, whose sources cannot be walked.
        stamp = self._impl.locator.get_source_stamp()
        versions = numba.__version__, llvmlite.__version__
        self._origin = repr((_SOURCES, stamp, versions)).encode()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            key = self._index_key(signature, context.codegen())
            content = self._path(key).read_bytes()
            checksum, entry = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum != self._checksum(entry):
                return None
            if numba.version_info.short <= _NEWEST_NUMBA_CHECKED:
                # Starting the whole compiler is a third of a short command's time and memory.
                rtsys.initialize(context)
            else:
                context.refresh()
            saved_key, code = pickle.loads(entry)
            return self._impl.rebuild(context, code) if saved_key == key else None
        except Exception as error:
            _log.debug("kernel %s is not in the cache: %r", self._kernel, error)
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            # A process that has lived through an upgrade may hold modules of both versions.
            unchanged = _SOURCES is not None and _digest_of_sources() == _SOURCES
            if unchanged and self._impl.check_cachable(compiled):
                key = self._index_key(signature, compiled.codegen)
                entry = serialize.dumps((key, self._impl.reduce(compiled)))
                os.makedirs(self.cache_path, exist_ok=True)
                replace_file(self._path(key), self._checksum(entry) + entry)
        except Exception as error:
            _log.info("kernel %s could not be saved: %r", self._kernel, error)

    def _path(self, key: Any) -> Path:
        signature, processor, *_ = key
        variant = hashlib.sha256(repr((signature, processor)).encode()).hexdigest()[:16]
        python = sys.implementation.cache_tag
        return Path(self.cache_path, f"{self._kernel}.{python}.{variant}.kernel")

    def _checksum(self, entry: bytes) -> bytes:
        return hashlib.sha256(self._origin + entry).digest()
