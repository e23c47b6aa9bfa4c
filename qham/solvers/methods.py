"""The one way to choose a method: a job tries its methods in turn, until a certificate accepts.

A method proposes an answer. A certificate, which knows nothing of the method, returns the evidence
for it. Either raises `Rejected` to make way for the next method. The logger `qham` says all this at
INFO.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from qham.errors import ConvergenceError

Answer = TypeVar("Answer", covariant=True)

_log = logging.getLogger("qham")
_VERDICTS = {"exact": "as exact", "bound": "on a bound", "estimate": "on an estimate"}
# Within a `series`: the events that have been logged, and the evidence that is held back.
_events: ContextVar[set[tuple[str, ...]]] = ContextVar("events")
_weakest: ContextVar[dict[tuple[str, ...], Evidence]] = ContextVar("weakest")


class Rejected(ConvergenceError):
    """Why a method gives way. If it was the last, its job adds the advice."""


class Evidence(NamedTuple):
    """A bound follows from a theorem and includes rounding. Anything less is an estimate."""

    kind: Literal["exact", "bound", "estimate"]
    argument: str
    error: float | None = None

    def report(self, job: str) -> None:
        """Log that the answer of a job is accepted."""
        if (held := _weakest.get(None)) is not None:
            key = job, self.kind, self.argument
            held[key] = max(held.get(key, self), self, key=lambda each: each.error or 0)
            return
        size = "" if self.error is None else f" of {self.error:.1e}"
        _log.info("%s: accepted %s%s: %s", job, _VERDICTS[self.kind], size, self.argument)


class Method(NamedTuple, Generic[Answer]):
    """Both functions get the job's subject. `applies` is asked when the method's turn comes."""

    name: str
    propose: Callable[..., Answer]
    applies: Callable[..., Any] | None = None


class Job(Generic[Answer]):
    """One question about a `subject`. A method that has given way is not tried again.

    A method also gives way on the errors in `survives`, and the last such error is raised as it is.
    A refusal names the methods `tried`, a list that may be shared with a job inside this one.
    """

    def __init__(
        self,
        name: str,
        methods: Iterable[Method[Answer]],
        *subject: Any,
        advice: str = "try a larger rtol or a smaller system",
        survives: tuple[type[Exception], ...] = (),
        tried: list[str] | None = None,
    ) -> None:
        self.name, self._subject, self._advice = name, subject, advice
        self._methods, self._tried = iter(methods), [] if tried is None else tried
        self._failures: tuple[type[Exception], ...] = (Rejected, *survives)
        if not self._advance():
            raise self.refusal("no method applies")

    def solve(self, certificate: Callable[[Answer], Evidence], *arguments: Any) -> Answer:
        """The first answer that the certificate accepts, from the present method on."""
        while True:
            answer = self.propose(*arguments)
            try:
                certificate(answer).report(self.name)
                return answer
            except self._failures as reason:
                self.give_way(reason)

    def propose(self, *arguments: Any) -> Answer:
        """The first answer that a method has, for a caller that judges it later."""
        while True:
            try:
                return self.method.propose(*self._subject, *arguments)
            except self._failures as reason:
                self.give_way(reason)

    def give_way(self, reason: Exception | str) -> None:
        """Turn to the next method. If there is none, keep the present one and raise."""
        self._tell("giving up", self.method, f": {reason}")
        if not self._advance():
            raise (self.refusal(reason) if isinstance(reason, Rejected | str) else reason) from None

    def refusal(self, reason: Exception | str) -> ConvergenceError:
        """The error that the user sees."""
        tried = f" (tried: {', '.join(dict.fromkeys(self._tried))})" if self._tried[1:] else ""
        return ConvergenceError(f"{self.name}: {reason}{tried}; {self._advice}")

    def _advance(self) -> bool:
        for method in self._methods:
            if method.applies is None or method.applies(*self._subject):
                self._tell("trying", method)
                self.method = method
                self._tried.append(method.name)
                return True
        return False

    def _tell(self, verb: str, method: Method[Answer], detail: str = "") -> None:
        events, event = _events.get(set()), (self.name, verb, method.name)
        _log.log(logging.DEBUG if event in events else logging.INFO, "%s: %s %s%s", *event, detail)
        events.add(event)


@contextmanager
def series() -> Iterator[None]:
    """Many jobs of the same name, such as the points of a curve, without a flood in the log.

    An event that repeats is logged at DEBUG. Evidence comes at the end, with its greatest error.
    """
    held: dict[tuple[str, ...], Evidence] = {}
    events, weakest = _events.set(set()), _weakest.set(held)
    try:
        yield
    finally:
        _events.reset(events)
        _weakest.reset(weakest)
    for (job, _, _), evidence in held.items():
        evidence.report(job)
