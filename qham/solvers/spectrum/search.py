"""The search through one block, from its lowest eigenvalues up, and the methods of its two jobs."""

import math
from functools import partial

import numpy as np

from qham.arguments import EPSILON
from qham.arrays import Numbers
from qham.errors import ConvergenceError
from qham.runtime.progress import Progress
from qham.solvers.methods import Evidence, Job, Method, Rejected
from qham.solvers.spectrum import certificates, dense, polynomial_filters, shift_invert, tridiagonal
from qham.solvers.spectrum.block import MomentumBlock
from qham.solvers.spectrum.certificates import Enclosure
from qham.solvers.spectrum.effort import Effort
from qham.solvers.spectrum.inverses import Inverses
from qham.solvers.spectrum.pseudospectrum import may_lie_below
from qham.solvers.spectrum.subspace import FAILURES, InvariantSubspace

# The least distances, relative to the fastest rate, between what is checked and what is left out.
# By trial: a wider one weakens their coupling, but takes more eigenvectors.
_MARGINS = (1e-7, 1e-4, 1e-2)
# In a stiff block such margins would span all the slow modes. Narrowed, they still exceed rounding.
_MOST_NARROWING = 1e4
_SCALES_OF_THE_CUTOFF = 1000  # After shift and invert they are narrowed to fractions of this.
_MOST_PERTURBED_SIZE = 1000  # Up to here a second QR takes only seconds.
_RESCALINGS = 4  # By trial: each repeats the search, for at least a fivefold gain.
_PART_OF_TOLERANCE = 0.25  # The rest goes to rounding, and to making values real or equal.


class Search:
    """`values` holds rough eigenvalues, among them all with a real part below `frontier`.

    The first of them are `checked`: all those below its limit, to the tolerance.
    """

    def __init__(self, block: MomentumBlock, count: int, rtol: float, progress: Progress) -> None:
        self.block, self._count, self.rtol = block, count, rtol * _PART_OF_TOLERANCE
        self.checked, self.stiff, self.in_floats = certificates.NOTHING, False, True
        self._below_rounding = False
        direct = block.diagonal or dense.is_cheap(block, count)
        scaled = block if direct else block.for_slow_modes()
        self.effort = Effort(block, count, progress)
        self.inverses = Inverses(scaled, self.effort)
        # Balancing spreads the fast rates over every cycle, though the slow modes hardly feel them.
        # Shift and invert mends that as it goes. Polynomials cannot, and do better with √π.
        if not direct and (weighted := scaled.in_stationary_scaling()) and not self.inverses.plan:
            scaled = weighted
        self.restart(self.new_subspace(scaled))
        if block.diagonal:
            self._accept(certificates.from_diagonal(block))
            self.checked.evidence.report("eigenvalues")

    def new_subspace(self, block: MomentumBlock, wanted: int = 0) -> InvariantSubspace:
        return InvariantSubspace(block, SUBSPACE_METHODS, self.effort, self.inverses, wanted)

    def restart(self, subspace: InvariantSubspace) -> None:
        """Forget all that is not checked."""
        self.subspace, self.frontier = subspace, -math.inf
        self.values: Numbers = self.checked.values

    def covers(self, cutoff: float) -> bool:
        """Whether every eigenvalue up to the cutoff, and a little beyond, has been found."""
        return self.frontier == math.inf or self.frontier > self._above(cutoff, _MARGINS[0])

    def is_due(self, cutoff: float) -> bool:
        """Whether an eigenvalue up to the cutoff, or one that may tie with it, is unchecked."""
        if cutoff == math.inf:
            return self.checked.limit < cutoff
        unchecked = self.values.real[len(self.checked.values) :]
        return bool((unchecked <= self._above(cutoff, _MARGINS[0] / 4)).any())

    def first_uncertain(self, cutoff: float) -> float | None:
        """The lowest unchecked real part that rounding may have carried beyond the cutoff."""
        subspace, unchecked = self.subspace, self.values[len(self.checked.values) :]
        if not len(unchecked) or subspace.block.hermitian:
            return None
        if subspace.whole:
            return min(may_lie_below(subspace.block, unchecked, cutoff), default=None)
        reals = [real for real, error in subspace.uncertainties if real - error <= cutoff]
        nearest = (self.values.real[np.abs(self.values.real - real).argmin()] for real in reals)
        return min((real for real in nearest if real > self.checked.limit), default=None)

    def extend(self, count: int, cutoff: float, margin: float = _MARGINS[0]) -> None:
        """Find up to about `count` more eigenvalues, or move the frontier past the cutoff."""
        block, wanted = self.subspace.block, len(self.values) + count
        if self.in_floats and dense.is_cheap(block, wanted):
            self.subspace = self.new_subspace(block, wanted)
        self.subspace.extend(count, self._above(cutoff, margin))
        rough = self.subspace.values()
        self.values = np.concatenate([self.checked.values, rough[rough.real > self.checked.limit]])
        self.frontier = max(self.frontier, self.subspace.frontier)
        self.stiff |= self.subspace.stiff
        if (np.abs(rough) < 4 * EPSILON * block.fastest).sum() > block.zeros:
            self._below_rounding, self.effort.hopeful = True, False

    def check(self, cutoff: float) -> None:
        """Bring the eigenvalues up to the cutoff within the tolerance."""
        errors: list[float] = []

        def meets_tolerance(found: Enclosure) -> Evidence:
            best, error = min([1, *errors]), found.relative_error()
            errors.append(error)
            if error > self.rtol:
                self.effort.hopeful = error < best / 10
                raise Rejected(f"the relative error reached {error:.1e}, not {self.rtol:.1e}")
            return found.evidence._replace(error=error)

        try:
            job = Job("eigenvalues", METHODS, self, cutoff, survives=FAILURES)
            self._accept(job.solve(meets_tolerance))
        except FAILURES:
            tiny = self._below_rounding
            if self.effort.exhausted and not (errors or tiny):
                raise self.effort.refusal() from None
            reached = min(errors, default=math.inf) / _PART_OF_TOLERANCE
            raise ConvergenceError(
                f"the eigenvalues of {self.block} are too sensitive for floats, and too many for "
                f"exact work, after trying {', '.join(self.effort.tried or ['dense QR'])}: "
                + ("a decay rate is below the rounding of the fastest rate; " if tiny else "")
                + (f"they reached {reached:.1e}; try a larger rtol," if reached < 1 else "try")
                + " a smaller k or a smaller system"
            ) from None

    def enclose_lowest(self, cutoff: float, margin: float) -> Enclosure:
        """The eigenvalues up to the first gap in the real parts, from the cutoff on."""
        while True:
            below = cutoff
            for real in np.sort(self.values.real[self.values.real > cutoff]):
                if real > self._above(below, margin):
                    break
                below = real
            if self.frontier > self._above(below, margin):
                break
            self.extend(max(self._count, len(self.values)), below, margin)
        beyond = self.values.real[self.values.real > below].min(initial=self.frontier)
        if beyond == math.inf:
            return dense.eigenvalues(self.subspace.block, self.rtol)
        count = (self.values.real < (cut := (below + beyond) / 2)).sum()
        found = self.subspace.enclose(count, cut, beyond, self.rtol) if count else self.checked
        return found._replace(limit=cut)

    def _accept(self, found: Enclosure) -> None:
        self.checked, self.frontier = found, max(self.frontier, found.limit)
        self.values = np.concatenate([found.values, self.values[self.values.real > found.limit]])

    def _above(self, cutoff: float, margin: float) -> float:
        narrowing = min(self.block.stiffness, _MOST_NARROWING) if self.stiff else 1
        if self.inverses.poles:
            scale = max(_SCALES_OF_THE_CUTOFF * cutoff, self.block.fastest / _MOST_NARROWING)
            narrowing = max(narrowing, self.block.fastest / scale)
        return cutoff + margin * (self.block.fastest / narrowing)


def _in_floats(margin: float) -> tuple[Method[Enclosure], ...]:
    def applies(search: Search, cutoff: float) -> bool:
        # In a stiff block, a wider margin would take in most of the slow modes.
        fits = margin == _MARGINS[0] or not search.stiff or search.subspace.block.hermitian
        return cutoff < math.inf and search.in_floats and fits

    def can_rescale(search: Search, cutoff: float) -> bool:
        return search.subspace.better_scaling is not None and applies(search, cutoff)

    name = f"the lowest eigenvectors, up to a gap of {margin:.0e} of the fastest rate"
    rescaled = Method("the same after rescaling", partial(_rescaled, margin=margin), can_rescale)
    plain = Method(name, partial(Search.enclose_lowest, margin=margin), applies)
    return plain, *[rescaled] * _RESCALINGS


def _rescaled(search: Search, cutoff: float, margin: float) -> Enclosure:
    old = search.subspace
    assert old.better_scaling is not None
    hints = np.sort_complex(search.values)
    block, wanted = old.block.rescaled(old.better_scaling), old.block.size if old.whole else 0
    search.restart(search.new_subspace(block, wanted))
    search.subspace.hints, search.subspace.aspect = hints, old.aspect
    return search.enclose_lowest(cutoff, margin)


def _suits_double_double(search: Search, cutoff: float) -> bool:
    block = search.subspace.block
    large = cutoff < math.inf and block.size > dense.CHEAP_SIZE
    return large and block.real and not (block.hermitian or search.stiff)


def _in_double_double(search: Search, cutoff: float, rescale: bool = False) -> Enclosure:
    from qham.solvers.spectrum.double_double_search import ARNOLDI, DoubleDoubleSubspace

    if search.in_floats or rescale:
        block, factors = search.subspace.block, search.subspace.better_scaling
        if rescale and factors is not None:
            block = block.rescaled(factors)
        subspace = DoubleDoubleSubspace(block, [ARNOLDI], search.effort, search.inverses)
        # Floats may have put sensitive eigenvalues on the wrong side of any cutoff.
        search.checked, search.in_floats = certificates.NOTHING, False
        search.restart(subspace)
    return search.enclose_lowest(cutoff, _MARGINS[0])


def _can_rescale_double_double(search: Search, cutoff: float) -> bool:
    # A block that the dense methods can take has better hopes in them.
    hopeful = not search.in_floats and search.subspace.better_scaling is not None
    return hopeful and not _suits_whole(search, cutoff)


def _suits_whole(search: Search, cutoff: float) -> bool:
    return cutoff == math.inf or dense.is_affordable(search.block)


def _exactly(search: Search, cutoff: float) -> Enclosure:
    from qham.solvers.spectrum import characteristic

    return characteristic.eigenvalues(search.block, search.rtol)


#: Each extends an `InvariantSubspace`.
SUBSPACE_METHODS = (
    dense.CHEAP_QR,
    tridiagonal.BISECTION,
    polynomial_filters.CHEBYSHEV,
    polynomial_filters.EXPONENTIAL,
    shift_invert.SHIFT_INVERT,
    polynomial_filters.LONG_EXPONENTIAL,
    dense.AFFORDABLE_QR,
)

#: Each gets a search and a cutoff, and gives what `certificates` make of the eigenvalues up to it.
METHODS: tuple[Method[Enclosure], ...] = (
    *(method for margin in _MARGINS for method in _in_floats(margin)),
    Method("the lowest eigenvectors in double-double", _in_double_double, _suits_double_double),
    Method(
        "double-double after rescaling",
        partial(_in_double_double, rescale=True),
        _can_rescale_double_double,
    ),
    Method("all eigenvectors", lambda s, _: dense.eigenvalues(s.block, s.rtol), _suits_whole),
    Method(
        "all eigenvectors of a perturbed matrix",
        lambda s, _: dense.eigenvalues(s.block, s.rtol, noise=EPSILON),
        lambda s, cutoff: _suits_whole(s, cutoff) and s.block.size <= _MOST_PERTURBED_SIZE,
    ),
    Method("the exact characteristic polynomial", _exactly, _suits_whole),
)
