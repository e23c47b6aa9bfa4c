"""The open ASEP with four boundary rates: its current, its fluctuations and its profile.

Particles enter on the left at rate α and leave there at rate γ. On the right they leave at rate β
and enter at rate δ. The generator's current is checked against the matrix product ansatz of
Derrida, Evans, Hakim and Pasquier, and its large deviations against the Gallavotti–Cohen symmetry.

    python open_asep.py -L 12 --alpha 1/5
"""

import argparse
import math
from fractions import Fraction

import numpy as np

import qham


def open_asep(L, p, q, alpha, beta, gamma, delta):
    return qham.LatticeGas(
        L,
        rules={"A0 -> 0A": p, "0A -> A0": q},
        left={"0 -> A": alpha, "A -> 0": gamma},
        right={"A -> 0": beta, "0 -> A": delta},
    )


def matrix_product_current(L, p, q, alpha, beta, gamma, delta):
    """Z(L−1)/Z(L) with Z(n) = ⟨W|(D + E)ⁿ|V⟩. Each bra is a polynomial in D applied to ⟨W|."""
    powers = np.eye(L + 1, dtype=object)
    shift = np.eye(L + 1, k=1, dtype=object)
    # Row n is ⟨W|DⁿE, from ⟨W|(αE − γD) = ⟨W| and pDE − qED = D + E.
    times_E = [(powers[0] + gamma * powers[1]) / alpha]
    for n in range(1, L + 1):
        times_E.append((q * times_E[-1] @ shift + powers[n] + times_E[-1]) / p)
    # ⟨W|Dⁿ|V⟩, from (βD − δE)|V⟩ = |V⟩, up to a common factor: dividing by it could fail.
    moments = powers[0].copy()
    for n in range(L):
        following = moments[n] + delta * times_E[n] @ moments
        moments = moments * (beta - delta * times_E[n][n + 1])
        moments[n + 1] = following
    step = shift + np.array(times_E)
    bra = powers[0] @ np.linalg.matrix_power(step, L - 1)
    return (bra @ moments) / (bra @ step @ moments)


def positive(text):
    if (rate := Fraction(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not a positive rate")
    return rate


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-L", type=int, default=8, help="sites")
    defaults = {"-p": "1", "-q": "3/10", "--alpha": "3/5", "--beta": "2/5"}
    for option, default in (defaults | {"--gamma": "1/10", "--delta": "1/20"}).items():
        parser.add_argument(option, type=positive, default=default, help=f"default {default}")
    given = vars(parser.parse_args())
    L, p, q, alpha, beta, gamma, delta = given.values()

    gas = open_asep(**given)
    current = gas.current()
    J, D, third = qham.cumulants(current, 3)
    print(f"{len(gas.basis)} states")
    print(f"J = {J:.10g}, D = {D:.10g} (with no factor ½), third cumulant rate = {third:.10g}")
    print("density:", qham.density(gas).round(4))

    force = alpha * beta / (gamma * delta) * (p / q) ** (L - 1)
    assert qham.has_detailed_balance(gas) == (force == 1)
    if force == 1:
        print("The reservoirs are in equilibrium, so no current flows.")
        return
    expected = matrix_product_current(**given)
    assert math.isclose(J, expected, rel_tol=1e-10)
    print(f"The matrix product ansatz gives J = {float(expected):.10g}.")

    s = np.array([0.25, 0.5, 1.0])
    forward, backward = qham.scgf(current, s), qham.scgf(current, -s - math.log(force))
    assert np.allclose(forward, backward, rtol=1e-9, atol=0)
    print(f"λ(s) = λ(−s − {math.log(force):.6f}) = {forward.round(8)} at s = {s}")


if __name__ == "__main__":
    main()
