"""The README's picture: rods that jam behind a slow one, and how a tagged rod's D(t) settles.

python overview_picture.py --holes 8 --plot overview.png
"""

import argparse
import math

import numpy as np
from matplotlib import pyplot

import qham

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--holes", type=int, default=6)
parser.add_argument("--plot", metavar="FILE")
options = parser.parse_args()
figure, (paths, diffusion) = pyplot.subplots(1, 2, figsize=(10, 3.6), layout="constrained")

traffic = qham.LASEP(L=150, N=14, ell=4, p=[0.3] + [1] * 13, q=0.05)
run = qham.simulate(traffic, times=np.linspace(0, 300, 400), initial="even", runs=1, seed=3)
covered = sum(np.roll(run.density.value, -k, axis=1) for k in range(traffic.ell))
assert (covered <= 1).all(), "rods must never overlap"
paths.pcolormesh(run.sites, run.times, covered, cmap="Blues", vmax=1.3, rasterized=True)
paths.set(xlabel="site", ylabel="time", title="One run: rods queue behind a slow one")

times, N = np.geomspace(0.01, 300, 60), options.holes
for p, q in ((1, 0), (0.7, 0.3), (0.5, 0.5)):
    x = qham.LASEP(L=3 * N, N=N, ell=2, p=p, q=q).tracer()
    D, limit = qham.dyson_transport(x, times).D, qham.transport(x).D
    assert math.isclose(D[-1], limit, rel_tol=1e-3), "the two routes must meet"
    print(f"p = {p}, q = {q}: D falls from {D[0]:.4f} to {limit:.4f}")
    labels = {"xlabel": "time", "ylabel": "D(t) = d Var(x)/dt", "label": f"p = {p}, q = {q}"}
    qham.plot.curve(times, D, ax=diffusion, **labels)
diffusion.set(xscale="log", ylim=0, title=f"From the generator: one of {N} dimers")

if options.plot:
    figure.savefig(options.plot, dpi=110)
