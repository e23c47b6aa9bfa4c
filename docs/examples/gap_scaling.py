"""How does the time that rods on a ring need to relax grow with the ring?

The gap closes as L^(−z). With a bias z = 3/2, as in the Kardar–Parisi–Zhang class, and without one
z = 2, as for diffusion. This script finds the gap from the generator, takes the exponent between
neighbouring sizes, and extrapolates it in 1/L.

    python gap_scaling.py                       # 4 to 8 rods, with as many holes
    python gap_scaling.py 6 7 8 9 10 11 --ell 2 --plot gap.png
"""

import argparse

import numpy as np

import qham

CASES = {"biased": (0, 3 / 2), "symmetric": (1, 2)}
TOLERANCE = 0.05


def ring_gap(rods, ell, q):
    """The gap of a ring with a hole for each rod."""
    return qham.gap(qham.LASEP(L=(ell + 1) * rods, N=rods, ell=ell, p=1, q=q))


def extrapolated(lengths, exponents):
    """The value at 1/L = 0 of a parabola through the last three local exponents."""
    middles = np.sqrt(lengths[1:] * lengths[:-1])
    return np.polyfit(1 / middles[-3:], exponents[-3:], 2)[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rods", nargs="*", type=int, default=range(4, 9), help="numbers of rods")
    parser.add_argument("--ell", type=int, default=1, help="the length of a rod")
    parser.add_argument("--plot", metavar="FILE", help="save the gaps on logarithmic axes")
    options = parser.parse_args()
    counts = np.unique(options.rods)
    if len(counts) < 4 or counts[0] < 3 or options.ell < 1:
        parser.error("give at least four different numbers of rods, from 3 up, and --ell from 1 up")
    lengths, ax = (options.ell + 1) * counts, None

    for name, (q, expected) in CASES.items():
        gaps = np.array([ring_gap(rods, options.ell, q) for rods in counts])
        exponents = -np.diff(np.log(gaps)) / np.diff(np.log(lengths))
        z = extrapolated(lengths, exponents)
        print(f"{name}: p = 1, q = {q}\n{'L':>4}  {'gap':<12}  local exponent")
        for L, gap, exponent in zip(
            lengths, gaps, ["", *map("{:.4f}".format, exponents)], strict=True
        ):
            print(f"{L:>4}  {gap:.10f}  {exponent}".rstrip())
        print(f"z = {z:.3f} as L grows; the theory has {expected:g}\n")
        assert abs(z - expected) < TOLERANCE, f"z = {z:.3f} is not {expected:g}; try more rods"
        if options.plot:
            label = f"{name}, z = {z:.2f}"
            ax = qham.plot.curve(
                lengths, gaps, ax=ax, xlabel="L", ylabel="gap", label=label, marker="o"
            )

    if options.plot:
        ax.set(xscale="log", yscale="log")
        ax.set_xticks(lengths, map(str, lengths))
        ax.set_xticks([], minor=True)
        ax.figure.savefig(options.plot)


if __name__ == "__main__":
    main()
