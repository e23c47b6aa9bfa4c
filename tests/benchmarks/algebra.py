"""The identities of the A/B space, beside whole-space sparse matrices; and the Q_k in time."""

import sympy

from qham import algebra
from tests.algebra.kronecker import mapping_operators
from tests.benchmarks.harness import best_time, report


def check(claims):
    failed = [claim.name for claim in claims if claim.residual() != 0]
    assert not failed, failed
    return len(claims)


def main():
    # Each run takes a new space, since a space remembers the images of words.
    def every_identity(K, ell):
        return check(algebra.identities(algebra.TwoSpeciesSpace(K, ell)))

    seconds, count = best_time(lambda: every_identity(10, 3), repeats=1)
    report(f"all {count} identities, ell=3, K=10 (3^30 dimensions)", seconds, "s", at_most=30)

    seconds, count = best_time(lambda: every_identity(5, 2))
    report(f"all {count} identities, ell=2, K=5 (3^10 dimensions)", seconds, "s")
    seconds, _ = best_time(lambda: mapping_operators(5, 2), repeats=1)
    report("  SciPy Kronecker products: only building P and Pt", seconds, "s")

    p, q = sympy.symbols("p q", positive=True)
    space = algebra.TwoSpeciesSpace(8, 3)
    seconds, _ = best_time(lambda: check(algebra.driven_identities(space, p, q)), repeats=1)
    report("the U_q(sl2) identities with symbolic p and q, ell=3, K=8", seconds, "s")

    K = 10**5
    space, step = algebra.TwoSpeciesSpace(K, 3), "AAA" * (K // 2) + "0" * (K // 2)
    for t in (1e2, 1e6, 1e8, 1e10):
        seconds, _ = best_time(lambda t=t: algebra.mean_Q(space, step, t), repeats=2)
        report(f"every <Q_k> of a step, K=100000, t={t:g}", seconds, "s")


if __name__ == "__main__":
    main()
