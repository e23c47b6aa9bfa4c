"""When does one slow rod set the pace of a whole ring?

Rods hop right at rate 1, but for one with the rate r. On an infinite ring the others queue behind
it once r falls below their free speed c/(1 + c), with c holes for each rod. The holes then condense
in front of the slow rod, and it moves as if alone: v = D = r. This script follows that transition
on a finite ring, down to r = 10⁻¹², where general eigensolvers have no digit left.

    python one_slow_rod.py --rods 10 --holes 14 --plot slow.png
"""

import argparse
import math

import numpy as np

import qham

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--rods", type=int, default=6)
parser.add_argument("--holes", type=int, default=9)
parser.add_argument("--plot", metavar="FILE")
options = parser.parse_args()
N, M, ell = options.rods, options.holes, 3


def partition_sum(holes, r):
    """The gaps have a product measure, in which the slow rod's gap n has the weight r⁻ⁿ."""
    return sum(r ** (M - n) * math.comb(holes - n + N - 2, N - 2) for n in range(holes + 1))


slow_rates = [*np.linspace(1, 0.1, 10).tolist(), 1e-3, 1e-6, 1e-12]
results = []
print("r         v/r           D/r           holes ahead of the slow rod")
for r in slow_rates:
    ring = qham.LASEP(L=ell * N + M, N=N, ell=ell, p=[r] + [1] * (N - 1), q=0)
    result = qham.transport(ring.tracer())
    gap = qham.density(qham.to_zrp(ring).target)[0]
    assert math.isclose(result.v, partition_sum(M - 1, r) / partition_sum(M, r), rel_tol=1e-10)
    print(f"{r:<8.2g}  {result.v / r:.10f}  {result.D / r:.10f}  {gap:.4f}")
    results.append(result)

assert math.isclose(results[-1].D, slow_rates[-1], rel_tol=1e-10), "it must move as if alone"

if options.plot:
    labels = {"xlabel": "the slow rod's rate r", "ylabel": "v and D (no factor ½)"}
    ax = qham.plot.curve(slow_rates, [each.v for each in results], label="v", marker="o", **labels)
    qham.plot.curve(slow_rates, [each.D for each in results], ax=ax, label="D", marker="s")
    infinite = np.minimum(slow_rates, M / (M + N))
    qham.plot.curve(slow_rates, infinite, ax=ax, label="v, infinite ring", linestyle="--")
    ax.figure.savefig(options.plot)
