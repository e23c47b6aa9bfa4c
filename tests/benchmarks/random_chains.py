"""Seeded random chains with rates within a factor of 1,000: is any refused, or slow?

Run as `python -m tests.benchmarks.random_chains [FIRST STOP [FAMILY… QUESTION…]]`, for the seeds
FIRST…STOP−1. Sizes are spread evenly in their logarithm, from 10,000 to 300,000 states.
"""

import functools
import math
import signal
import sys
import time

import numpy as np
from scipy import sparse

import qham

MOST_SECONDS = 60


def rates(random, *shape):
    """Each call has its own spread, so that mild chains come up as well as wild ones."""
    return 10 ** (random.uniform(-random.choice([0.5, 1.5, 3, 3]), 0, shape))


def counted(matrix):
    """A chain, and a counter of its moves to a higher state."""
    moves = sparse.coo_array(matrix)
    steps = sparse.csr_array((np.sign(moves.col - moves.row), moves.coords), shape=moves.shape)
    chain = qham.MarkovChain(sparse.csr_array(matrix), convention="rows")
    return chain, chain.counter(steps.maximum(0))


def grid(random, size):
    """Two or three dimensions, and a rate of its own for every move."""
    dimension = random.choice([2, 2, 3])
    states = np.arange(int(size ** (1 / dimension)) ** dimension)
    states = states.reshape((round(len(states) ** (1 / dimension)),) * dimension)
    ends = [[np.delete(states, end, axis).ravel() for axis in range(dimension)] for end in (0, -1)]
    old, new = np.concatenate(ends[0] + ends[1]), np.concatenate(ends[1] + ends[0])
    return counted(sparse.csr_array((rates(random, len(old)), (old, new))))


def sum_of_chains(random, size):
    """Independent parts, each a cycle with a few more moves."""
    count = random.integers(3, 7)
    length, parts = int(size ** (1 / count)), []
    for _ in range(count):
        moves = (random.random((length, length)) < 2 / length) | np.roll(np.eye(length) > 0, 1, 1)
        np.fill_diagonal(moves, False)
        parts.append(sparse.csr_array(moves * rates(random, length, length)))
    return counted(functools.reduce(sparse.kronsum, parts))


def _most_particles(sites, size):
    return next(n for n in range(size) if math.comb(n + sites, sites - 1) > size)


def few_rods(random, size):
    N = int(random.integers(3, 6))
    p, q = rates(random, 2, N) * [[1], [random.integers(2)]]
    ring = qham.LASEP(L=2 * N + _most_particles(N, size), N=N, ell=2, p=list(p), q=list(q))
    return qham.to_zrp(ring).target, ring.tracer()


def open_asep(random, size):
    """Half of these have only one way in and out, which may be against the bias."""
    p, q, alpha, beta, gamma, delta = rates(random, 6) * np.repeat([1, random.integers(2)], [4, 2])
    gas = qham.LatticeGas(
        int(math.log2(size)),
        {"A0 -> 0A": p, "0A -> A0": q},
        left={"0 -> A": alpha, "A -> 0": gamma},
        right={"A -> 0": beta, "0 -> A": delta},
    )
    return gas, gas.current()


def condensing_zrp(random, size):
    sites, b = int(random.integers(4, 9)), random.uniform(2, 8)
    g = random.choice([lambda n: 1 + b / n, lambda n: 1 / n, lambda n: 1 + b / n**0.5])
    right = random.uniform(0.7, 1.3, sites)
    zrp = qham.ZRP(sites, _most_particles(sites, size), list(right), random.choice([0, 0.3]), g=g)
    return zrp, zrp.current()


FAMILIES = {f.__name__: f for f in (grid, sum_of_chains, few_rods, open_asep, condensing_zrp)}
QUESTIONS = {
    "stationary": lambda model, counter, s: qham.stationary(model),
    "cumulants": lambda model, counter, s: qham.cumulants(counter, 4),
    "scgf": lambda model, counter, s: qham.scgf(counter, s),
    "gap": lambda model, counter, s: qham.gap(model),
}


def draw(family, seed):
    """A model, a counter and a field."""
    random = np.random.default_rng([seed, list(FAMILIES).index(family)])
    size, s = int(10_000 * 30 ** random.random()), random.uniform(-1, 1)
    return *FAMILIES[family](random, size), s


def timed(question, *subject):
    """The seconds, and the error if there was one."""
    start, failure = time.perf_counter(), None
    signal.setitimer(signal.ITIMER_REAL, MOST_SECONDS)
    try:
        QUESTIONS[question](*subject)
    except (qham.QhamError, TimeoutError) as error:
        failure = error
    signal.setitimer(signal.ITIMER_REAL, 0)
    return time.perf_counter() - start, failure


def main(first=0, stop=10, *names):
    def give_up(*_):
        raise TimeoutError(f"no answer in {MOST_SECONDS} s")

    signal.signal(signal.SIGALRM, give_up)
    for family in [name for name in FAMILIES if name in names] or FAMILIES:
        for seed in range(int(first), int(stop)):
            subject, line, failures = draw(family, seed), "", ""
            for question in [name for name in QUESTIONS if name in names] or QUESTIONS:
                seconds, failure = timed(question, *subject)
                line += f"  {question} {seconds:4.1f} s"
                failures += f"\n    {question}: {failure}" if failure else ""
            print(f"{family} {seed}: {subject[0].basis.size:7,} states{line}{failures}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
