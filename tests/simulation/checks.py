import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from qham.analysis.stationary import site_means


def assert_within_errors(estimate, exact, sigmas=5):
    miss = np.abs(estimate.value - np.asarray(exact, dtype=float))
    assert (miss <= sigmas * estimate.error + 1e-12).all(), (estimate.value, estimate.error, exact)


def exact_moments(counter, start, t):
    """⟨x⟩ and ⟨x²⟩ from a vector, by integrating the equations for Σ xⁿ P(state, x)."""
    sources, targets, channels = counter.model.table.edges()
    rates, steps = counter.model.table.weights[channels], counter.steps[channels]
    shape, generator = (len(start),) * 2, -counter.model.hamiltonian()
    first, second = (
        sparse.coo_array((rates * steps**n, (targets, sources)), shape) for n in (1, 2)
    )
    system = sparse.block_array(
        [[generator, None, None], [first, generator, None], [second, 2 * first, generator]]
    )
    ends = expm_multiply(t * system.tocsr(), np.append(start, np.zeros(2 * len(start))))
    return ends.reshape(3, -1).sum(axis=1)[1:]


def certain(subject, state):
    return np.eye(len(subject.basis))[subject.basis.index(state)]


def exact_density(model, state, t):
    return site_means(model, expm_multiply(-t * model.hamiltonian(), certain(model, state)))
