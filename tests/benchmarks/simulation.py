"""Hop attempts a second on one core, the growth of their cost with L, and a long gene."""

import math
import random

import numba
import numpy as np

import qham
from tests.benchmarks.harness import best_time, report

ATTEMPTS = 4e7
SIZES = (300, 30_000, 300_000, 3_000_000)


def cost_of_an_attempt(ring):
    """Seconds, from the difference between a long and a short run, which leaves out the set-up."""
    t = ATTEMPTS / sum(ring.right_rates + ring.left_rates)
    short, _ = best_time(lambda: qham.simulate(ring, t / 4, initial="even", runs=1), repeats=5)
    long, _ = best_time(lambda: qham.simulate(ring, 5 * t / 4, initial="even", runs=1), repeats=5)
    return (long - short) / ATTEMPTS


def plain_python(attempts=300_000, rods=10_000):
    """The loop that users write by hand."""
    gaps = [1] * rods
    for _ in range(attempts):
        rod = random.randrange(rods)
        source, target = (rod, rod - 1) if random.random() < 0.7 else (rod - 1, rod)
        if gaps[source]:
            gaps[source] -= 1
            gaps[target] += 1
    return attempts


def main():
    rng, threads = np.random.default_rng(0), numba.config.NUMBA_NUM_THREADS
    numba.set_num_threads(1)
    seconds, attempts = best_time(plain_python)
    report("a plain Python loop, equal rates, L = 30,000", attempts / seconds, "attempts/s")
    for L in SIZES:
        cost = cost_of_an_attempt(qham.LASEP(L, L // 3, ell=2, p=0.7, q=0.3))
        report(f"equal rates, L = {L:,}, one core", 1 / cost, "attempts/s", at_least=2e7)
    costs = []
    for L in SIZES:
        p = rng.uniform(0.5, 1.5, L // 3)
        costs.append(cost_of_an_attempt(qham.LASEP(L, L // 3, ell=2, p=p, q=0.3)))
        report(f"unequal rates, L = {L:,}, one core", 1 / costs[-1], "attempts/s")
    allowed = round(math.log(SIZES[-1]) / math.log(SIZES[0]), 2)
    report(
        "growth of the cost over those sizes, against log L", costs[-1] / costs[0], "times", allowed
    )

    zrp = qham.ZRP(10_000, 10_000, right=0.7, left=0.3, g=lambda n: n)
    seconds, result = best_time(lambda: qham.simulate(zrp, 300, initial="even", runs=1))
    report("ZRP with g(n) = n on 10,000 sites, one core", result.hops / seconds, "hops/s")
    gene = qham.OpenLASEP(rng.lognormal(2, 0.5, 3_000), ell=10, entry=0.2)
    seconds, result = best_time(lambda: qham.simulate(gene, 2e4, initial=(), runs=4))
    report(
        "open chain with a rate for each of 3,000 sites, one core", result.hops / seconds, "hops/s"
    )

    ring = qham.LASEP(30_000, 10_000, ell=2, p=0.7, q=0.3)
    alone, _ = best_time(lambda: qham.simulate(ring, 500, runs=16))
    numba.set_num_threads(threads)
    together, _ = best_time(lambda: qham.simulate(ring, 500, runs=16))
    report(f"speed-up on {threads} threads", alone / together, "times")
    for L in (300, 3_000, 36_000):
        gene = qham.OpenLASEP(rng.lognormal(2, 0.5, L), ell=10, entry=0.2)
        seconds, result = best_time(lambda gene=gene: qham.simulate(gene), repeats=1)
        error = result.current.error / result.current.value
        state = "relaxed" if result.relaxed else "not relaxed"
        report(f"gene of {L:,} codons with the defaults: {state}, J to {error:.1e}", seconds, "s")


if __name__ == "__main__":
    main()
