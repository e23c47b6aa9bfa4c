"""Long-time cumulant rates of a counter, and the first two of them, v and D."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from qham.analysis.backends import as_backend, in_floats
from qham.analysis.start import closed_class, read_start
from qham.arguments import (
    DEFAULT_RTOL,
    as_choice,
    as_float,
    as_integer,
    as_tolerance,
    is_symbolic,
    to_fractions,
    to_sympy,
)
from qham.errors import ArgumentError, ConvergenceError, TooLargeError
from qham.generator.kinds import ByKind, kinds_of
from qham.generator.pattern import EdgePattern
from qham.generator.table import TransitionTable
from qham.messages import counted
from qham.models.lasep import LASEP
from qham.models.model import Counter, as_counter
from qham.runtime.precision import one_thread_at_a_time
from qham.runtime.progress import with_progress
from qham.solvers.backend import SERIAL, Backend
from qham.solvers.methods import Evidence, Job, Method
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.stationary import cumulant_series
from qham.theory.tracer import tracer_diffusion, tracer_velocity

METHODS = ("auto", "generator", "formula")
# Where `auto` turns to a closed form: a few seconds' work in floats, in rationals and in symbols.
_AUTO_STATES = {"float": 500_000, "rational": 3000, "symbolic": 100}
# The work grows as the cube of the order, and this one takes minutes on a single state.
_HIGHEST_ORDER = 2000


@dataclass(frozen=True, repr=False)
class Transport:
    """v = lim d⟨x⟩/dt and D = lim d Var(x)/dt, with no factor ½.

    `cumulants` starts with the same two. `method` is "generator" or "formula", and `states` is the
    size of the generator that was solved, or None.
    """

    v: Any
    D: Any
    cumulants: list[Any]
    method: str
    states: int | None

    @property
    def source(self) -> str:
        """Where the numbers come from, in words."""
        if self.states is None:
            return "the closed form"
        return f"the generator on {counted(self.states, 'state')}"

    @one_thread_at_a_time()
    def __repr__(self) -> str:
        return f"Transport(v={self.v}, D={self.D}, method={self.method!r}, states={self.states})"

    @one_thread_at_a_time()
    def _repr_markdown_(self) -> str:
        import sympy

        v, D = (sympy.latex(x if is_symbolic(x) else sympy.Float(x, 10)) for x in (self.v, self.D))
        return f"$v = {v}$, $D = {D}$ (with no factor ½), from {self.source}"


@with_progress
def transport(
    counter: Counter,
    order: int = 2,
    *,
    method: str = "auto",
    initial: Any = None,
    exact: bool = False,
    rtol: float = DEFAULT_RTOL,
    backend: str = "serial",
) -> Transport:
    """v and D of a counter, and its cumulant rates up to `order`.

    "auto" uses the generator for a few seconds' work. Beyond that it uses the closed form if there
    is one, as for rods with equal rates on a ring, and else the generator as far as memory goes.
    With `backend` "petsc" it always uses the generator, on all the ranks of an MPI job.

    >>> import qham
    >>> qham.transport(qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3).tracer(), exact=True)
    Transport(v=8/35, D=74908527/491133125, method='generator', states=10)
    """
    counter, tolerance = as_counter(counter), as_tolerance(rtol)
    count = as_integer("order", order, minimum=1, maximum=_HIGHEST_ORDER)
    method = as_choice("method", method, METHODS)
    obstacle = _why_no_formula(counter, count)
    if method == "formula" and obstacle:
        raise ArgumentError(f"method 'formula' does not apply: {obstacle}; use 'generator'")
    workers = as_backend(backend)
    formula_is_open = not obstacle and (method == "formula" or (method == "auto" and workers.whole))

    def from_generator() -> Transport:
        rates, states = _from_generator(counter, max(count, 2), initial, exact, tolerance, workers)
        return Transport(rates[0], rates[1], rates[:count], "generator", states)

    def from_formula() -> Transport:
        rates = _from_formula(counter, exact)
        kind: Any = "exact" if is_symbolic(rates[0]) else "estimate"
        Evidence(kind, "the closed form").report("v and D")
        return Transport(rates[0], rates[1], rates[:count], "formula", None)

    quick = formula_is_open and method == "auto" and _is_quick(counter, exact)
    methods = (
        Method("the generator", from_generator, lambda: quick or not formula_is_open),
        Method("the closed form", from_formula, lambda: formula_is_open),
    )
    return Job("v and D", methods, survives=(ConvergenceError, TooLargeError)).propose()


@with_progress
def cumulants(
    counter: Counter,
    order: int = 2,
    *,
    initial: Any = None,
    exact: bool = False,
    rtol: float = DEFAULT_RTOL,
    backend: str = "serial",
) -> list[Any]:
    """The long-time cumulant rates [c₁, …, c_order], always from the generator.

    With `backend` "petsc", all the ranks of an MPI job share the work, and each gets the result.

    >>> import qham
    >>> qham.cumulants(qham.LSEP(L=13, N=3, ell=3).tracer(), 4, exact=True)
    [0, 4/9, 0, 8/81]
    """
    count = as_integer("order", order, minimum=1, maximum=_HIGHEST_ORDER)
    counter, tolerance = as_counter(counter), as_tolerance(rtol)
    return _from_generator(counter, count, initial, exact, tolerance, as_backend(backend))[0]


def long_time_problem(
    counter: Counter,
    initial: Any,
    backend: Backend = SERIAL,
    exact: bool = False,
    transients_matter: bool = False,
) -> tuple[Counter, Fraction, SparseGenerator]:
    """The reduced counter, its scale, and the generator of the class that decides long times."""
    reduced, scale = counter.long_time
    table, increments = reduced.model.table, reduced.by_kind
    backend.agree_on(table, exact, counter=(increments.values, scale), increments=increments.kinds)
    if initial is not None:
        read_start(counter.model, initial)
    if not any(step != 0 for step in increments.take(table.live).values):
        # If nothing is ever counted, whatever the start, all the states lump into one.
        lumped = TransitionTable(EdgePattern(1, [], [], []), table.rates, irreducible=True)
        return reduced, scale, SparseGenerator(lumped)
    if initial is None or table.irreducible:
        initial = None
    else:
        reduced, scale = counter, Fraction(1)
    return reduced, scale, closed_class(reduced.model, initial, backend, transients_matter)[1]


def _from_generator(
    counter: Counter, order: int, initial: Any, exact: bool, rtol: float, backend: Backend
) -> tuple[list[Any], int]:
    def exactly() -> list[Any]:
        from qham.solvers.exact.results import cumulant_rates

        rates = cumulant_rates(generator.table, reduced.increments, order)
        return [rate * to_sympy(scale**n) for n, rate in enumerate(rates, 1)]

    def floats() -> list[float]:
        values, kinds = kinds_of(reduced.by_kind)
        steps = ByKind(to_fractions("an increment", values, scale), kinds)
        try:
            return cumulant_series.cumulant_rates(generator, steps, order, rtol)
        except TooLargeError as error:
            if order > 2:
                raise TooLargeError(f"at order {order}, {error} or a lower order") from None
            raise

    def rounded() -> list[float]:
        return [as_float("a cumulant", rate) for rate in exactly()]

    with backend.together(order=order, rtol=rtol):
        symbolic = counter.long_time.counter.symbolic
        reduced, scale, generator = long_time_problem(counter, initial, backend, exact or symbolic)
        if exact or reduced.symbolic:
            return exactly(), generator.total
        return in_floats("cumulants", floats, rounded, generator.total, backend), generator.total


def _why_no_formula(counter: Counter, order: int) -> str | None:
    rods = counter.origin
    if not isinstance(rods, LASEP) or counter.per_displacement is None:
        return "there is a closed form only for the tracer and the currents of rods"
    if rods.boundary != "ring" or not rods.N or not rods.equal_rates:
        return "the closed form needs a ring of rods that all have the same rates"
    return "the closed form gives only v and D, up to order 2" if order > 2 else None


def _is_quick(counter: Counter, exact: bool) -> bool:
    try:
        reduced = counter.long_time.counter
        kind = "symbolic" if reduced.symbolic else "rational" if exact else "float"
        return reduced.basis.size <= _AUTO_STATES[kind]
    except TooLargeError:
        return False


def _from_formula(counter: Counter, exact: bool) -> list[Any]:
    rods, multiple = counter.origin, counter.per_displacement
    assert isinstance(rods, LASEP) and multiple is not None
    ring = rods.L, rods.N, Fraction(rods.L - rods.holes, rods.N), rods.p, rods.q
    v, D = tracer_velocity(*ring, exact=exact), tracer_diffusion(*ring, exact=exact)
    factor = to_sympy(multiple) if is_symbolic(v) else float(multiple)
    return [factor * v, factor**2 * D]
