"""Motors on a filament: the open TASEP with attachment and detachment on every site.

This is the model of Parmeggiani, Franosch and Frey. The bulk rates are Ω/L, so that they compete
with the ends at every size. The script prints the profile and the current, which is no longer the
same on every bond, and checks each site's balance of motors and one exactly solvable line.

    python langmuir_kinetics.py -L 14 --attach 0.3 --detach 0.1
"""

import argparse
import math

import numpy as np

import qham


def motors(L, alpha, beta, attach, detach):
    rules = {"A0 -> 0A": 1, "0 -> A": attach / L, "A -> 0": detach / L}
    return qham.LatticeGas(L, rules, left={"0 -> A": alpha}, right={"A -> 0": beta})


def mean_rate(counter):
    return qham.cumulants(counter, 1)[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-L", type=int, default=8, help="sites")
    parser.add_argument("--alpha", type=float, default=0.2, help="entry rate")
    parser.add_argument("--beta", type=float, default=0.6, help="exit rate")
    parser.add_argument("--attach", type=float, default=0.6, help="L times the attachment rate")
    parser.add_argument("--detach", type=float, default=0.2, help="L times the detachment rate")
    L, alpha, beta, attach, detach = vars(parser.parse_args()).values()
    if L < 2 or min(alpha, beta, attach, detach) <= 0:
        parser.error("L must be at least 2, and every rate positive")

    gas = motors(L, alpha, beta, attach, detach)
    density = qham.density(gas)
    currents = np.array([mean_rate(gas.current(bond)) for bond in range(L + 1)])
    print("site  density  current into it")
    for site in range(L):
        print(f"{site + 1:4}  {density[site]:.5f}  {currents[site]:.5f}")
    gained = (attach * (1 - density) - detach * density) / L
    assert np.allclose(np.diff(currents), gained, rtol=0, atol=1e-9)

    exits = qham.transport(gas.current())
    net_attachment = mean_rate(gas.counter({"0 -> A": 1, "A -> 0": -1}))
    assert math.isclose(currents[0] + net_attachment, exits.v, rel_tol=1e-9)
    print(f"Motors enter at {currents[0]:.6f}, attach at {net_attachment:.6f} net,", end=" ")
    print(f"and exit at {exits.v:.6f} with the Fano factor {exits.D / exits.v:.6f}.")

    isotherm = attach / (attach + detach)
    flat = motors(L, isotherm, 1 - isotherm, attach, detach)
    assert np.allclose(qham.density(flat), isotherm, rtol=1e-9, atol=0)
    assert math.isclose(mean_rate(flat.current()), isotherm * (1 - isotherm), rel_tol=1e-9)
    print(f"With both reservoirs at Langmuir's density {isotherm:.4g}, the profile is flat.")


if __name__ == "__main__":
    main()
