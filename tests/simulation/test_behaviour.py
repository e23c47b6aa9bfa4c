import math

import numpy as np
import pytest
import sympy

import qham
from qham.analysis.simulation import snapshots
from qham.runtime import threads
from tests.simulation.checks import assert_within_errors

RING = qham.LASEP(L=30, N=6, ell=2, p=0.7, q=0.3)
GENE = qham.OpenLASEP([1] * 40, ell=3, entry=0.1)


@pytest.mark.parametrize("model", [RING, GENE], ids=repr)
@pytest.mark.parametrize("options", [{"times": [1, 5], "runs": 70}, {"rtol": 0.05}])
def test_a_seed_gives_the_same_digits_on_any_number_of_threads(monkeypatch, model, options):
    def digits(count, seed):
        for module in (threads, snapshots):
            monkeypatch.setattr(module, "thread_count", lambda: count)
        found = qham.simulate(model, seed=seed, **options)
        return found.density.value.tobytes(), found.density.error.tobytes(), repr(found), found.hops

    assert digits(1, seed=5) == digits(3, seed=5) != digits(1, seed=6)


@pytest.mark.parametrize(
    ("model", "initial", "density"),
    [
        (qham.LASEP(L=4, N=0), None, [0] * 4),
        (qham.LASEP(L=4, N=2, ell=2), "AAAA", [0, 1, 0, 1]),
        (qham.LASEP(L=3, N=3), None, [1] * 3),
        (qham.LASEP(L=4, N=1, p=0), "0A00", [0, 1, 0, 0]),
        (qham.LASEP(L=6, N=2, ell=2, boundary="closed"), "AAAA00", [0, 0, 0, 1, 0, 1]),
        (qham.LASEP(L=6, N=2, ell=2, boundary="closed"), None, [0, 0, 0, 1, 0, 1]),
        (qham.LASEP(L=5, N=2, p=[1, 0]), (1, 4), [0, 0, 1, 1, 0]),
        (qham.ZRP(3, 0), None, [0] * 3),
        (qham.ZRP(1, 2, boundary="closed"), None, [2]),
        (qham.ZRP(2, 2, g=lambda n: int(n < 2)), (1, 1), [1, 1]),
        (qham.OpenLASEP([1, 1, 1], entry=0), None, [0] * 3),
        (qham.OpenLASEP([1, 1, 1], entry=0), "AAA", [0] * 3),
        (qham.MarkovChain([("alive", "dead", 1, 1)]), "alive", [0, 1]),
    ],
    ids=repr,
)
def test_a_jammed_or_empty_system_ends_at_once(model, initial, density):
    late = qham.simulate(model, 1e18, initial=initial, runs=200)
    assert_within_errors(late.density, density)
    averages = qham.simulate(model, initial=initial)
    assert averages.relaxed
    assert_within_errors(averages.density, density)
    assert averages.current.value == 0


def test_a_huge_model_never_counts_its_states():
    rods = qham.LASEP(L=60_000, lengths=[1, 3] * 10_000, p=np.linspace(1, 2, 20_000), q=0.2)
    for model in (rods, qham.ZRP(5_000, 5_000, g=lambda n: n), qham.OpenLASEP(1, 9, L=36_000)):
        start = {"profile": np.full(36_000, 0.05)} if isinstance(model, qham.OpenLASEP) else {}
        assert qham.simulate(model.current(bond=7), 1, runs=2, **start).hops > 1000
        assert "size" not in vars(model.basis)
        assert "table" not in vars(model)


@pytest.mark.parametrize(
    "model", [RING, qham.ZRP(30, 6), qham.OpenLASEP([1] * 30, ell=2)], ids=repr
)
def test_the_mean_of_the_starts_is_the_profile(model):
    profile = np.repeat([0.5, 0, 0.1], 10)
    assert_within_errors(qham.simulate(model, 0, profile=profile).density, profile)
    found = qham.simulate(model, 0, profile=lambda x: profile[x - 1], bin_width=20)
    assert found.sites.tolist() == [10.5, 25.5]
    assert_within_errors(found.density, [0.25, 0.1])


def test_an_even_start_and_a_single_run():
    found = qham.simulate(RING, 0, initial="even", runs=1)
    assert np.flatnonzero(found.density.value).tolist() == [1, 6, 11, 16, 21, 26]
    assert math.isnan(found.mean.error)
    closed = qham.LASEP(L=7, N=2, ell=2, boundary="closed")
    assert qham.simulate(closed, 0, initial="even").density.value.tolist() == [0, 0, 1, 0, 0, 1, 0]


def test_a_short_warm_up_is_reported_and_its_errors_cover_the_truth():
    chain = qham.OpenLASEP([1] * 299 + [0.1], entry=0.9)
    for hurried in ({"warmup": 100, "duration": 100}, {"max_hops": 1e4}):
        found = qham.simulate(chain, **hurried)
        assert not found.relaxed
        assert "NOT RELAXED" in repr(found)
        assert_within_errors(found.mean_density, 0.9, sigmas=2)
    patient = qham.simulate(chain, rtol=0.02)
    assert patient.relaxed
    assert_within_errors(patient.current, 0.09)
    with pytest.raises(qham.ConvergenceError, match="give initial or warmup"):
        qham.simulate(chain, 1, max_hops=1e4)


def test_a_given_start_is_forgotten_before_averaging():
    segment, packed = qham.LSEP(L=40, N=10, boundary="closed"), "A" * 10 + "0" * 30
    assert not qham.simulate(segment, initial=packed, warmup=0, duration=100).relaxed
    found = qham.simulate(segment, initial=packed, rtol=0.01, bin_width=20)
    assert found.relaxed
    assert_within_errors(found.density, 0.25)


def test_an_interruption_stops_every_thread(monkeypatch):
    calls = iter(range(10**9))

    def interrupt(progress, amount):
        if next(calls) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(snapshots.Progress, "advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        qham.simulate(RING, 1e12)
    assert next(calls) < 100


@pytest.mark.parametrize(
    ("subject", "options", "message"),
    [
        (RING, {"times": -1}, "must not be negative"),
        (RING, {"times": []}, "times is empty"),
        (RING, {"times": 1, "duration": 1}, "not both"),
        (RING, {"warmup": -1}, "must not be negative"),
        (RING, {"duration": 0}, "above 0"),
        (RING, {"runs": 2}, "runs must be at least 8"),
        (RING, {"seed": -1}, "seed"),
        (RING, {"bin_width": 0}, "bin_width"),
        (RING, {"species": "B"}, "species"),
        (RING, {"initial": "AA"}, "30 letters"),
        (RING, {"initial": "even", "profile": [0.2] * 30}, "not both"),
        (RING, {"profile": [math.nan] * 30}, "NaN"),
        (RING, {"profile": [0.6] * 10 + [0] * 20}, "between 0 and 1/ell"),
        (RING, {"profile": [0.1] * 30}, "adds up to 3"),
        (RING, {"profile": [0.2] * 3}, "30 densities"),
        (GENE, {"initial": "even"}, "fixed number"),
        (qham.ZRP(2, 2), {"initial": (1, 2)}, "sum to 3, not 2"),
        (qham.ZRP(2, 2), {"profile": [3, -1]}, "negative"),
        (qham.ZRP(2, 2, g=lambda n: n - 1), {}, "give initial"),
        (qham.LASEP(L=9, N=4, p=[1, 0, 1, 0]), {}, "no single stationary state"),
        (qham.LASEP(L=9, N=4, p=1e308), {}, "rescale"),
        (qham.LASEP(L=4, N=1, p=sympy.Symbol("p")), {}, "symbolic"),
        (qham.MarkovChain([(0, 1, 1, 0), (0, 2, 1, 0)]), {}, "closed classes"),
        ("ring", {}, "must be a model"),
    ],
)
def test_bad_input(subject, options, message):
    with pytest.raises(qham.ArgumentError, match=message):
        qham.simulate(subject, **options)


@pytest.mark.parametrize(
    ("model", "options"),
    [(RING, {"times": 1, "runs": 10**13}), (RING, {"runs": 10**13}), (qham.LASEP(10**13, 1), {})],
)
def test_what_cannot_fit_is_refused(model, options):
    with pytest.raises(qham.TooLargeError):
        qham.simulate(model, **options)
