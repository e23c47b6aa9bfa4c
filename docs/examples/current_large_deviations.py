"""Do the current fluctuations of driven rods approach the universal curve of the KPZ class?

Derrida and Lebowitz solved the totally asymmetric ring of K sites. With r = N·M/K² for N particles
and M holes, the total displacement has, as K grows at fixed β = s·√(2π·r·K³),

    λ(s) − v·s = (p − q)·√(r/(2π·K³))·(G(β) − β),   β = −Li_{3/2}(−C),   G = −Li_{5/2}(−C).

This script tests that for rods that also hop backward, from the generator alone, with K = N + M.

    python current_large_deviations.py --rods 4 6 8 10 12 --plot collapse.png
"""

import argparse
import math
from pathlib import Path

import mpmath
import numpy as np

import qham


def universal_curve():
    """β and G(β) − β, on both sides of the typical current."""
    parameters = [-0.9, -0.75, -0.5, -0.25, 0.5, 1, 2, 4, 8]
    beta, G = (
        np.array([-complex(mpmath.polylog(order, -C)).real for C in parameters])
        for order in (1.5, 2.5)
    )
    return beta, G - beta


def scaled_scgf(rods, ell, q, beta):
    """The measured G(β) − β, for as many holes as rods."""
    x = qham.LASEP(L=rods * (ell + 1), N=rods, ell=ell, p=1, q=q).current()
    K, r = 2 * rods, 1 / 4
    s = beta / math.sqrt(2 * math.pi * r * K**3)
    values = qham.scgf(x, s)
    if q:
        # Gallavotti and Cohen's symmetry checks the solver at tilts far from these.
        assert math.isclose(qham.scgf(x, math.log(q) - s[-1]), values[-1], rel_tol=1e-9)
    (v,) = qham.cumulants(x, 1)
    return (values - v * s) / ((1 - q) * math.sqrt(r / (2 * math.pi * K**3)))


def save_plot(path, beta, limit, curves):
    from qham.plot.style import curve

    ax = curve(beta, limit, xlabel="β", ylabel="G(β) − β", label="K → ∞", color="black")
    for rods, values in curves.items():
        curve(beta, values, ax=ax, label=f"{rods} rods", marker="o", linestyle="")
    ax.figure.savefig(path, dpi=150)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rods", type=int, nargs="+", default=[3, 5, 7, 9], help="ring sizes")
    parser.add_argument("--ell", type=int, default=2, help="the length of a rod")
    parser.add_argument("-q", type=float, default=0.3, help="the backward rate; p is 1")
    parser.add_argument("--plot", type=Path, help="save the collapse in this new file")
    options = parser.parse_args()
    sizes = sorted(set(options.rods))
    if len(sizes) < 2 or sizes[0] < 3 or options.ell < 1 or not 0 <= options.q < 1:
        parser.error("give two or more sizes from 3 up, ell ≥ 1, and 0 ≤ q < 1")
    if options.plot and options.plot.exists():
        parser.error(f"{options.plot} exists; choose another name")

    beta, limit = universal_curve()
    curves, distances = {}, []
    print("rods  greatest relative distance from the universal curve")
    for rods in sizes:
        curves[rods] = scaled_scgf(rods, options.ell, options.q, beta)
        distances.append(np.abs(curves[rods] / limit - 1).max())
        print(f"{rods:4}  {distances[-1]:.4f}")
    assert np.all(np.diff(distances) < 0), "the distance should fall as the ring grows"
    exponent = np.polyfit(np.log(sizes), np.log(distances), 1)[0]
    print(f"The distance falls as K^{exponent:.2f}.")
    if options.plot:
        save_plot(options.plot, beta, limit, curves)


if __name__ == "__main__":
    main()
