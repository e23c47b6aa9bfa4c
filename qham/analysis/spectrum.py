"""The eigenvalues of the Hamiltonian, and its gap."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qham.analysis.exact_operator import Entries, ExactOperator, as_generator, constant_entries
from qham.arguments import DEFAULT_RTOL, as_integer, as_tolerance
from qham.errors import ArgumentError
from qham.models.lattice_gas import LatticeGas
from qham.models.model import Counter, Model, as_model
from qham.runtime.progress import with_progress
from qham.solvers.spectrum.lowest import Sectors, Spectrum
from qham.solvers.spectrum.parts import Ring

# The transitions as arrays, their copies in a block, and the matrices made from those.
_BLOCK_BYTES_PER_STATE, _BLOCK_BYTES_PER_TRANSITION = 80, 45


@with_progress
def spectrum(
    model: Model | Counter | ExactOperator,
    k: int | None = None,
    *,
    momentum: int | None = None,
    rtol: float = DEFAULT_RTOL,
    on: Any = None,
) -> NDArray[Any]:
    """The eigenvalues of H with multiplicity, lowest real part first: all, or the lowest k.

    On a ring of L sites, `momentum` = m picks the sector of wave number 2πm/L. Each eigenvalue is
    within `rtol` times its real part, and zeros are exact. The array is real if all of them are.

    An operator of `qham.algebra` is taken on its whole space, or `on` a subspace. If it is no
    generator, it is diagonalized whole, and each eigenvalue is within `rtol` times its modulus.

    >>> import qham
    >>> ring = qham.LASEP(L=4, N=1, p=2, q=1)
    >>> qham.spectrum(ring).tolist()
    [0j, (3-1j), (3+1j), (6+0j)]
    >>> qham.spectrum(ring, momentum=1).tolist()
    [(3+1j)]
    """
    count, tolerance = _as_count(k), as_tolerance(rtol)
    subject = _read(model, momentum, on)
    if isinstance(subject, Sectors):
        return _lowest(subject, count, tolerance).values
    from qham.solvers.spectrum import general

    _require_enough(count, subject[1], "the operator")
    return general.eigenvalues(*subject, count or subject[1], tolerance)


@with_progress
def gap(
    model: Model | Counter | ExactOperator,
    *,
    momentum: int | None = None,
    rtol: float = DEFAULT_RTOL,
    on: Any = None,
) -> float:
    """The slowest rate of relaxation: the lowest real part of the eigenvalues that are not zero.

    >>> import qham
    >>> round(qham.gap(qham.LASEP(L=42, N=2, ell=2, p=1, q=0.05, boundary="closed")), 10)
    0.6041650148
    """
    tolerance, sectors = as_tolerance(rtol), _read(model, momentum, on)
    if not isinstance(sectors, Sectors):
        raise ArgumentError(
            "only a generator relaxes, and this operator is none; take its qham.spectrum instead"
        )
    if (zeros := sectors.zeros) == sectors.size:
        problem = "has no eigenvalue but zero, so nothing relaxes: it has no gap"
        raise ArgumentError(f"{sectors} {problem}")
    return float(sectors.lowest(zeros + 1, tolerance).values[-1].real)


@with_progress
def spectrum_with_momenta(
    model: Model | Counter,
    k: int | None = None,
    *,
    momentum: int | None = None,
    rtol: float = DEFAULT_RTOL,
) -> Spectrum:
    """`spectrum` as `values`, and their `momenta` from 0 to L − 1, or 0 without a translation.

    >>> import qham
    >>> qham.spectrum_with_momenta(qham.LASEP(L=4, N=1, p=2, q=1)).momenta.tolist()
    [0, 3, 1, 2]
    """
    count, tolerance = _as_count(k), as_tolerance(rtol)
    return _lowest(_sectors(model, momentum), count, tolerance)


def _as_count(k: int | None) -> int | None:
    return None if k is None else as_integer("k", k, minimum=1)


def _require_enough(count: int | None, size: int, owner: object) -> None:
    if count is not None and count > size:
        raise ArgumentError(
            f"k is {count}, but {owner} has only {size} eigenvalues; leave k out for all"
        )


def _lowest(sectors: Sectors, count: int | None, rtol: float) -> Spectrum:
    _require_enough(count, sectors.size, sectors)
    return sectors.lowest(count or sectors.size, rtol)


def _read(subject: Any, momentum: int | None, on: Any) -> Sectors | tuple[Entries, int]:
    """The blocks of a generator, or else the entries and the size of an operator's matrix."""
    if not isinstance(subject, ExactOperator):
        if on is not None:
            raise ArgumentError("on= picks the states of an operator, and a model has its own")
        return _sectors(subject, momentum)
    if momentum is not None:
        raise ArgumentError("momentum needs a model, since an operator does not know its ring")
    matrix = constant_entries(subject, "full" if on is None else on)
    return Sectors(table, None, None) if (table := as_generator(*matrix)) else matrix


def _sectors(subject: Model | Counter, momentum: int | None) -> Sectors:
    model = as_model(subject)
    number = None if momentum is None else as_integer("momentum", momentum, minimum=None)
    model.table.require_memory(_BLOCK_BYTES_PER_STATE, _BLOCK_BYTES_PER_TRANSITION)
    try:
        translation = np.asarray(model.translation(), dtype=np.int64)
    except ArgumentError as error:
        if number is not None:
            raise ArgumentError(f"momentum does not apply: {error}; leave it out") from None
        return Sectors(model.table, None, None)
    # A gas without holes has an occupancy only for a given species.
    sites = model.L if isinstance(model, LatticeGas) else model.occupancy(0, 1).site_count
    return Sectors(model.table, Ring(sites, translation), number)
