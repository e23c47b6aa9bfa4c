"""A job with a result for each of some times. What one method leaves open goes to the next."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from qham.errors import ConvergenceError
from qham.solvers.methods import Evidence, Job, Method, Rejected

#: Work that is sure to give the answer may take half an hour, by a rough count. More is refused.
MOST_SECONDS = 1800.0


class Proposal(NamedTuple):
    """A value for the time `pending[key]`, with the `evidence` for the error that it states.

    Without that, the certificate needs its own, such as a `second` value with independent rounding.
    """

    key: int
    value: Any
    evidence: Evidence | None = None
    second: Any = None


#: Gives the result at a time and its evidence, or raises `Rejected`.
Certificate = Callable[[Proposal, float], tuple[Any, Evidence]]


class _TimesJob(Job[Iterator[Proposal]]):
    def refusal(self, reason: Exception | str) -> ConvergenceError:
        return ConvergenceError(self._subject[0].refusal(reason))


def solve_times(
    name: str, methods: Iterable[Method[Iterator[Proposal]]], request: Any, certificate: Certificate
) -> list[Any]:
    """The results at the times in the dict `request.pending`, or an error with `request.refusal`.

    An accepted time leaves that dict at once, so a method sees what became of its proposal.
    """
    pending, results = request.pending, [None] * len(request.pending)
    if not pending:
        return results
    job = _TimesJob(name, methods, request)
    while True:
        accepted: dict[str, list[Evidence]] = {}
        reasons: dict[int, str] = {}
        for proposal in job.propose():
            try:
                results[proposal.key], evidence = certificate(proposal, pending[proposal.key])
                accepted.setdefault(evidence.argument, []).append(evidence)
                del pending[proposal.key]
            except Rejected as reason:
                reasons[proposal.key] = str(reason)
        for alike in accepted.values():
            part = f", at {len(alike)} of {len(results)} times" * (len(alike) < len(results))
            max(alike, key=lambda evidence: evidence.error or 0).report(name + part)
        if not pending:
            return results
        key = min(pending, key=pending.get)
        why = reasons.get(key, "was not reached within the work allowed")
        job.give_way(f"the result at t = {pending[key]:g} {why}")
