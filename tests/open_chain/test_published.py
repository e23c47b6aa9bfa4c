"""Against the data of TASEPy, by L. Ciandrini, R. Crisostomo and J. Szavits-Nossan."""

import numpy as np
import pytest

import qham

pytestmark = pytest.mark.published


@pytest.mark.parametrize("ell", [1, 2])
def test_series_on_four_sites(published, ell):
    chain = qham.OpenLASEP(qham.io.read_rates(published / "rates_L4.csv"), ell)
    series = qham.entry_series(chain, order=5)
    for name, ours in (("current", series.current), ("rho", series.density)):
        theirs = np.loadtxt(published / f"{name}-coeff_L4_ll{ell}.csv", delimiter=",")
        assert ours == pytest.approx(theirs, rel=1e-10)


def test_series_of_a_yeast_gene(published):
    gene = qham.OpenLASEP(qham.io.read_rates(published / "YAL008W_rates.dat"), ell=9)
    series = qham.entry_series(gene, order=3)
    current = [1, -1.5280313338635665, 1.962503889245113, -2.451684230839419]
    mean_density = [0, 0.1806069864721105, -0.20947619500711065, 0.32647921092495436]
    assert series.current == pytest.approx(current, rel=1e-10)
    assert series.mean_density == pytest.approx(mean_density, rel=1e-10)


@pytest.mark.parametrize(("ell", "method"), [(5, "exact"), (1, "simulate")])
def test_profile_on_fifty_sites(published, ell, method):
    chain = qham.OpenLASEP(qham.io.read_rates(published / "rates_L50.dat"), ell, entry=0.2)
    profile = qham.open_profile(chain, method=method, rtol=2e-3)
    density, current = (
        np.loadtxt(published / f"{name}_a02_L50_ll{ell}_iter1e6.dat") for name in ("rho", "current")
    )
    assert profile.density == pytest.approx(density, rel=0.01)
    assert profile.current == pytest.approx(current.mean(), rel=0.01)
    if method == "exact":
        assert profile.current == pytest.approx(0.142577586473, rel=1e-10)
