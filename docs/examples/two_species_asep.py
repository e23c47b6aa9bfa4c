"""Second-class particles in the TASEP on a ring: how they move, and the shock that they mark.

An A overtakes a B as it does a hole. The stationary state is checked against the matrix product of
Derrida, Janowsky, Lebowitz and Speer, and the speed of a B against that of two plain TASEPs.

    python two_species_asep.py -L 14 --first 5 --second 2
"""

import argparse
import functools
import math

import numpy as np

import qham


def matrix_product_state(words):
    """The trace of a product with one matrix for each letter, normalized."""
    size = len(words[0]) + 1
    D = np.eye(size) + np.eye(size, k=1)
    matrices = {"A": D, "0": D.T, "B": np.diag(np.eye(size)[0])}

    @functools.cache
    def between_second_class(run):
        return functools.reduce(np.matmul, map(matrices.get, run), np.eye(size))[0, 0]

    # The matrix of a B is a projector, so the trace splits at each of them.
    runs = (seen_from_second_class(word).split("B") for word in words)
    weights = np.array([math.prod(map(between_second_class, each)) for each in runs])
    return weights / weights.sum()


def seen_from_second_class(word, which=0):
    """The word turned so that one of its B's comes first."""
    site = [k for k, letter in enumerate(word) if letter == "B"][which]
    return word[site:] + word[:site]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-L", type=int, default=10, help="sites")
    parser.add_argument("--first", type=int, default=3, help="first-class particles, A")
    parser.add_argument("--second", type=int, default=1, help="second-class particles, B")
    L, first, second = vars(parser.parse_args()).values()
    if second < 1 or not 0 <= first <= L - second:
        parser.error("the particles must fit on the ring, and at least one must be second-class")

    rules = {"A0 -> 0A": 1, "B0 -> 0B": 1, "AB -> BA": 1}
    gas = qham.LatticeGas(L, rules, counts={"A": first, "B": second})
    words, probabilities = list(gas.basis), qham.stationary(gas)
    assert np.abs(probabilities - matrix_product_state(words)).sum() < 1e-10
    print(f"All {len(words)} stationary probabilities are those of the matrix product.")

    # The A's alone are a TASEP, and so are the A's and B's together.
    plain = [qham.transport(qham.LASEP(L, N).current()).v for N in (first, first + second)]
    motion = qham.transport(gas.current(species="B"))
    assert math.isclose(motion.v, plain[1] - plain[0], rel_tol=1e-9, abs_tol=1e-9)
    print(f"A B moves at {motion.v / second:.8g}; the B's together have D = {motion.D:.8g}.")

    turned = ([seen_from_second_class(word, k) for k in range(second)] for word in words)
    occupied = [[[letter == "A" for letter in view[1:]] for view in views] for views in turned]
    profile = probabilities @ np.mean(occupied, axis=1)
    assert profile[0] >= profile[-1] - 1e-10
    print("Density of A's at 1, 2, … sites ahead of a B:", profile.round(4))


if __name__ == "__main__":
    main()
