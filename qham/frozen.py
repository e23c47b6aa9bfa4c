"""Objects that cache their results, and so must not change once they are made."""

from functools import cached_property
from typing import Any

from qham.errors import ReadOnlyError


class Frozen:
    """Public attributes are read-only once `_freeze` is called, at the end of `__init__`.

    A user's subclass may still add attributes of its own, and change those.
    """

    _noun = "object"
    _fixed: frozenset[str] | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        self._require_writable(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._require_writable(name)
        super().__delattr__(name)

    @property
    def _built_in(self) -> bool:
        return type(self).__module__.startswith("qham.")

    def _freeze(self) -> None:
        self._fixed = frozenset(vars(self))

    def _require_writable(self, name: str) -> None:
        if self._fixed is None or name.startswith("_"):
            return
        # A new name on a built-in class, such as LSEP's `rate`, would be ignored just as silently.
        cached = isinstance(getattr(type(self), name, None), cached_property)
        if self._built_in or cached or name in self._fixed:
            raise ReadOnlyError(
                f"cannot change {name}: a {self._noun} is read-only, because it keeps what it has "
                f"computed; make a new {self._noun} with the value you want"
            )
