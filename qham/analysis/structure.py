"""The shape of a chain: its configuration graph, its closed classes, and detailed balance."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qham.analysis.start import read_start
from qham.arguments import DEFAULT_RTOL, as_tolerance
from qham.errors import ArgumentError
from qham.expressions.zero import is_zero
from qham.generator.table import TransitionTable
from qham.messages import format_count
from qham.models.model import Counter, Model, as_model
from qham.models.zrp import ZRP
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress, with_progress
from qham.solvers.graph import closed_classes as graph
from qham.solvers.graph import kolmogorov

if TYPE_CHECKING:
    import networkx

# Generous sizes of the Python objects: a tuple for a state, and NetworkX's dictionaries.
_BYTES_PER_LISTED_STATE, _BYTES_PER_NODE, _BYTES_PER_EDGE = 300, 800, 700


@with_progress
def configuration_graph(model: Model | Counter) -> networkx.MultiDiGraph:
    """The states as nodes, and each transition as an edge with its `rate` and its `channel`.

    The graph of a counter has each edge's `increment` too. `qham.MarkovChain` reads it back.

    >>> import qham
    >>> graph = qham.configuration_graph(qham.LASEP(L=3, N=1, p=2, boundary="closed"))
    >>> list(graph.edges(data="rate"))
    [((1,), (2,), 2), ((2,), (3,), 2)]
    """
    import networkx

    chain = as_model(model)
    chain.table.require_memory(per_state=_BYTES_PER_NODE, per_entry=_BYTES_PER_EDGE)
    attributes = [{"rate": rate, "channel": name} for name, rate in chain.channels]
    if isinstance(model, Counter):
        for of_channel, increment in zip(attributes, model.increments, strict=True):
            of_channel["increment"] = increment
    states, edges = list(chain.basis), chain.table.edges()
    if None in states:
        raise ArgumentError("NetworkX cannot have None as a node; give that state another name")
    graph = networkx.MultiDiGraph()
    graph.add_nodes_from(states)
    with Progress("building the graph", len(edges.sources), "edges") as progress:
        for old, new, channel in zip(*(column.tolist() for column in edges), strict=True):
            graph.add_edge(states[old], states[new], **attributes[channel])
            progress.advance()
    return graph


@with_progress
def closed_classes(model: Model | Counter, *, initial: Any = None) -> list[list[Any]]:
    """The sets of states that the chain never leaves, or those of them that `initial` leads to.

    Each has one stationary state. The states in none of them are transient.

    >>> import qham
    >>> qham.closed_classes(qham.LatticeGas(L=3, rules={"A0 -> AA": 1, "A0 -> 00": 1}))
    [['000'], ['AAA']]
    """
    chain = as_model(model)
    start = None if initial is None else read_start(chain, initial).states
    found = graph.closed_classes(_true_table(chain), start)
    count = sum(map(len, found))
    require_memory(_BYTES_PER_LISTED_STATE * count, f"a list of {format_count(count)} states")
    # Listing a basis in order is quicker than looking up most of it.
    states = list(chain.basis) if 2 * count > chain.basis.size else chain.basis
    return [[states[index] for index in members.tolist()] for members in found]


@with_progress
def has_detailed_balance(
    model: Model | Counter, *, exact: bool = False, rtol: float = DEFAULT_RTOL
) -> bool:
    """Whether positive weights exist with w(a)·rate(a → b) = w(b)·rate(b → a) for all states.

    The test is exact for rational rates, and for symbolic ones it asks for an identity, wherever
    they are all positive. If a rate is a float, the two sides may differ by `rtol`, unless `exact`:
    False then means that the two ways round some cycle differ by more. Beside symbols, a misfit
    that rounded floats may have caused raises `UndecidedError`.

    >>> import qham
    >>> [qham.has_detailed_balance(qham.LASEP(L=5, N=2, p=2, q=1, boundary=boundary))
    ...  for boundary in ("closed", "ring")]
    [True, False]
    """
    chain, tolerance = as_model(model), as_tolerance(rtol)
    rounded = not exact and (chain.table.symbolic or _has_float_rates(chain))
    return kolmogorov.are_balanced(_true_table(chain), tolerance if rounded else None)


def _true_table(model: Model) -> TransitionTable:
    """With 0 for each rate that is zero in disguise. A rate that may be one is an error."""
    table = model.table
    for rate in set(table.rates) if table.symbolic else ():
        is_zero(rate)
    return graph.with_plain_zeros(table)


def _has_float_rates(model: Model) -> bool:
    rates = list(model.table.rates)
    if isinstance(model, ZRP):
        # Its table holds rate·g(n) as a fraction, even where a factor was given as a float.
        rates += [*model.right_rates, *model.left_rates, *model.g_values]
    return any(isinstance(rate, float) for rate in rates)
