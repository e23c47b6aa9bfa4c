"""What every model offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from qham.arguments import Rate
from qham.arrays import Integers
from qham.bases.basis import Basis
from qham.bases.labels import Labels
from qham.errors import ArgumentError, TooLargeError
from qham.frozen import Frozen
from qham.generator import matrices
from qham.generator.pattern import EdgePattern, Pattern
from qham.generator.table import TransitionTable
from qham.models.counter import Counter, Reduction
from qham.runtime.progress import with_progress

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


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


class Model(Frozen, ABC):
    """A continuous-time Markov chain: a basis, and transitions in named channels.

    A subclass gives `basis`, `channels` and `_pattern`, and gets every computation. None of them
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

    @abstractmethod
    def _pattern(self) -> Pattern:
        """Which states each channel joins."""

    def _is_irreducible(self) -> bool:
        """True only if every state is known to reach every other. False starts a search."""
        return False

    def _binary_rates(self) -> Sequence[Rate] | None:
        """For rates that are products or sums of floats: each channel's, from the binary values."""
        return None

    @cached_property
    def table(self) -> TransitionTable:
        """The transitions, as solvers see them."""
        rates = [channel.rate for channel in self.channels]
        return TransitionTable(self._pattern(), rates, self._is_irreducible(), self._binary_rates())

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

    def _every_transition(self) -> tuple[Model, list[int]]:
        # Counted from the table, which a large chain has without naming its channels.
        return self, [1] * len(self.table.rates)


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

    def _pattern(self) -> Pattern:
        return self._given_pattern

    def _is_irreducible(self) -> bool:
        return self._irreducible

    def _binary_rates(self) -> Sequence[Rate] | None:
        return self._binary

    def __repr__(self) -> str:
        return f"<{self._name}>"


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
