import numpy as np
import pytest

import qham
from qham import theory
from tests.simulation.checks import assert_within_errors

pytestmark = pytest.mark.slow


def profile_error(pattern, p, q, rods, runs):
    """The mean distance between the simulated and solved profile, as a share of their change."""
    # Lengths are shuffled a few at a time, since the equation needs them well mixed.
    groups = np.random.default_rng(0).permuted(np.resize(pattern, (rods // 2, 2)), axis=1)
    ell, L = np.mean(pattern), round(2 * np.mean(pattern) * rods)
    ring = qham.LASEP(L, lengths=groups.ravel(), p=p, q=q)

    def block(x):
        return np.where(x <= L / 2, 0.9, 0.1) / ell

    t, cells = (0.5 * L / abs(p - q), 4000) if p != q else (0.01 * L**2 / ell, 200)
    found = qham.simulate(ring, t, profile=block, runs=runs, bin_width=L // 10)
    x = (np.arange(cells) + 0.5) * L / cells
    solved = theory.solve_hydrodynamics(block, t, ell, p, q, x=x).density
    solved, start = (profile.reshape(10, -1).mean(axis=1) for profile in (solved, block(x)))
    return np.abs(found.density.value - solved).sum() / np.abs(solved - start).sum()


@pytest.mark.parametrize("pattern", [[1], [3], [10], [1, 5]])
def test_biased_rods_follow_the_hydrodynamic_profile(pattern):
    small = profile_error(pattern, 0.9, 0.1, rods=50, runs=200)
    large = profile_error(pattern, 0.9, 0.1, rods=1500, runs=16 // max(pattern) + 4)
    assert large < 0.03
    assert large < small / 3


@pytest.mark.parametrize(("pattern", "rods"), [([1], 100), ([3], 100), ([10], 100), ([1, 5], 300)])
def test_symmetric_rods_follow_the_hydrodynamic_profile(pattern, rods):
    """A fixed order of lengths leaves a pattern of its own, so mixed rods need wider bins."""
    assert profile_error(pattern, 1, 1, rods, runs=4_000_000 // rods**2) < 0.04


def variances(ring, times, initial, runs):
    return qham.simulate(
        ring.tracer(), times, initial=initial, runs=runs, bin_width=ring.L
    ).variance


@pytest.mark.parametrize(("ell", "gap"), [(1, 1), (4, 0.5)])
def test_single_file_diffusion_remembers_its_start(ell, gap):
    """Differences between two times leave out the constant that corrects the √t law."""
    N, times = 40_000, np.array([40, 400])
    ring = qham.LASEP(L=round(N * (ell + gap)), N=N, ell=ell, p=0.5, q=0.5)
    law = theory.single_file_variance(1 / (ell + gap), times, ell, 0.5)
    stationary, even = (variances(ring, times, start, runs=16) for start in (None, "even"))
    assert stationary.value[1] == pytest.approx(law[1], rel=0.03)
    assert np.diff(stationary.value) == pytest.approx(np.diff(law), rel=0.03)
    assert np.diff(even.value) == pytest.approx(np.diff(law) / np.sqrt(2), rel=0.03)


def test_with_a_bias_the_start_changes_the_exponent():
    """From a stationary start Var x = vt; from an even one it grows as t^(2/3)."""
    ring, times = qham.LASEP(L=150_000, N=50_000, ell=2), np.array([40, 320])
    stationary, even = (variances(ring, times, start, runs=16) for start in (None, "even"))
    assert_within_errors(stationary, theory.velocity(1 / 3, 2) * times)
    assert (stationary.error < 0.03 * stationary.value).all()
    assert np.log(even.value[1] / even.value[0]) / np.log(8) == pytest.approx(2 / 3, abs=0.04)


def test_a_condensate_is_sampled_in_its_stationary_state():
    """Behind one slow rod all move at its speed, and at g = 1 + b/n the rest hold 1/(b−2) each."""
    ring = qham.LASEP(L=10_000, N=1000, ell=2, p=[0.2] + [1] * 999)
    assert_within_errors(qham.simulate(ring.tracer(), 100, runs=50).current, 0.2)
    zrp = qham.ZRP(2000, 6000, g=lambda n: 1 + 5 / n)
    densities = np.sort(qham.simulate(zrp, 0, runs=1).density.value)
    assert densities[:-1].mean() == pytest.approx(1 / 3, abs=0.1)
