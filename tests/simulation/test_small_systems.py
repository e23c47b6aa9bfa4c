import collections

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

import qham
from qham.analysis.simulation.product_measure import product_measure
from qham.analysis.simulation.zero_range import _alias_table
from qham.models.model import Counter
from tests.simulation.checks import assert_within_errors, certain, exact_density, exact_moments
from tests.strategies import rod_models

RING = qham.LASEP(L=8, N=2, ell=2, p=0.7, q=0.3)
MIXED = qham.LASEP(L=7, lengths=[1, 2, 2], p=[2, 1, 1], q=[0.5, 0, 1])
SEGMENT = qham.LASEP(L=8, lengths=[2, 1, 2], p=[2, 1, 1], q=0.6, boundary="closed")
QUEUES = qham.ZRP(3, 4, right=[1, 2, 0.5], left=[0.2, 0, 1])
WALKERS = qham.ZRP(3, 4, right=[1, 2, 0.5], left=0.7, g=lambda n: n, boundary="closed")
GENE = qham.OpenLASEP([2, 1, 3, 0.5, 1, 2], ell=3, entry=1.5)
SWITCH = qham.MarkovChain([("off", "on", 0.4, 0), ("on", "off", 1, 0), ("on", "on", 3, 1)])


@pytest.mark.parametrize(
    "model", [RING, MIXED, SEGMENT, QUEUES, WALKERS, GENE, qham.OpenLASEP([1, 2], ell=5)], ids=repr
)
def test_time_averages(model):
    found = qham.simulate(model, rtol=0.01)
    assert found.relaxed
    assert_within_errors(found.density, qham.density(model))
    assert_within_errors(found.current, qham.transport(model.current(bond=1)).v)
    assert np.linalg.norm(found.density.error) <= 0.01 * np.linalg.norm(found.density.value)


@pytest.mark.parametrize(
    ("counter", "state"),
    [
        (RING.tracer(), "AAAA0000"),
        (RING.tracer(2), RING.tracer().basis[1]),
        (RING.current(), (1, 3)),
        (RING.current(bond=8), (1, 7)),
        (Counter.on(RING, [2, 0.5], name="current"), (1, 3)),
        (MIXED.tracer(3), (6, 1, 3)),
        (MIXED.current(bond=1), (6, 1, 3)),
        (MIXED.activity(), (6, 1, 3)),
        (SEGMENT.tracer(2), "AAAAA000"),
        (SEGMENT.current(bond=4), "AAAAA000"),
        (QUEUES.current(bond=3), (4, 0, 0)),
        (Counter.on(QUEUES, range(6)), (4, 0, 0)),
        (WALKERS.current(), (4, 0, 0)),
        (WALKERS.activity(), (4, 0, 0)),
        (Counter.on(WALKERS, np.arange(16) % 3), (4, 0, 0)),
        (GENE.current(), (1, 5)),
        (GENE.current(bond=0), (2,)),
        (SWITCH.counter(), "off"),
    ],
    ids=repr,
)
def test_counters_and_densities_from_a_given_start(counter, state):
    found = qham.simulate(counter, [1.5, 0.5], initial=state, runs=3000, order=2)
    mean, square = exact_moments(counter, certain(counter, state), 1.5)
    assert_within_errors(found.moments[0], [mean, square])
    assert_within_errors(found.variance[0], square - mean**2)
    assert found.counts[:, 0].mean() == pytest.approx(found.mean.value[0])
    assert found.current.value[0] == pytest.approx(found.mean.value[0] - found.mean.value[1])
    if counter.origin is not SWITCH and not (counter.origin is RING and "tracer" in counter.name):
        assert_within_errors(found.density[0], exact_density(counter.origin, state, 1.5))


@pytest.mark.parametrize(
    "counter",
    [RING.tracer(), MIXED.tracer(2), SEGMENT.tracer(), GENE.current(), SWITCH.counter()],
    ids=repr,
)
def test_the_default_start_is_stationary(counter):
    found = qham.simulate(counter, 2, runs=3000, order=2)
    assert_within_errors(found.moments, exact_moments(counter, qham.stationary(counter), 2))


@settings(max_examples=10)
@given(rod_models())
def test_random_rods_move_as_their_generator_says(arguments):
    model = qham.LASEP(**arguments)
    state = model.basis[len(model.basis) // 2]
    found = qham.simulate(model, 0.7, initial=state, runs=2000)
    exact = exact_density(model, state, 0.7)
    assert (
        stats.binom.cdf(np.rint(2000 * found.density.value), 2000, exact.clip(0, 1)) > 1e-6
    ).all()
    assert found.density.value.sum() == pytest.approx(model.N)


def test_any_model_runs_through_its_table():
    found = qham.simulate(SWITCH, rtol=0.01)
    assert_within_errors(found.density, qham.stationary(SWITCH))
    assert_within_errors(found.current, 3 * 0.4 / 1.4)
    start = qham.stationary(MIXED)
    found = qham.simulate(MIXED, 3, initial=start, runs=3000)
    assert_within_errors(found.density, qham.density(MIXED))
    assert_within_errors(found.current, qham.transport(MIXED.current(bond=1)).v)


def test_a_lattice_gas_gives_the_density_and_current_of_a_species():
    ends = {"left": {"0 -> A": 0.5, "0 -> B": 0.2}, "right": {"A -> 0": 1, "B -> 0": 0.3}}
    rules = {"A0 -> 0A": 1, "B0 -> 0B": 0.5, "AB -> BA": 2}
    gas = qham.LatticeGas(L=4, rules=rules, boundary="open", **ends)
    found = qham.simulate(gas, species="B", rtol=0.01)
    assert_within_errors(found.density, qham.density(gas, species="B"))
    assert_within_errors(found.current, qham.transport(gas.current(species="B")).v)


@pytest.mark.slow
def test_a_doob_transform_moves_at_the_slope_of_the_generating_function():
    slope = np.diff(qham.scgf(RING.tracer(), [0.999, 1.001]))[0] / 0.002
    assert_within_errors(qham.simulate(qham.doob_transform(RING.tracer(), 1)).current, slope)


def test_a_rod_a_million_times_faster_costs_no_more():
    ring = qham.LASEP(L=9, N=3, ell=2, p=[10**6, 1, 2])
    found = qham.simulate(ring.tracer(), duration=3000)
    assert_within_errors(found.current, qham.transport(ring.tracer()).v)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_time_changes_nothing(unit):
    found = qham.simulate(qham.LASEP(L=9, N=3, p=unit), rtol=0.02)
    assert 0 < found.current.error < 0.02 * unit
    assert abs(found.current.value - unit / 4) < 5 * found.current.error


def test_a_rare_hop_is_waited_for_if_that_is_cheap():
    rates = [("a", "b", 1), ("b", "c", 1e-9), ("c", "d", 1e-9), ("d", "b", 1)]
    chain = qham.MarkovChain([(*transition, 1) for transition in rates])
    assert_within_errors(qham.simulate(chain, rtol=0.02).density[1:3], [0.5, 0.5])


@pytest.mark.slow
def test_a_rare_hop_is_not_waited_for_if_that_is_dear():
    found = qham.simulate(qham.LASEP(L=9, N=3, q=1e-12))
    assert_within_errors(found.current, 1 / 4)
    assert found.hops < 1e9


def test_long_tables_of_stationary_weights_are_joined_rightly():
    """Independent walkers have a multinomial distribution, and so known means and variances."""
    shares = np.array([4, 2, 1]) / 7
    rates = np.array([[0, 1], [0, 2], [0, 4]], dtype=float)
    states = product_measure(rates, np.arange(1.0, 20_001), 20_000)(np.random.default_rng(0), 2000)
    scores = (states - 20_000 * shares) / np.sqrt(20_000 * shares * (1 - shares))
    np.testing.assert_allclose([scores.mean(axis=0), scores.var(axis=0) - 1], 0, atol=0.12)


@pytest.mark.parametrize(
    ("right", "left", "g"),
    [
        (1, 0, None),
        ([1, 2, 0.5, 3, 1], [0.2, 0, 1, 0, 4], None),
        ([1, 2, 0, 3, 1], [0, 0, 1, 0, 0], None),
        (1, 1, lambda n: 1 + 5 / n),
        ([1, 2, 0.5, 3, 1], 0.5, lambda n: min(n, 2)),
    ],
)
def test_stationary_starts_have_the_stationary_distribution(right, left, g):
    zrp = qham.ZRP(5, 3, right, left, g=g)
    rates = np.array([zrp.left_rates, zrp.right_rates], dtype=float).T
    draw = product_measure(rates, np.array(zrp.g_values, dtype=float), 3)
    seen = collections.Counter(map(tuple, draw(np.random.default_rng(0), 20_000).tolist()))
    counts, expected = np.array([seen[s] for s in zrp.basis]), 20_000 * qham.stationary(zrp)
    assert counts[expected > 0].sum() == 20_000
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_the_alias_table_holds_the_rates(seed):
    rng = np.random.default_rng(seed)
    rates = rng.lognormal(0, seed, 50) * (rng.random(50) < 0.7)
    kept, aliases = np.modf(_alias_table(rates))
    chances = kept + np.bincount(aliases.astype(int), 1 - kept, 50)
    np.testing.assert_allclose(chances, rates / rates.mean(), atol=1e-12)
    assert not chances[rates == 0].any()


@pytest.mark.slow
def test_error_bars_cover_the_exact_values_at_their_rate():
    tracer = RING.tracer()
    mean, square = exact_moments(tracer, qham.stationary(tracer), 3)
    gene = qham.OpenLASEP([1] * 11 + [0.4], ell=2, entry=0.4)
    exact = [mean, square - mean**2, 1 / 4, qham.transport(gene.current()).v, qham.density(gene)[5]]
    exact += [qham.transport(QUEUES.current(bond=1)).v, qham.density(QUEUES)[0]]
    scores = []
    for seed in range(400):
        ensemble = qham.simulate(tracer, 3, runs=400, seed=seed)
        found = [ensemble.mean, ensemble.variance, ensemble.density[0]]
        for model, site in ((gene, 5), (QUEUES, 0)):
            averages = qham.simulate(model, rtol=0.03, seed=seed)
            found += [averages.current, averages.density[site]]
        scores.append([(e.value - value) / e.error for e, value in zip(found, exact, strict=True)])
    # Each bound is three and a half standard deviations of a mean over 400 seeds.
    np.testing.assert_allclose(np.mean(np.abs(scores) < 1, axis=0), 0.68, atol=0.082)
    np.testing.assert_allclose(np.mean(np.abs(scores) < 2, axis=0), 0.95, atol=0.038)
    np.testing.assert_allclose(np.mean(scores, axis=0), 0, atol=0.18)
