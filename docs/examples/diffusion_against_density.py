"""How does a tagged rod's diffusion constant depend on the density, for several rod lengths?

On a ring of fixed length, D is solved from the generator at every filling. Longer rods
reach their jam sooner, but all obey one law: D depends on ℓ only through the number of holes.

    python diffusion_against_density.py --sites 28 --plot diffusion.png
"""

import argparse
import math

import qham

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--sites", type=int, default=20)
parser.add_argument("--lengths", type=int, nargs="+", default=[1, 2, 3, 4])
parser.add_argument("--plot", metavar="FILE")
options = parser.parse_args()

L, p, q = options.sites, 0.7, 0.3
curves = {}
print("ell  coverage  states  D")
for ell in options.lengths:
    coverages, constants = [], []
    for N in range(1, L // ell + 1):
        result = qham.transport(qham.LASEP(L, N, ell, p, q).tracer(), method="generator")
        points = qham.theory.tracer_diffusion(L - (ell - 1) * N, N, 1, p, q)
        assert math.isclose(result.D, points, rel_tol=1e-10), "rods must diffuse as points do"
        print(f"{ell:3}  {ell * N / L:8.3f}  {result.states:6}  {result.D:.10f}")
        coverages.append(ell * N / L)
        constants.append(result.D)
    assert constants == sorted(constants, reverse=True), "crowding must slow a rod down"
    curves[ell] = coverages, constants

if options.plot:
    ax = None
    for ell, curve in curves.items():
        labels = {"xlabel": "covered fraction ℓρ", "ylabel": "D (no factor ½)"}
        ax = qham.plot.curve(*curve, ax=ax, label=f"ℓ = {ell}", marker="o", **labels)
    ax.figure.savefig(options.plot)
