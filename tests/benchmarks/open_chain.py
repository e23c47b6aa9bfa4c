"""The open chain: an exact profile on 2 million states, and the series on a gene.

QHAM_PUBLISHED_DATA names a folder with TASEPy's rates_L50.dat and YAL008W_rates.dat. Without it,
random rates of the same lengths stand in. The peer is TASEPy.py from
https://github.com/ExclusionProcess-tools/TASEPy, if it is on PYTHONPATH. The package of that name
on PyPI is unrelated.
"""

import json
import os
import tempfile
from pathlib import Path

import numpy as np

import qham
from tests.benchmarks.harness import best_time, report, run_python

CURRENT_L50 = 0.142577586473


def exact_profile(path, published):
    arguments = ("-m", "qham", "open", path, "--ell", 5, "--entry", 0.2, "--json")
    run = run_python(*arguments, repeats=3)
    result = json.loads(run.output)
    assert result["method"] == "exact"
    report("qham open, L=50, ell=5, 2.0 million states: whole command", run.seconds, "s", at_most=3)
    report("  peak memory", run.peak_bytes / 1e9, "GB")
    if published:
        miss = abs(result["current"] / CURRENT_L50 - 1)
        report("  relative error of the current", miss, at_most=1e-10)


def series(path):
    gene = qham.OpenLASEP(qham.io.read_rates(path), ell=9)
    seconds, third = best_time(lambda: qham.entry_series(gene, order=3))
    report("series, 198 codons, ell=9, order 3: one call", seconds, "s", at_most=0.15)
    peer(gene, third, seconds)
    report("series, order 4: one call", best_time(lambda: qham.entry_series(gene, 4))[0], "s")
    options = ("--ell", 9, "--entry", 0.05, "--method", "series", "--order", 4, "--json")
    run = run_python("-m", "qham", "open", path, *options, repeats=2)
    report("series, order 4: whole command", run.seconds, "s", at_most=10)
    report("  peak memory", run.peak_bytes / 1e9, "GB", at_most=2)


def peer(gene, ours, our_seconds):
    try:
        from TASEPy import psa_compute
    except ImportError:
        print("  TASEPy is not on PYTHONPATH, so the peer was not timed")
        return
    seconds, (_, current) = best_time(lambda: psa_compute(list(gene.rates), 3, gene.ell), repeats=1)
    assert np.allclose(current, ours.current, rtol=1e-9, atol=0)
    report("  TASEPy", seconds, "s")
    report("  speed-up", seconds / our_seconds, "times")


def longest_gene():
    rates = np.random.default_rng(0).uniform(1, 15, 36_000)
    seconds, gene = best_time(lambda: qham.OpenLASEP(rates, ell=9))
    report("36,000 codons: making the model", seconds, "s")
    report("  series, order 2", best_time(lambda: qham.entry_series(gene, 2), repeats=1)[0], "s")


def main():
    published = os.environ.get("QHAM_PUBLISHED_DATA")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(published or scratch)
        short, gene = folder / "rates_L50.dat", folder / "YAL008W_rates.dat"
        if not published:
            print("QHAM_PUBLISHED_DATA is not set, so the rates are random")
            for path, length in ((short, 50), (gene, 198)):
                np.savetxt(path, np.random.default_rng(0).uniform(1, 10, length))
        exact_profile(short, published)
        series(gene)
    longest_gene()


if __name__ == "__main__":
    main()
