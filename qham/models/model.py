"""Models and counters. A model makes counters, and a counter lives on a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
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
    as_rate,
    is_sequence,
    is_symbolic,
    to_floats,
    to_sympy,
)
from qham.arrays import Floats, Integers
from qham.bases.basis import Basis
from qham.bases.labels import Labels
from qham.errors import ArgumentError, TooLargeError
from qham.frozen import Frozen
from qham.generator import matrices
from qham.generator.kinds import ByKind, as_numbers
from qham.generator.pattern import EdgePattern, Pattern
from qham.generator.table import TransitionTable
from qham.messages import excerpt
from qham.runtime.progress import with_progress

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

    from qham.generator.extended import ExtendedHamiltonian

# What the first release called the methods that a subclass overrides. Either name will do.
_FORMER_NAMES = {"pattern": "_pattern", "known_irreducible": "_is_irreducible"}


class Channel(NamedTuple):
    """One kind of transition, such as "rod 3 hops right"."""

    name: str
    rate: Rate


class Occupancy(NamedTuple):
    """Row i says that state i has counts[i, j] particles on the site sites[i, j], counted from 0.

    The two arrays are broadcast against each other.
    """

    site_count: int
    sites: Integers
    counts: Integers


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


class Model(Frozen, ABC):
    """A continuous-time Markov chain: a basis, and transitions in named channels.

    A subclass gives `basis`, `channels` and `pattern`, and gets every computation. None of them
    is touched until it is needed, so a model may be far too large to enumerate.
    """

    #: The most particles that one site can hold.
    most_per_site = 1
    _noun = "model"

    @property
    @abstractmethod
    def basis(self) -> Basis:
        """The states, numbered as the rows of the Hamiltonian."""

    @property
    @abstractmethod
    def channels(self) -> Sequence[Channel]:
        """The kinds of transition, each with its rate."""

    def pattern(self) -> Pattern:
        """Which states each channel joins, as an `EdgePattern` or another `Pattern`."""
        raise ArgumentError(f"{type(self).__name__} needs a method pattern(self); see qham.Model")

    def known_irreducible(self) -> bool:
        """True only if every state is known to reach every other. False starts a search."""
        return False

    def freeze(self) -> None:
        """Make the attributes that are set so far read-only. It is for the end of `__init__`."""
        self._freeze()

    @cached_property
    def table(self) -> TransitionTable:
        """The transitions, as solvers see them."""
        rates, pattern = self._channel_rates(), self._call("pattern")
        if not self._built_in:
            if not isinstance(pattern, Pattern):
                raise ArgumentError(f"pattern() must return an EdgePattern, not {excerpt(pattern)}")
            pattern.require_fit(self.basis.size, len(rates))
        irreducible = self._call("known_irreducible")
        return TransitionTable(pattern, rates, irreducible, self._binary_rates())

    @with_progress
    def hamiltonian(self, *, exact: bool = False) -> Any:
        """H, with H[new, old] = −rate and columns that sum to zero, so that d|P⟩/dt = −H|P⟩.

        It is a SciPy `csr_array`, or a SymPy matrix if `exact` or if a rate is symbolic.
        """
        if exact or self.table.symbolic:
            return matrices.exact_matrix(self.table)
        return matrices.sparse_matrix(self.table)

    def linear_operator(self) -> LinearOperator:
        """H as a SciPy `LinearOperator` that stores one number a state and no transitions."""
        return matrices.linear_operator(self.table)

    def activity(self) -> Counter:
        """The number of transitions of any kind."""
        return Counter(self._every_transition, "activity", self)

    def occupancy(self, start: int, stop: int, species: str | None = None) -> Occupancy:
        """Where the particles are in the states start…stop−1."""
        raise ArgumentError(f"{type(self).__name__} has no sites, so it has no density")

    def translation(self) -> Integers:
        """For each state, the state with everything one site further right round the ring.

        A model offers this only if the move leaves its rates unchanged.
        """
        raise ArgumentError(f"{self!r} is not a ring whose sites are all alike")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} model>"

    def __getstate__(self) -> dict[str, Any]:
        # The rows may take gigabytes, and are quicker to build again than to send.
        return {name: value for name, value in vars(self).items() if name != "table"}

    def _channel_rates(self) -> list[Rate]:
        """The rates, once the basis and the channels of a user's subclass are checked."""
        if self._built_in:
            return [channel.rate for channel in self.channels]
        if not (hasattr(self.basis, "size") and hasattr(self.basis, "index")):
            raise ArgumentError(f"basis must be like qham.Labels([…]), not {excerpt(self.basis)}")
        channels = self.channels
        listed = is_sequence(channels) and hasattr(channels, "__len__")
        if not (listed and all(hasattr(channel, "rate") for channel in channels)):
            raise ArgumentError(f"channels must be a list of qham.Channel, not {excerpt(channels)}")
        return [as_rate(f"channels[{i}].rate", channel.rate) for i, channel in enumerate(channels)]

    def _binary_rates(self) -> Sequence[Rate] | None:
        """For rates that are products or sums of floats: each channel's, from the binary values."""
        return None

    def _call(self, name: str, *arguments: Any) -> Any:
        """Call a method by the name that the nearest class gives it: its own or its former one."""
        names = (_FORMER_NAMES[name], name)
        found = next(key for owner in type(self).__mro__ for key in names if key in vars(owner))
        if not callable(method := getattr(self, found)):
            raise ArgumentError(f"{found} must be a method, not {excerpt(method)}")
        return method(*arguments)

    def _pattern(self, *arguments: Any, **options: Any) -> Pattern:
        return self.pattern(*arguments, **options)

    def _is_irreducible(self) -> bool:
        return self.known_irreducible()

    def _every_transition(self) -> tuple[Model, Sequence[int]]:
        # A large chain has its rates without naming its channels.
        return self, ByKind.constant(1, len(self._channel_rates()))


class DerivedModel(Model):
    """A chain made from another model: its gaps, a sector of it, or a finer set of channels."""

    _binary: Sequence[Rate] | None = None

    def __init__(
        self,
        name: str,
        basis: Basis,
        channels: Sequence[Channel],
        pattern: Pattern,
        irreducible: bool = False,
        binary: Sequence[Rate] | None = None,
    ) -> None:
        self._name, self._basis, self._channels = name, basis, channels
        self._given_pattern, self._irreducible, self._binary = pattern, irreducible, binary
        self._freeze()

    @property
    def basis(self) -> Basis:
        return self._basis

    @property
    def channels(self) -> Sequence[Channel]:
        return self._channels

    def occupancy(self, start: int, stop: int, species: str | None = None) -> Occupancy:
        raise ArgumentError(
            "this counter lives on a chain of its own, which has no sites; "
            "ask for the density of the model itself, which is counter.origin"
        )

    def pattern(self) -> Pattern:
        return self._given_pattern

    def known_irreducible(self) -> bool:
        return self._irreducible

    def _binary_rates(self) -> Sequence[Rate] | None:
        return self._binary

    def __repr__(self) -> str:
        return f"<{self._name}>"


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
        model = as_model(model)
        if not is_sequence(increments):
            raise ArgumentError(
                "increments must be a list with a number for each of model.channels, "
                f"not {excerpt(increments)}"
            )
        steps = as_numbers(lambda i: f"increments[{i}]", increments)
        if len(steps) != (count := len(model._channel_rates())):
            raise ArgumentError(f"increments has {len(steps)} entries for the {count} channels")
        return cls(ready(model, steps), name, model)

    @property
    def model(self) -> Model:
        """The chain that the counter lives on. For a tracer on a ring, that of the gaps."""
        return self._built[0]

    @cached_property
    def increments(self) -> Sequence[Rate]:
        """What each channel of `model` adds to x."""
        return list(steps) if isinstance(steps := self._built[1], ByKind) else steps

    @cached_property
    def by_kind(self) -> ByKind[Rate]:
        """The distinct increments as `values`, and each channel's place among them as `kinds`."""
        return ByKind.of(self._built[1])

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
        return self.model.table.symbolic or any(map(is_symbolic, self.by_kind.values))

    @cached_property
    def steps(self) -> Floats:
        """The increments as floats."""
        return to_floats("an increment", self.by_kind.values)[self.by_kind.kinds]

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
        return ExtendedHamiltonian.of(self.model, self.by_kind, reach)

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


def never_counting(model: Model) -> Reduction:
    """The reduction of a counter that stays bounded. One state will do for a chain beyond reach."""
    try:
        channels = model.channels
    except TooLargeError:
        channels = []
        model = DerivedModel("one state", Labels([()]), channels, EdgePattern(1, [], [], []), True)
    return Reduction(Counter.on(model, [0] * len(channels)), Fraction(1))


def as_model(subject: Any) -> Model:
    """A model, or the chain that a counter lives on."""
    model = subject.model if isinstance(subject, Counter) else subject
    if not isinstance(model, Model):
        raise ArgumentError(f"model must be a model such as qham.LASEP(L=6, N=2), not {subject!r}")
    return model


def require_one_species(species: str | None) -> None:
    """For models whose only particles are written A."""
    if species is not None and not (isinstance(species, str) and species == "A"):
        raise ArgumentError(f"species must be 'A', the only one in this model, not {species!r}")
