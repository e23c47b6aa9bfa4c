"""The stationary vector of an irreducible generator: the methods, and when one is accepted.

Each method improves the weights in place, towards a goal, and attaches the evidence that a
certificate has for them. They are accepted when the error in that evidence meets the goal.
"""

import math

from qham.errors import ConvergenceError
from qham.generator.table import TransitionTable
from qham.messages import counted
from qham.numerics import disaggregation, double_double
from qham.numerics.double_double import Scaled
from qham.solvers.methods import Evidence, Job, Method, Rejected
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.stationary import certificates, elimination, iteration, rerouting
from qham.solvers.stationary.elimination import Elimination
from qham.solvers.stationary.product_form import product_weights
from qham.solvers.stationary.weights import Weights

#: What the vector and its bound take for each state, besides the solver.
OWN_BYTES = 64

# Each round of refinement after elimination gains about as many digits as a float has.
_REFINEMENTS = 2
_MOST_REROUTED_MOVES = 4_000_000


class NullVector:
    """`weights` are at least rough. Only `refine` makes sure that their error is small."""

    def __init__(self, generator: SparseGenerator) -> None:
        self.weights = Weights(generator)
        name = f"stationary state on {counted(generator.total, 'state')}"
        advice = "try a larger rtol, a smaller system, or exact=True"
        self._job = Job(name, METHODS, self.weights, advice=advice)
        self._job.propose(math.inf)
        if self.weights.error < math.inf:
            self.weights.evidence.report(name)

    def refine(self, goal: float) -> Weights:
        """Bring the error down to the goal, or raise ConvergenceError."""

        def meets_goal(_: object) -> Evidence:
            if not weights.error <= goal:
                raise Rejected(_short_of(weights, goal))
            return weights.evidence

        if not (weights := self.weights).error <= goal:
            self._job.solve(meets_goal, goal)
        return weights


def bytes_per_state(table: TransitionTable) -> int:
    """The memory that finding and bounding the vector takes for each state."""
    return OWN_BYTES + iteration.bytes_per_state(table)


def _equal_weights(weights: Weights, goal: float) -> None:
    if weights.generator.total == 1 or weights.generator.table.symmetric_gap is not None:
        argument = "the model's equal weights are known to be stationary"
    elif certificates.balances_exactly(weights):
        argument = "the flows of every state balance, in integers"
        del weights.values
    else:
        raise Rejected("the flows do not balance")
    weights.evidence, weights.entrywise = Evidence("exact", argument), True


def _products_of_rates(weights: Weights, goal: float) -> None:
    generator = weights.generator
    if not (balance := generator.balance()):
        raise Rejected("detailed balance does not hold")
    if weights.flat:
        weights.replace(balance.weights(generator.max))
        argument = "for every entry, the misfits along any path, by the Markov chain tree theorem"
        weights.evidence, weights.entrywise = Evidence("bound", argument, balance.error), True
    # The bound grows with the number of states, if rounded rates balance only nearly.
    elif (error := generator.estimated_error(balance)) <= goal:
        weights.evidence = Evidence("estimate", "the misfits along the paths that matter", error)


def _product_form(weights: Weights, goal: float) -> None:
    generator = weights.generator
    if weights.flat:
        # On a large chain, the bound from the residual takes less memory.
        small = len(generator.rows.entries) <= _MOST_REROUTED_MOVES
        checked = small and generator.geometry.has_room(rerouting.BYTES_PER_MOVE)
        _adopt(weights, product_weights(generator), checked)


def _product_form_in_deep_wells(weights: Weights, goal: float) -> None:
    _adopt(weights, product_weights(weights.generator))


def _disaggregated(weights: Weights, goal: float) -> None:
    lumps = weights.solver.deep_wells
    assert lumps
    for proposal in disaggregation.refinements(lumps, weights.generator.rows, weights.rates):
        _adopt(weights, proposal)
        if weights.error <= goal:
            return


def _adopt(weights: Weights, proposal: Scaled | None, checked: bool = True) -> None:
    if proposal is None:
        raise Rejected("its factors are beyond floats")
    if checked:
        weights.evidence = rerouting.bound(weights.generator.rows, weights.rates, proposal)
        weights.entrywise = weights.error < math.inf
    weights.adopt(proposal)


def _iterative_refinement(weights: Weights, goal: float) -> None:
    if weights.flat:
        # Roughly at first, so as to know a likely state.
        weights.guess()
    if goal < math.inf:
        certificates.hitting_times(weights)
    previous = math.inf
    while goal < math.inf and not weights.solver.elimination:
        if weights.solver.deep_wells:
            raise Rejected(certificates.TOO_DEEP)
        residual, rounding = weights.residual()
        weights.evidence = certificates.residual_bound(weights, residual, rounding)
        weights.entrywise = False
        if weights.error <= goal:
            return
        if not weights.error < previous / 2:
            weights.solver.give_way(_short_of(weights, goal))
        previous = weights.error
        weights.correct(residual, 0.3 * goal / weights.error)
        del residual
    if weights.solver.elimination:
        raise Rejected("the linear solves have turned to elimination")


def _eliminated(weights: Weights, goal: float) -> Elimination:
    factors = weights.solver.elimination
    assert factors
    weights.replace(factors.stationary)
    norm = "for every entry" if factors.entrywise else "in the 1-norm"
    weights.evidence = Evidence("bound", f"{norm}, O'Cinneide's", factors.error)
    weights.entrywise = factors.entrywise
    if not factors.underflow <= goal:
        raise ConvergenceError(
            "likely states are parted by probabilities too small for floats; use exact=True"
        )
    return factors


def _eliminated_and_refined(weights: Weights, goal: float) -> None:
    factors, (residual, _) = _eliminated(weights, goal), weights.residual()
    for _ in range(_REFINEMENTS):
        double_double.add(weights.values, factors.solve(residual, forward=True))
        residual, _ = weights.residual()
        error = factors.error_of(weights.values[:, 0], residual)
        weights.evidence = Evidence("bound", "for every entry, H⁻¹·|residual|", error)
        if error <= goal:
            return


def _eliminated_in_double_double(weights: Weights, goal: float) -> None:
    values, error = _eliminated(weights, goal).precise_stationary(weights.rates)
    weights.replace(*values.T)
    weights.evidence = weights.evidence._replace(error=error)


def _is_zero_range(weights: Weights) -> bool:
    generator = weights.generator
    return generator.whole and generator.table.pattern.zero_range() is not None


def _can_eliminate(weights: Weights) -> bool:
    """If aggregation has failed, the linear solves turn to elimination here."""
    solver = weights.solver
    if solver.deep_wells and weights.generator.geometry.can_eliminate(*elimination.MOST_WORK):
        solver.give_way("its weights were not good enough")
    return solver.elimination is not None


def _short_of(weights: Weights, goal: float) -> str:
    return f"the stationary state reached an error of {weights.error:.1e}, not {goal:.1e}"


#: Each gets the weights and a goal, improves them in place, and sets their `evidence`.
METHODS: tuple[Method[object], ...] = (
    Method("equal weights", _equal_weights),
    Method("products of rates", _products_of_rates),
    Method("the model's product form", _product_form, lambda w: w.flat and _is_zero_range(w)),
    Method("iterative refinement", _iterative_refinement, lambda w: not w.solver.elimination),
    Method(
        "the model's product form",
        _product_form_in_deep_wells,
        lambda w: w.solver.deep_wells and _is_zero_range(w),
    ),
    Method("aggregation in double-double", _disaggregated, lambda w: w.solver.deep_wells),
    Method("GTH elimination", _eliminated, _can_eliminate),
    Method("GTH elimination with iterative refinement", _eliminated_and_refined, _can_eliminate),
    Method("GTH elimination in double-double", _eliminated_in_double_double, _can_eliminate),
)
