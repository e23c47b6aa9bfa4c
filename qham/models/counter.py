"""Counters: an increment for each channel of a model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qham.arguments import (
    Rate,
    as_float,
    as_integer,
    as_number,
    is_sequence,
    is_symbolic,
    to_floats,
    to_sympy,
)
from qham.arrays import Floats, Integers
from qham.bases.basis import Basis
from qham.errors import ArgumentError
from qham.frozen import Frozen
from qham.generator import matrices
from qham.messages import excerpt
from qham.runtime.progress import with_progress

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

    from qham.generator.extended import ExtendedHamiltonian
    from qham.models.model import Model


class Reduction(NamedTuple):
    """A counter y, on a smaller or better conditioned chain, with λ_x(s) = λ_y(scale·s).

    The n-th cumulant rate of x is then scaleⁿ times that of y. Finite times do not carry over.
    """

    counter: Counter
    scale: Fraction


class Lift(NamedTuple):
    """How the states of a counter x lump into those of its reduction y.

    State i belongs to `states[i]`, and x + unit·offsets[state] changes just as scale·y does.
    """

    states: Integers
    offsets: Integers
    unit: Fraction = Fraction(1)


class Kind(NamedTuple):
    """One of the counters that rods and the ZRP offer, with its rod or bond, or 0 for all."""

    name: str
    number: int = 0

    def __str__(self) -> str:
        if self.name == "tracer":
            return "tracer" if self.number == 1 else f"tracer on rod {self.number}"
        return f"{self.name} across bond {self.number}" if self.number else self.name


class Counter(Frozen):
    """x(t): the sum of the increments of the transitions made up to time t.

    Models make counters; `Counter.on` makes one from any increments. `origin` is the model that the
    user made. If x grows in the long run as a multiple of the displacement of one of its rods,
    `per_displacement` is that multiple. Any `lift` maps its states onto those of `long_time`.
    """

    _noun = "counter"

    def __init__(
        self,
        build: Callable[[], tuple[Model, Sequence[Rate]]],
        name: str | Kind,
        origin: Model,
        *,
        reduce: Callable[[], Reduction] | None = None,
        lift: Callable[[], Lift] | None = None,
        per_displacement: Fraction | None = None,
    ) -> None:
        # Built on demand, because a closed form or a simulation of a million rods needs no chain.
        self._build, self._reduce, self.lift = build, reduce, lift
        self.name, self.kind = str(name), name if isinstance(name, Kind) else None
        self.origin, self.per_displacement = origin, per_displacement
        self._freeze()

    @classmethod
    def on(cls, model: Model, increments: Sequence[Any], *, name: str = "counter") -> Counter:
        """The counter with one increment for each of `model.channels`."""
        from qham.models.model import as_model

        model = as_model(model)
        if not is_sequence(increments):
            raise ArgumentError(
                "increments must be a list with a number for each of model.channels, "
                f"not {excerpt(increments)}"
            )
        steps = [as_number(f"increments[{i}]", step) for i, step in enumerate(increments)]
        if len(steps) != len(model.channels):
            raise ArgumentError(
                f"increments has {len(steps)} entries for the {len(model.channels)} channels"
            )
        return cls(ready(model, steps), name, model)

    @property
    def model(self) -> Model:
        """The chain that the counter lives on. For a tracer on a ring, that of the gaps."""
        return self._built[0]

    @property
    def increments(self) -> Sequence[Rate]:
        """What each channel of `model` adds to x."""
        return self._built[1]

    @cached_property
    def _built(self) -> tuple[Model, Sequence[Rate]]:
        return self._build()

    @property
    def basis(self) -> Basis:
        """The states that `tilted`, and a start given as a vector, refer to."""
        return self.model.basis

    @cached_property
    def long_time(self) -> Reduction:
        """The smallest problem known to have this counter's long-time statistics."""
        return self._reduce() if self._reduce else Reduction(self, Fraction(1))

    @cached_property
    def symbolic(self) -> bool:
        """Whether a rate or an increment is a SymPy expression."""
        return self.model.table.symbolic or any(map(is_symbolic, self.increments))

    @cached_property
    def steps(self) -> Floats:
        """The increments as floats."""
        return to_floats("an increment", self.increments)

    @with_progress
    def tilted(self, s: Any, *, exact: bool = False) -> Any:
        """H(s): each rate times e^(s·increment), with the escape rates left as they are.

        It is a SciPy `csr_array`, or a SymPy matrix if `exact` or if anything is symbolic.

        >>> import qham, sympy
        >>> qham.LASEP(L=3, N=1, p=2, q=1).tracer().tilted(sympy.Symbol("s"))
        Matrix([[-2*exp(s) + 3 - exp(-s)]])
        """
        field, table = as_number("s", s), self.model.table
        if not (exact or self.symbolic or is_symbolic(field)):
            return matrices.sparse_matrix(table, self.tilted_rates(field))
        import sympy

        weights = [
            to_sympy(rate) * sympy.exp(to_sympy(field) * to_sympy(step))
            for rate, step in zip(table.rates, self.increments, strict=True)
        ]
        return matrices.exact_matrix(table, weights)

    def extended_hamiltonian(self, cutoff: int) -> ExtendedHamiltonian:
        """H = H0 + V on configurations ⊗ counter, where the counter stops once it is at ±cutoff.

        It is a SciPy `csr_array` that also has `H0`, `V`, `x_plus`, `x_minus` and `x`.

        >>> import qham
        >>> H = qham.LASEP(L=3, N=1, p=1, q=0).tracer().extended_hamiltonian(cutoff=2)
        >>> round(H.edge_probability(qham.evolve(H, None, 1)), 6)  # 1 − 2/e
        0.264241
        """
        from qham.generator.extended import ExtendedHamiltonian

        reach = as_integer("cutoff", cutoff, minimum=1)
        return ExtendedHamiltonian.of(self.model, self.increments, reach)

    def linear_operator(self, s: Any = 0) -> LinearOperator:
        """H(s) as a SciPy `LinearOperator` that stores no transitions."""
        return matrices.linear_operator(self.model.table, self.tilted_rates(s))

    def tilted_rates(self, s: Any) -> Floats:
        """rate·e^(s·increment) for each channel."""
        rates = self.model.table.weights
        with np.errstate(over="ignore"):
            tilted = rates * np.exp(as_float("s", s) * np.where(rates > 0, self.steps, 0))
        if not np.isfinite(tilted).all():
            raise ArgumentError(f"s = {s} tilts a rate beyond the range of floats; use exact=True")
        return tilted

    def __repr__(self) -> str:
        return f"<{self.name} of {self.origin!r}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The reduction of an older pickle may lack the binary rates.
        vars(self).update({name: value for name, value in state.items() if name != "long_time"})


def ready(model: Model, increments: Sequence[Rate]) -> Callable[[], tuple[Model, Sequence[Rate]]]:
    """A counter's `build`, for increments that are at hand. Unlike a lambda, it can be pickled."""
    return partial(_pair, model, increments)


def _pair(model: Model, increments: Sequence[Rate]) -> tuple[Model, Sequence[Rate]]:
    return model, increments


def as_counter(subject: Any) -> Counter:
    """The argument, if it is a counter."""
    if not isinstance(subject, Counter):
        raise ArgumentError(
            f"counter must be a counter such as model.tracer() or model.current(), not {subject!r}"
        )
    return subject
