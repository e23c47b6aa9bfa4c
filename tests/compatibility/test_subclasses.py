"""Subclasses and deep imports as the manual of the first release shows them."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from sympy import Rational

import qham
from qham.bases.occupations import Occupations
from qham.generator.pattern import EdgePattern
from qham.models.model import Channel, Model
from qham.plot.style import curve


class Queue(Model):
    basis = Occupations(sites=2, particles=3)
    channels = (Channel("arrival", 1), Channel("service", 2))

    def _pattern(self):
        n = np.arange(3)
        return EdgePattern(4, [*n, *n + 1], [*n + 1, *n], [0] * 3 + [1] * 3)


def test_the_manuals_queue():
    served = qham.Counter.on(Queue(), [0, 1])
    assert qham.cumulants(served, 2, exact=True) == [Rational(14, 15), Rational(2414, 3375)]
    assert not Queue().table.irreducible


def test_the_optional_private_methods_beside_an_attribute_named_pattern():
    class Fixed(Queue):
        def __init__(self):
            self.pattern = "first come, first served"
            self._freeze()

        def _is_irreducible(self):
            return True

    assert Fixed().table.irreducible
    with pytest.raises(AttributeError, match="read-only"):
        Fixed().pattern = "last come, first served"


def test_a_built_in_model_with_another_pattern():
    class Reversed(qham.MarkovChain):
        def _pattern(self):
            return EdgePattern(2, [1, 0], [0, 1], [0, 1])

    assert qham.stationary(Reversed([(0, 1, 1), (1, 0, 3)])) == pytest.approx([0.25, 0.75])


def test_a_built_in_model_whose_private_methods_are_extended():
    bonds = []

    class Watched:
        def _pattern(self, bond=0):
            bonds.append(bond)
            return super()._pattern(bond)

        def _is_irreducible(self):
            return not super()._is_irreducible()

    class Ring(Watched, qham.LASEP):
        pass

    ring, plain = Ring(6, 2, p=2, q=1), qham.LASEP(6, 2, p=2, q=1)
    assert ring.hamiltonian(exact=True) == plain.hamiltonian(exact=True)
    assert ring.current(3).tilted(1, exact=True) == plain.current(3).tilted(1, exact=True)
    assert bonds == [0, 3]
    assert plain.table.irreducible and plain.tracer().model.table.irreducible
    assert not ring.table.irreducible and not ring.tracer().model.table.irreducible


def test_the_style_of_the_notebooks_curves():
    ax = curve([0, 1], [2, 3], ax=Figure().add_subplot())
    assert list(ax.lines[0].get_ydata()) == [2, 3]
