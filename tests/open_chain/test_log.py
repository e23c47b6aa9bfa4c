import logging

import pytest

import qham

RATES = [2, 1, 3, 0.5, 1, 2, 4, 1.5]


@pytest.fixture
def log(caplog, monkeypatch):
    """The lines of the jobs whose names start so, with small chains treated as large."""
    monkeypatch.setattr("qham.analysis.open_profile.exact._QUICK_STATES", 1)
    caplog.set_level(logging.INFO, logger="qham")
    return lambda job: [line.partition(": ")[2] for line in caplog.messages if line.startswith(job)]


def starts_so(lines, *starts):
    return len(lines) == len(starts) and all(map(str.startswith, lines, starts))


def test_the_series_gives_way_to_a_simulation(log):
    qham.open_profile(qham.OpenLASEP(RATES, 2, 2))
    assert starts_so(
        log("the profile"),
        "trying the series",
        "giving up the series in the entry rate: the entry rate 2 is too large",
        "trying a simulation",
        "accepted on an estimate",
    )
    assert starts_so(log("simulation")[:2], "trying one rod after", "accepted on an estimate")


def test_a_tight_tolerance_leads_to_the_exact_solution(log):
    qham.open_profile(qham.OpenLASEP(RATES, 2, 0.05), order=2, rtol=1e-8)
    assert starts_so(
        log("the profile"),
        "trying the series",
        "giving up the series in the entry rate: its relative error",
        "trying the exact solution",
        "accepted on a bound",
    )


def test_the_best_profile_is_kept_if_none_meets_the_aim(log):
    profile = qham.open_profile(qham.OpenLASEP(RATES, 2, 0.1), order=3, max_hops=100)
    assert profile.method == "series" and profile.error > 0.01
    assert starts_so(
        log("the profile"), "trying", "giving up", "trying", "giving up a simulation", "accepted"
    )


def test_the_entry_series_and_its_sum_are_estimates(log):
    series = qham.entry_series(qham.OpenLASEP(RATES, 2, 0.05))
    assert starts_so(log("the entry series"), "trying floats", "accepted on an estimate")
    assert repr(series) and not log("the sum")
    series.at()
    assert starts_so(log("the sum"), f"accepted on an estimate of {series.error:.1e}")


def test_floats_give_way_to_balls(log):
    qham.entry_series(qham.OpenLASEP([1, 1e12, 1e-3, 1e9, 2]), 6, rtol=1e-14)
    assert starts_so(
        log("the entry series"),
        "trying floats",
        "giving up floats: rounding",
        "trying balls of 256 bits",
        "giving up balls of 256 bits",
        "trying balls of 2048 bits",
        "accepted on an estimate",
    )


def test_an_ensemble_is_an_estimate(log):
    qham.simulate(qham.MarkovChain([(0, 1, 1), (1, 0, 2)]), 1, initial=0, runs=8)
    assert starts_so(log("simulation"), "trying Gillespie's", "accepted on an estimate")


def test_a_fit_does_not_flood_the_log(log):
    qham.fit_entry(qham.OpenLASEP(RATES, 2), 0.25, method="exact")
    assert starts_so(log("entry rate"), "accepted on an estimate")
    assert len(log("")) < 20
