"""The joint distribution of the configuration and a counter, on a window that follows the counter.

Uniformization takes sparse steps. Scaling and squaring starts from a short time, whose propagator
is a matrix of polynomials in x₊, multiplied by convolution or by FFT; its columns are normalized
after each squaring, so that rounding cannot pile up in the total.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse

from qham.arguments import EPSILON
from qham.arrays import Floats, Integers
from qham.errors import ConvergenceError
from qham.generator.matrices import escape_rates, sparse_matrix
from qham.generator.table import TransitionTable
from qham.messages import format_count
from qham.numerics import poisson
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress
from qham.solvers.evolution.times import MOST_SECONDS

# The probability that one cut of the window may drop: 10¹⁶ cuts lose no more than one rounding.
_CUT_PROBABILITY = 1e-32
# What a transform and its inverse leave in each entry, beside the greatest: about ten roundings.
_FOURIER_NOISE = 2e-15
# Weights this far below those on both sides of them keep too few digits in a Fourier transform.
# By trial, this many such dips in a row tell a rare step from a distribution with a few peaks.
_FAINT, _LEAST_DIPS = 1e-4, 4
# Doubled no more often than this, the noise of a transform stays near 10⁻¹².
_HARMLESS_ROUNDS = 9
# Roughly the overhead of one product in NumPy or SciPy.
_SECONDS_PER_PRODUCT = 3e-5
# A convolution without subtraction keeps the tails, and is preferred for this many seconds.
_QUICK_CONVOLUTION = 0.05
# The last squarings are made on single frequencies. Fewer save little; each doubles the rounding.
_FINAL_ROUNDS = range(7, 12)
# Their window reaches this many standard deviations each way, where a Gaussian is down to 10⁻⁴³.
_FOURIER_DEVIATIONS = 14
ADVICE = "try a shorter time or a smaller system, or use qham.moments or qham.rate_function"


class Counts(NamedTuple):
    """weights[i, k, j]: the chance of state i and the count `first` + k, from the j-th start."""

    first: int
    weights: Floats

    @property
    def width(self) -> int:
        return self.weights.shape[1]

    def trimmed(self, least: float) -> Counts:
        """Without the counts at either end that are less likely than this."""
        kept = np.flatnonzero(np.einsum("ikj->k", self.weights) > least)
        return Counts(self.first + int(kept[0]), self.weights[:, kept[0] : kept[-1] + 1])

    def normalized(self) -> Counts:
        return Counts(self.first, self.weights / self.weights.sum(axis=1).sum(axis=0))

    def marginal(self) -> Counts:
        """Whatever the state."""
        return Counts(self.first, self.weights.sum(axis=0, keepdims=True)).normalized()


class CountedChain:
    """A table whose channels move a counter by whole `jumps`."""

    def __init__(self, table: TransitionTable, jumps: Integers) -> None:
        escape = escape_rates(table)
        self.size, self.tick = table.size, poisson.tick_for(float(escape.max()) or 1.0)
        self._moves: dict[int, Any] = {0: sparse.diags_array(1 - escape * self.tick, format="csr")}
        for jump in np.unique(jumps[table.live]).tolist():
            weights = -self.tick * table.weights * (jumps == jump)
            if (hops := sparse_matrix(table, weights, diagonal=False)).nnz:
                self._moves[jump] = hops if jump else hops + self._moves[0]
        self._entries = sum(matrix.nnz + 4 * self.size for matrix in self._moves.values())
        terms = sum(np.diff(matrix.indptr).max() for matrix in self._moves.values())
        #: A bound on what one step, with its weight, adds to the error in the 1-norm.
        self.rounding = EPSILON * (int(terms) + np.diff(table.outgoing.starts).max() + 4) / 2

    def steps_for(self, time: float) -> float:
        return poisson.steps_needed(time / self.tick, -math.log(_CUT_PROBABILITY))

    def stepping_seconds(self, time: float, width: float) -> float:
        """A rough cost, from sizes alone."""
        return self.steps_for(time) * (3 * _SECONDS_PER_PRODUCT + 1e-9 * self._entries * width)

    def squaring_seconds(self, time: float, width: float) -> float:
        rounds = self._rounds(time)
        widths = [max(3.0, width / 2 ** (later / 2)) for later in range(1, rounds + 1)]
        widths = widths[_FINAL_ROUNDS[0] :] if width > 4000 else widths
        first = self.stepping_seconds(self.tick, 20 * self.size)
        return first + 1e-7 * width + sum(map(self._fourier_seconds, widths))

    def stepped(self, start: Floats, times: Sequence[float]) -> Iterator[Counts]:
        """The counter's distribution at each of some rising times."""
        counts, now = Counts(0, start[:, None, None]), 0.0
        with Progress("evolving", times[-1] / self.tick) as progress:
            for time in times:
                counts, now = self._advance(counts, time - now, _CUT_PROBABILITY, progress), time
                yield counts.marginal()

    def squared(
        self, start: Floats, time: float, mean: float, deviation: float, fourier: bool
    ) -> Counts:
        """The same at one time, given its mean and standard deviation."""
        rounds = self._rounds(time)
        self._require(self.size**2 * 64)
        with Progress("squaring", rounds) as progress:
            identity = Counts(0, np.eye(self.size)[:, None])
            least = max(math.ldexp(_CUT_PROBABILITY, -rounds), 1e-300)
            power = self._advance(identity, math.ldexp(time, -rounds), least, None)
            for left in range(rounds, 0, -1):
                quick = self._direct_seconds(power.width) <= _QUICK_CONVOLUTION or power.width <= 16
                smooth = fourier and not quick and left in _FINAL_ROUNDS
                if smooth and (result := _square_by_frequency(power, left, start, mean, deviation)):
                    return result
                direct = quick or not fourier or _has_faint_gaps(power.weights, left)
                seconds = (self._direct_seconds if direct else self._fourier_seconds)(power.width)
                self._require(self.size**2 * power.width * 2, seconds * left)
                weights = (_convolve if direct else _convolve_by_fourier)(power.weights)
                least = max(math.ldexp(_CUT_PROBABILITY, -left), 1e-300)
                power = Counts(2 * power.first, weights).trimmed(least).normalized()
                progress.advance()
        return Counts(power.first, power.weights @ start[:, None]).marginal()

    def _rounds(self, time: float) -> int:
        return max(0, math.frexp(time)[1] - math.frexp(self.tick)[1] + 2)

    def _direct_seconds(self, width: float) -> float:
        return width * (_SECONDS_PER_PRODUCT + width * self.size**2 * (2e-9 + 6e-11 * self.size))

    def _fourier_seconds(self, width: float) -> float:
        return 10 * _SECONDS_PER_PRODUCT + width * self.size**2 * (1.5e-7 + 3e-10 * self.size)

    def _require(self, entries: float, seconds: float = 0) -> None:
        what = f"the distribution on {format_count(self.size)} states"
        require_memory(48 * entries, what, ADVICE)
        if seconds > MOST_SECONDS:
            raise ConvergenceError(f"{what} would take about {seconds / 3600:.2g} hours; {ADVICE}")

    def _advance(
        self, counts: Counts, time: float, least: float, progress: Progress | None
    ) -> Counts:
        mean, depth = time / self.tick, -math.log(least)
        window = poisson.weights(time, poisson.steps_needed(mean, depth), self.tick)
        last, total = window.first + len(window.values) - 1, None
        # A short time keeps its unlikely steps, for they are all that moves the counter.
        least_weight = least * min(1, mean) ** 4
        for step in range(last + 1):
            weight = window.values[step - window.first, 0] if step >= window.first else 0
            if weight > least_weight:
                total = _sum([Counts(counts.first, weight * counts.weights)], total)
            if step == last or (step > mean and weight <= least_weight):
                break
            width = counts.width + max(self._moves) - min(self._moves)
            seconds = 1e-9 * self._entries * counts.width * (last - step)
            self._require(self.size * width * counts.weights.shape[2], seconds)
            flat, shape = counts.weights.reshape(self.size, -1), counts.weights.shape
            moved = [
                Counts(counts.first + jump, (matrix @ flat).reshape(shape))
                for jump, matrix in self._moves.items()
            ]
            counts = _sum(moved).trimmed(least)
            if progress:
                progress.advance()
        assert total is not None
        return total.trimmed(least_weight).normalized()


def _sum(parts: list[Counts], total: Counts | None = None) -> Counts:
    """The sum on the window that covers all. `total` is added to in place if it is wide enough."""
    every = parts if total is None else [*parts, total]
    first, stop = min(c.first for c in every), max(c.first + c.width for c in every)
    if total is None or total.width < stop - first:
        states, _, starts = parts[0].weights.shape
        parts, total = every, Counts(first, np.zeros((states, stop - first, starts)))
    for part in parts:
        total.weights[:, part.first - first :][:, : part.width] += part.weights
    return total


def _convolve(weights: Floats) -> Floats:
    size, width, _ = weights.shape
    flat, square = weights.reshape(size, -1), np.zeros((size, 2 * width - 1, size))
    for k in np.flatnonzero(weights.any(axis=(0, 2))):
        square[:, k : k + width] += (weights[:, k] @ flat).reshape(size, width, size)
    return square


def _has_faint_gaps(weights: Floats, rounds: int) -> bool:
    """Whether a rare step has begun to fill the gaps between the counts that the others reach.

    Each of the remaining rounds doubles that weight, and its loss would show in no moment.
    """
    if rounds <= _HARMLESS_ROUNDS:
        return False
    before = np.maximum.accumulate(weights, axis=1)
    after = np.maximum.accumulate(weights[:, ::-1], axis=1)[:, ::-1]
    faint = weights < _FAINT * np.minimum(before, after)
    periodic = (faint[:, 1:] > faint[:, :-1]).sum(axis=1) >= _LEAST_DIPS
    gaps = (weights.sum(axis=1, where=faint) * periodic).sum(axis=0).max()
    return bool(gaps > math.ldexp(_FOURIER_NOISE, -rounds))


def _convolve_by_fourier(weights: Floats) -> Floats:
    width = 2 * weights.shape[1] - 1
    length = fft.next_fast_len(width, real=True)
    waves = np.ascontiguousarray(fft.rfft(weights, length, axis=1).transpose(1, 0, 2))
    square = fft.irfft(waves @ waves, length, axis=0)[:width].transpose(1, 0, 2)
    return np.where(square > _FOURIER_NOISE * square.max(axis=1, keepdims=True), square, 0)


def _square_by_frequency(
    power: Counts, rounds: int, start: Floats, mean: float, deviation: float
) -> Counts | None:
    """Square only at the frequencies that survive. Return None if they are many."""
    reach = int(_FOURIER_DEVIATIONS * deviation) + power.width
    require_memory(200 * reach, f"a distribution on {format_count(2 * reach)} values", ADVICE)
    length = fft.next_fast_len(2 * reach, real=True)
    # On twice the grid that it needs, a norm below ½ at both ends stays below 1/√2 between them.
    norms = np.abs(fft.rfft(power.weights, 2 * power.width, axis=1)).sum(axis=0).max(axis=1)
    coarse = np.arange(length // 2 + 1) * (2 * power.width / length)
    frequencies = np.flatnonzero(np.interp(coarse, np.arange(len(norms)), 1.0 * (norms > 0.5)))
    if len(frequencies) > max(power.width, 2000) or len(frequencies) * power.width > 3e7:
        return None
    centre = round(math.ldexp(mean, -rounds))
    places = np.arange(power.width) + (power.first - centre)
    turns = (frequencies[:, None] * places + length // 2) % length - length // 2
    waves = np.tensordot(np.exp(-2j * np.pi / length * turns), power.weights, axes=(1, 1))
    for _ in range(rounds):
        waves = waves @ waves
    spectrum = np.zeros(length // 2 + 1, dtype=complex)
    spectrum[frequencies] = waves.sum(axis=1) @ start
    first = round(mean) - length // 2
    values = np.roll(fft.irfft(spectrum, length), (centre << rounds) - first)
    noise = math.ldexp(values.max(), rounds - 53)
    return Counts(first, np.where(values > noise, values, 0)[None, :, None]).trimmed(0).normalized()
