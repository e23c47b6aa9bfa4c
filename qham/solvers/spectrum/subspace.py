"""The invariant subspace of a block's lowest real parts, which its methods extend step by step.

One Krylov space sees one copy of a degenerate eigenvalue. So each run starts from a new random
vector, apart from what has been found, and the last run shows that nothing is left below a cutoff.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from qham.arrays import Floats, Numbers
from qham.errors import ConvergenceError
from qham.numerics.arnoldi import Arnoldi, KrylovSchur, partial_schur
from qham.runtime.memory import require_memory
from qham.solvers.methods import Job, Method, Rejected
from qham.solvers.spectrum import certificates, pseudospectrum
from qham.solvers.spectrum.block import MomentumBlock
from qham.solvers.spectrum.effort import Effort
from qham.solvers.spectrum.inverses import Inverses
from qham.solvers.spectrum.scaling import desensitizing

FAILURES = (ConvergenceError, np.linalg.LinAlgError)  # On these a method gives way.
_MOST_AT_ONCE = 32  # Eigenvalues in one run, whose cost for each step grows with their number.
_COPIES_IN_THE_CHECK = 16  # Of each vector: left and right, residuals, and complex temporaries.


class Filter(Protocol):
    """A function of a block that is largest on the eigenvalues of lowest real part."""

    #: The products in one call, and −d log|f|/dz near z = 0.
    degree: int
    time: float

    def __call__(self, vector: Numbers) -> Numbers: ...

    def gain(self, cutoff: float) -> float:
        """Its least modulus on the eigenvalues with a real part up to the cutoff."""

    def cutoff(self, gain: float) -> float:
        """The inverse of `gain`."""


class InvariantSubspace:
    """Orthonormal `rows`, of a block or its adjoint. Other eigenvalues lie beyond `frontier`.

    A method gets the subspace, a count and a cutoff. It adds up to about that many rows, or else
    moves the frontier beyond the cutoff. With a frontier of ∞ the space is `whole`, with no rows.
    """

    def __init__(
        self,
        block: MomentumBlock,
        methods: Sequence[Method[None]],
        effort: Effort,
        inverses: Inverses,
        wanted: int = 0,
        adjoint: bool = False,
    ) -> None:
        self.block, self._methods, self.effort, self.inverses = block, methods, effort, inverses
        self.wanted, self.adjoint = wanted, adjoint
        self.rows: Numbers = np.empty((0, block.size), dtype=float if block.real else complex)
        self.frontier = self.work = 0.0
        self.random = np.random.default_rng(0)
        #: Whether the block's stiffness has slowed a run, and whether one has used its inverse.
        self.stiff = self.inverted = False
        #: Rough eigenvalues by real part, from an earlier search, which say where to look.
        self.hints: Numbers = np.empty(0)
        #: The ratio of the axes of an ellipse that has held the spectrum so far.
        self.aspect = 0.0
        #: The real part of each eigenvalue found, and an estimate of how far it may be too high.
        self.uncertainties: list[tuple[float, float]] = []
        #: Factors for the states that would make the last, rejected eigenvalues less sensitive.
        self.better_scaling: Floats | None = None

    @property
    def whole(self) -> bool:
        return self.frontier == math.inf

    @cached_property
    def matrix(self) -> Any:
        return self.block.matrix.conj().T.tocsr() if self.adjoint else self.block.matrix

    @cached_property
    def _job(self) -> Job[None]:
        name = f"search for {'left' if self.adjoint else 'the lowest'} eigenvectors"
        advice = f"try a smaller k or a smaller system, since this has {self.block}"
        return Job(name, self._methods, self, advice=advice, survives=FAILURES)

    def extend(self, count: int, cutoff: float) -> None:
        self._job.propose(min(count, _MOST_AT_ONCE), cutoff)

    def rescale(self, block: MomentumBlock) -> None:
        """Start again with a similar block, before anything has been promised by a `frontier`."""
        assert not (self.frontier or self.adjoint)
        self.block, self.rows, self.uncertainties = block, self.rows[:0].copy(), []
        self.__dict__.pop("matrix", None)

    def values(self) -> Numbers:
        """The rough eigenvalues on the subspace."""
        eigenvalues = np.linalg.eigvalsh if self.block.hermitian else np.linalg.eigvals
        return eigenvalues(self._projection())

    def enclose(self, count: int, cut: float, beyond: float, rtol: float) -> certificates.Enclosure:
        """The `count` eigenvalues below the cut, given that the others lie from `beyond` on."""
        block, left = self.block, (right := self._basis(cut))
        if not block.hermitian:
            left = self._basis(cut, True) if self.whole else self._left(count, cut)._basis(cut)
        if not right.shape[1] == left.shape[1] == count:
            raise Rejected("the left and the right eigenvectors disagree")
        values, vectors = block.eig(right.conj().T @ (block.matrix @ right))
        right = right @ vectors
        found = certificates.from_vectors(block, values, right, left, beyond, rtol)
        if found.relative_error() > rtol:
            dual = certificates.dual_basis(right, left)
            self.better_scaling = desensitizing(np.abs(right), np.abs(dual.T))
        return found

    def run(
        self,
        space: Arnoldi,
        function: Filter,
        cutoff: float,
        least: float,
        goal: Callable[..., int],
    ) -> Iterator[int]:
        """Extend the subspace once. It yields the steps taken, so that the caller can give up.

        `goal` says how many Ritz vectors to wait for, given how many Ritz values reach `least`.
        """
        gain, trusted, probe = function.gain(cutoff), True, None
        milestone = 1.0
        # Rounding moves eigenvalues by far less than any margin, except in floats without symmetry.
        if isinstance(space, KrylovSchur) and not self.block.hermitian:
            probe = pseudospectrum.RitzProbe(space, self.block.fastest * function.time)
        for steps in itertools.count(0, space.stride):
            yield steps
            space.grow(space.stride)
            self.effort.progress.advance(space.stride * function.degree)
            radius = space.spectral_radius_below(gain) if trusted else None
            if radius is not None and (trusted := not (probe and probe.reaches_circle(gain))):
                self.frontier = function.cutoff(radius)
                return
            count = goal(int((np.abs(space.values) >= least).sum()))
            if (found := space.converged(count)) is not None:
                errors = None
                if probe:
                    errors = probe.errors(len(found), lambda e: space.values * (1 + e))
                    errors /= function.time
                self.lock(found, errors)
                return
            if space.residual < milestone:
                milestone = space.residual / 10
                self.effort.renew()
            if space.size == space.room:
                space.restart(count)

    def lock(self, found: Numbers, errors: Floats | None) -> None:
        """Add rows. `errors` estimate how far their sorted real parts may be too high."""
        self.rows = np.concatenate([self.rows, found])
        self.effort.renew()
        if errors is not None:
            reals = np.linalg.eigvals(found.conj() @ (self.matrix @ found.T)).real
            self.uncertainties += zip(np.sort(reals), errors, strict=True)

    def require_room(self, count: int, extra_room: int = 0, krylov: bool = True) -> None:
        """Refuse to find `count` more, unless they fit."""
        total, room = (
            len(self.rows) + count,
            KrylovSchur.room_for(count) + extra_room if krylov else 0,
        )
        # A restart copies half of the Krylov space, which is gone before the check begins.
        vectors = max(total + 3 * room // 2, _COPIES_IN_THE_CHECK * total)
        require_memory(
            self.rows.itemsize * self.block.size * vectors,
            f"{total} eigenvalues of {self.block}",
            "ask for fewer, or choose a smaller system",
        )

    def _left(self, count: int, cut: float) -> Any:
        """The subspace of the adjoint that has the same eigenvalues below the cut."""
        left = type(self)(self.block, self._methods, self.effort, self.inverses, adjoint=True)
        left.hints, left.aspect = np.sort_complex(self.values()), self.aspect
        while (missing := count - (left.values().real < cut).sum()) > 0 and left.frontier < cut:
            left.extend(missing, cut)
        if missing:
            raise Rejected("the left and the right eigenvectors disagree")
        return left

    def _projection(self) -> Numbers:
        return self.block.dense() if self.whole else self.rows.conj() @ (self.matrix @ self.rows.T)

    def _basis(self, cut: float, adjoint: bool = False) -> Numbers:
        """Orthonormal columns that span the eigenvectors below the cut."""
        small = self._projection().conj().T if adjoint else self._projection()
        if self.block.hermitian:
            values, vectors = np.linalg.eigh(small)
            vectors = vectors[:, values < cut]
        else:
            vectors = partial_schur(small, lambda value: value.real < cut)[1]
        return vectors if self.whole else self.rows.T @ vectors
