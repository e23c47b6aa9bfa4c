"""Where, and in which numbers, a result is computed."""

from collections.abc import Callable
from typing import TypeVar

from qham.arguments import BACKENDS, as_choice
from qham.errors import ConvergenceError
from qham.solvers.backend import SERIAL, Backend
from qham.solvers.methods import Job, Method

Result = TypeVar("Result")

# Fractions take about a second on this many states.
_EXACT_FALLBACK_STATES = 1000


def as_backend(name: str) -> Backend:
    """Those who do the work. Every process of the job must ask."""
    if as_choice("backend", name, BACKENDS) == "serial":
        return SERIAL
    from qham.solvers.distributed.backend import started

    return started()


def in_floats(
    job: str,
    floats: Callable[[], Result],
    fractions: Callable[[], Result],
    states: int,
    backend: Backend = SERIAL,
) -> Result:
    """A result in floats. If they cannot be certified on a small chain, exact ones are rounded."""
    small = backend.whole and states <= _EXACT_FALLBACK_STATES
    methods = Method("floats", floats), Method("fractions, rounded", fractions, lambda: small)
    return Job(job, methods, survives=(ConvergenceError,)).propose()
