from fractions import Fraction

import numpy as np
import pytest

import qham
from qham import Channel, EdgePattern, Labels, Model, Occupancy


class Queue(Model):
    basis = Labels(["none", "one", "two"])
    channels = (Channel("arrival", 1), Channel("service", "5/2"))

    def pattern(self):
        return EdgePattern(3, [0, 1, 1, 2], [1, 2, 0, 1], [0, 0, 1, 1])


def test_it_agrees_with_the_same_markov_chain():
    rate = Fraction(5, 2)
    chain = qham.MarkovChain([(0, 1, 1, 0), (1, 2, 1, 0), (1, 0, rate, 1), (2, 1, rate, 1)])
    served = qham.Counter.on(Queue(), [0, 1])
    assert qham.cumulants(served, 3, exact=True) == qham.cumulants(chain.counter(), 3, exact=True)
    assert qham.evolve(Queue(), "two", 0.3) == pytest.approx(qham.evolve(chain, 2, 0.3))


def test_the_optional_methods():
    class Full(Queue):
        def __init__(self):
            self.room = 2
            # A private attribute does not stand in for the method.
            self._pattern = super().pattern()
            self.freeze()

        def pattern(self):
            return self._pattern

        def known_irreducible(self):
            return True

        def occupancy(self, start, stop, species=None):
            return Occupancy(1, np.zeros((1, 1), int), np.arange(start, stop)[:, None])

    assert Full().table.irreducible and not Queue().table.irreducible
    # The weights are 25 : 10 : 4.
    assert qham.density(Full()) == pytest.approx([18 / 39])
    with pytest.raises(AttributeError, match="read-only"):
        Full().room = 3


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"basis": ["none", "one", "two"]}, "basis must be like qham.Labels"),
        ({"basis": Labels(range(4))}, "size 3, but the basis has 4"),
        ({"channels": [1, 2]}, "list of qham.Channel"),
        ({"channels": lambda self: Queue.channels}, "list of qham.Channel"),
        ({"channels": [Channel("a", 1), Channel("b", -2)]}, r"channels\[1\].rate .* negative"),
        ({"channels": [Channel("a", 1), Channel(2, "b")]}, r"channels\[1\].rate"),
        ({"channels": [Channel("a", 1), Channel("b", np.nan)]}, r"channels\[1\].rate"),
        ({"channels": [Channel("a", 1)]}, "channels has 1, which is outside the 1 channel"),
        ({"pattern": Model.pattern}, "needs a method pattern"),
        ({"pattern": Queue().pattern()}, "pattern must be a method"),
        ({"pattern": lambda self: [(0, 1, 0)]}, "must return an EdgePattern"),
        ({"pattern": lambda self: EdgePattern(3, [0], [1], [-1])}, "channels has -1"),
        ({"known_irreducible": True}, "known_irreducible must be a method"),
    ],
)
@pytest.mark.parametrize(
    "use",
    [
        qham.stationary,
        qham.spectrum,
        qham.simulate,
        qham.configuration_graph,
        lambda model: model.hamiltonian(),
        lambda model: qham.evolve(model, "one", 1),
        lambda model: qham.cumulants(model.activity()),
    ],
)
def test_a_bad_subclass(members, message, use):
    with pytest.raises(qham.ArgumentError, match=message):
        use(type("Bad", (Queue,), members)())


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (Labels, [3], "labels must be a list"),
        (Labels, [{"a", "b"}], "labels must be a list"),
        (Labels, [[]], "labels is empty"),
        (Labels, [["a", "b", "a"]], "lists 'a' twice"),
        (Labels, [[[0], [1]]], "not hashable"),
        (EdgePattern, [2.5, [0], [1], [0]], "size must be a whole number"),
        (EdgePattern, [2, [0, 1], [1], [0]], "differ in length"),
        (EdgePattern, [2, [0], [2], [0]], "targets has 2, which is outside the 2 states"),
        (EdgePattern, [2, [-1], [1], [0]], "sources has -1"),
        (EdgePattern, [2, [0.5], [1], [0]], "sources must list a whole number"),
        (EdgePattern, [2, [np.nan], [1], [0]], "sources must list a whole number"),
        (EdgePattern, [2, [2**70], [1], [0]], "sources must list a whole number"),
        (EdgePattern, [2, [0], ["full"], [0]], "targets must list a whole number"),
        (EdgePattern, [2, [0], [[1]], [0]], "targets must list a whole number"),
        (EdgePattern, [2, [0], [1], 0], "channels must list a whole number"),
        (qham.Counter.on, [type("Bad", (Queue,), {"channels": 2})(), [1]], "list of qham.Channel"),
    ],
)
def test_bad_parts(make, arguments, message):
    with pytest.raises(qham.ArgumentError, match=message):
        make(*arguments)
