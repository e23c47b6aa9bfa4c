"""The eigenvalues of any exact matrix, such as a tilted generator or a spin chain's Hamiltonian.

Each strongly connected block is solved whole, and the errors are bounds. No sign says which
eigenvalues vanish, so one whose bound includes 0, and is tiny beside the norm, is returned as 0.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from flint import acb, acb_mat, fmpq, fmpq_mat
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from qham.arguments import EPSILON, is_symbolic, to_fmpq
from qham.arrays import DoubleDoubles, Floats, Integers, Numbers
from qham.errors import ArgumentError, ConvergenceError
from qham.messages import counted
from qham.numerics.double_double import sum_rounding
from qham.runtime.kernels import kernel
from qham.runtime.memory import require_memory
from qham.runtime.precision import working_precision
from qham.runtime.progress import Progress
from qham.solvers.graph.closed_classes import places_by_label
from qham.solvers.methods import Evidence, Job, Method, Rejected, series
from qham.solvers.spectrum import certificates
from qham.solvers.spectrum.block import BYTES_PER_DENSE_ELEMENT, add_row
from qham.solvers.spectrum.certificates import Enclosure
from qham.solvers.spectrum.lowest import in_conjugate_pairs, ranks_by_real_part
from qham.solvers.spectrum.scaling import balancing

# Relative to the norm: the bound that may stand for 0, and a rough eigenvalue that may be 0.
_ZERO_BELOW, _ROUGH_ZERO = 1e-18, 1e-13
_PART_OF_TOLERANCE = 0.25  # The rest goes to rounding, and to making values real or zero.
_ENTRY_BITS, _BALL_BITS = 110, 512  # More than double-double has, and enough for a Jordan pair.
# The sizes up to which FLINT takes about a minute.
_MOST_RATIONAL_SIZE, _MOST_BALL_SIZE = 500, 120
_WIDEST_RANGE = 1e140  # Of the entries, whose products must stay clear of underflow.

#: By row and column, a fraction or a SymPy constant that is not zero.
Entries = Mapping[tuple[int, int], Any]


def eigenvalues(entries: Entries, size: int, count: int, rtol: float) -> Numbers:
    """The first `count`, by rising real part, each within `rtol` of its modulus."""
    rows, columns = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    graph = csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    _, labels = connected_components(graph, connection="strong")
    members, number = places_by_label(labels), np.empty(size, dtype=np.int64)
    for states in members.values():
        number[states] = np.arange(len(states))
    largest = max(map(len, members.values()))
    what = f"all the eigenvalues of a block of {counted(largest, 'state')}"
    require_memory(BYTES_PER_DENSE_ELEMENT * largest**2, what, "choose a smaller subspace")
    inside: dict[int, dict[tuple[int, int], Any]] = {label: {} for label in members}
    for (i, j), value in sorted(entries.items()):
        if labels[i] == labels[j]:
            inside[labels[i]][int(number[i]), int(number[j])] = value
    split = {value: _split(value) for value in set(entries.values())}
    pieces, goal = [], rtol * _PART_OF_TOLERANCE
    with series(), Progress("eigenvalues", size, "states") as progress:
        for label, states in members.items():
            pieces.append(_solve(inside[label], len(states), split, count, goal))
            progress.advance(len(states))
    values, errors = map(np.concatenate, zip(*pieces, strict=True))
    order = np.lexsort((values.imag, np.abs(values.imag), ranks_by_real_part(values.real, errors)))
    values = values[order[:count]]
    return (values if values.imag.any() else values.real) + 0.0


class _Block:
    """A matrix in a `unit` near its norm, balanced by powers of two, as `certificates` needs it."""

    def __init__(self, entries: Entries, size: int, split: Mapping[Any, Any], count: int) -> None:
        self.entries, self.size, self.count = entries, size, min(count, size)
        rows, columns = np.array(list(entries), dtype=np.int64).T.copy()
        parts = np.array([split[value] for value in entries.values()])
        sizes, apart = np.hypot(*parts[..., 0].T), rows != columns
        if sizes.max() / _WIDEST_RANGE > sizes.min():
            raise ConvergenceError("the operator's entries span more than 140 orders of magnitude")
        factors, powers = balancing(size, rows[apart], columns[apart], sizes[apart] / sizes.max())
        powers = powers + np.rint(np.log2(factors)).astype(np.int64)
        shifts = powers[rows] - powers[columns]
        unit = math.frexp(np.ldexp(sizes, shifts).max())[1] - 1
        self.unit, self._parts = 2.0**unit, np.ldexp(parts, (shifts - unit)[:, None, None])
        self.real, values = not parts[:, 1].any(), self._parts[..., 0] @ [1, 1j]
        self._starts, self._columns = np.searchsorted(rows, np.arange(size + 1)), columns
        self.matrix = csr_array((values.real if self.real else values, columns, self._starts))
        self.fastest = float(max(abs(self.matrix).sum(axis=axis).max() for axis in (0, 1)))

    def residual_rounding(self, values: Numbers) -> Floats:
        """Of the sums, and of the entries themselves."""
        terms = 2 * int(np.diff(self._starts).max()) + 4
        return sum_rounding(terms) * math.sqrt(2) * (self.fastest + np.abs(values))

    def residuals(self, vectors: Numbers, values: Numbers) -> Numbers:
        """matrix·vectors − vectors·diag(values), rounded only at the end."""
        operand, result = np.array(vectors, complex, order="C"), np.empty(vectors.shape, complex)
        _residuals(self._starts, self._columns, self._parts, operand, values + 0j, result)
        return result


def _solve(entries: Entries, size: int, split: Any, count: int, rtol: float) -> tuple[Any, Any]:
    """At least the first `count` eigenvalues of one block, and their errors."""
    if size == 1:
        (real, _), (imaginary, _) = split[entries[0, 0]] if entries else np.zeros((2, 2))
        return np.array([complex(real, imaginary)]), np.zeros(1)

    def meets_tolerance(found: Enclosure) -> Evidence:
        sizes, errors = np.abs(found.values), found.errors
        others = (sizes > errors) | ~(errors <= _ZERO_BELOW * block.fastest)
        with np.errstate(divide="ignore"):
            error = float((errors[others] / sizes[others]).max(initial=0))
        if not error <= rtol:
            raise Rejected(f"the relative error reached {error:.1e}, not {rtol:.1e}")
        return found.evidence._replace(error=error)

    block = _Block(entries, size, split, count)
    advice = "try a smaller k or a larger rtol; qham.scgf has the lowest of a tilted generator"
    name = f"eigenvalues of a block of {counted(size, 'state')}"
    job = Job(name, METHODS, block, rtol, advice=advice, survives=(np.linalg.LinAlgError,))
    values, errors, *_ = job.solve(meets_tolerance)
    values = np.where(np.abs(values) <= errors, 0, values)
    values = np.where(np.abs(values.imag) <= errors, values.real, values)
    if block.real:
        values, errors = in_conjugate_pairs(values, errors)
    return values * block.unit, errors * block.unit


def _from_vectors(block: _Block, rtol: float, noise: float = 0) -> Enclosure:
    """Noise splits a defective eigenvalue, which else has too few eigenvectors."""
    matrix = block.matrix.toarray()
    if noise:
        matrix += noise * block.fastest * np.random.default_rng(0).normal(size=matrix.shape)
    hermitian = np.array_equal(matrix, matrix.conj().T)
    values, vectors = np.linalg.eigh(matrix) if hermitian else np.linalg.eig(matrix)
    coupling = certificates.coupling_of(block, values, vectors, certificates.dual_basis(vectors))
    if coupling is None:
        raise Rejected("its eigenvectors are nearly parallel")
    # One that may be zero would draw all the others into its cluster.
    sizes = np.where(np.abs(values) < _ROUGH_ZERO * block.fastest, block.fastest, np.abs(values))
    coupling = certificates.with_inverse_defect(coupling)
    found = certificates.enclose(values, coupling, rtol, sizes)
    # Every Gershgorin disc has at most this radius. Those beyond a wider gap need no more digits.
    radius = (coupling.rows * coupling.columns).sum() * (1 + coupling.slack.max())
    order = np.argsort(values.real)
    gaps = np.diff(values.real[order], append=math.inf)[block.count - 1 :]
    first = order[: block.count + int(np.argmax(gaps > 4 * radius))]
    return found._replace(values=found.values[first], errors=found.errors[first])


def _from_polynomial(block: _Block, rtol: float) -> Enclosure:
    matrix = fmpq_mat(block.size, block.size)
    for place, value in block.entries.items():
        matrix[place] = to_fmpq(value)
    with working_precision(_ENTRY_BITS):
        roots = [root for root, times in matrix.charpoly().complex_roots() for _ in range(times)]
        return _from_balls(block, roots, "the roots of the exact characteristic polynomial")


def _in_balls(block: _Block, rtol: float) -> Enclosure:
    matrix = acb_mat(block.size, block.size)
    for place, value in block.entries.items():
        matrix[place] = _ball(value, _BALL_BITS)
    with working_precision(_BALL_BITS):
        try:
            return _from_balls(block, matrix.eig(multiple=True), "Rump's enclosure, in FLINT")
        except ValueError:
            raise Rejected("some of them are defective, or nearly so") from None


def _from_balls(block: _Block, balls: list[Any], argument: str) -> Enclosure:
    values = np.array([complex(ball / block.unit) for ball in balls])
    errors = np.array([float(ball.rad() / block.unit) for ball in balls])
    return Enclosure(values, errors, Evidence("bound", f"{argument}, before rounding to floats"))


def _is_small_and_rational(block: _Block, rtol: float) -> bool:
    return block.size <= _MOST_RATIONAL_SIZE and not any(map(is_symbolic, block.entries.values()))


#: Each gets a block and the tolerance.
METHODS: tuple[Method[Enclosure], ...] = (
    Method("all eigenvectors", _from_vectors),
    Method("all eigenvectors of a perturbed matrix", partial(_from_vectors, noise=EPSILON)),
    Method("the exact characteristic polynomial", _from_polynomial, _is_small_and_rational),
    Method("QR in ball arithmetic", _in_balls, lambda block, _: block.size <= _MOST_BALL_SIZE),
)


def _ball(value: Any, bits: int) -> Any:
    if not is_symbolic(value):
        with working_precision(bits):
            return acb(fmpq(*Fraction(value).as_integer_ratio()))
    from qham.expressions.numbers import narrow_ball

    if (ball := narrow_ball(value, bits)) is None:
        raise ArgumentError(f"the operator's entry {value} cannot be evaluated as a number")
    return ball


def _split(value: Any) -> list[tuple[float, float]]:
    """Its real and its imaginary part, in double-double."""
    ball = _ball(value, _ENTRY_BITS)
    with working_precision(2 * _ENTRY_BITS):
        if not 1 / _WIDEST_RANGE**2 < float(abs(ball)) < _WIDEST_RANGE**2:
            raise ArgumentError(
                "an entry of the operator is beyond the range of floats; rescale it"
            )
        parts = (0 if part.contains(0) else part.mid() for part in (ball.real, ball.imag))
        return [(float(part), float(part - float(part))) for part in parts]


@kernel
def _residuals(
    starts: Integers,
    columns: Integers,
    parts: DoubleDoubles,
    vectors: Numbers,
    values: Numbers,
    result: Numbers,
) -> None:
    sums = np.empty((len(values), 4))
    for i in range(len(vectors)):
        sums[:] = 0
        for j in range(len(values)):
            add_row(sums[j:], -values[j].real, 0.0, -values[j].imag, 0.0, vectors[i, j : j + 1])
        for k in range(starts[i], starts[i + 1]):
            real, imag = parts[k, 0], parts[k, 1]
            add_row(sums, real[0], real[1], imag[0], imag[1], vectors[columns[k]])
        for j in range(len(values)):
            result[i, j] = complex(sums[j, 0] + sums[j, 1], sums[j, 2] + sums[j, 3])
