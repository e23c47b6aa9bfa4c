"""Random open chains on which the entry series' errors are compared with the exact solution."""

import contextlib
import itertools

import numpy as np

import qham

ORDERS = [1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5, 6, 7, 8, 10, 12, 16, 20]
EXACT_RTOL = 1e-12


def random_chain(random, most_states):
    """Rates that are equal, scattered over up to three decades or ramped, often with slow sites."""
    ell = int(random.choice([1, 1, 2, 2, 3, 4, 5, 7, 9, 10]))
    longest = 1
    while qham.OpenLASEP(1, ell, L=longest + 1).basis.size <= most_states:
        longest += 1
    L = int(max(random.integers(1, longest + 1, 2)))
    shape = random.choice(
        [np.zeros(L), random.random(L), np.linspace(0, 1, L)], p=[0.15, 0.7, 0.15]
    )
    rates = 10 ** (shape * random.choice([-1, 1]) * random.choice([0.3, 1, 1, 2, 3]))
    for _ in range(random.choice([0, 0, 1, 1, 2, 3])):
        site = random.choice([0, L - 1, random.integers(L)], p=[0.15, 0.15, 0.7])
        rates[site : site + random.choice([1, 1, 1, 2, 3])] /= 10 ** random.uniform(0.3, 2)
    return rates, ell


def random_entry(random, rates, ell):
    """Up to the inverse of the longest time that a rod takes for ℓ sites, where the series ends."""
    load = random.random() if random.random() < 0.5 else 10 ** random.uniform(-2.5, 0)
    return load / np.convolve(1 / rates, np.ones(ell)).max()


def profile_trial(chain, order):
    """The true errors over the estimated ones: current, mean density, and the worst site's."""
    summed = qham.open_profile(chain, method="series", order=order)
    exact = qham.density(chain, rtol=EXACT_RTOL)
    current = chain.rates[-1] * exact[-1]
    differences = summed.density - exact
    misses = np.abs([summed.current - current, differences.mean(), np.abs(differences).max()])
    estimates = np.array([summed.current_error, summed.mean_density_error, summed.density_error])
    # An error that the exact solution cannot resolve says nothing.
    resolved = misses > 2 * EXACT_RTOL * np.array([current, exact.mean(), exact.max()])
    return np.where(resolved, misses / estimates, np.nan)


def fit_trial(chain, order):
    """The true error over the estimated one, for the entry rate behind the exact mean density."""
    target = qham.density(chain, rtol=EXACT_RTOL).mean()
    fitted = qham.fit_entry(chain, target, method="series", order=order)
    miss = abs(fitted.entry - chain.entry)
    return [miss / fitted.entry_error if miss > 100 * EXACT_RTOL * chain.entry else np.nan]


def run(trial, count, seed, most_states):
    """So many trials that the series answers and that resolve an error, each on a new chain."""
    random, ratios = np.random.default_rng(seed), []
    for states in itertools.cycle([min(300, most_states), most_states]):
        rates, ell = random_chain(random, states)
        chain = qham.OpenLASEP(rates, ell, random_entry(random, rates, ell))
        with contextlib.suppress(qham.ConvergenceError):
            if not np.isnan(found := trial(chain, int(random.choice(ORDERS)))).all():
                ratios.append(found)
        if len(ratios) == count:
            return np.array(ratios)
