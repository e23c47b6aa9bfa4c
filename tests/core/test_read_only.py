import pytest

import qham

RING = qham.LASEP(L=6, N=2)
GAS = qham.LatticeGas(L=3, rules={"A0 -> 0A": 1}, counts={"A": 1})
SPACE = qham.algebra.TwoSpeciesSpace(K=2)


@pytest.mark.parametrize(
    ("make", "noun"),
    [
        (lambda: RING, "model"),
        (lambda: qham.LSEP(L=6, N=2), "model"),
        (lambda: qham.ZRP(3, 2), "model"),
        (lambda: qham.OpenLASEP([1, 2]), "model"),
        (lambda: GAS, "model"),
        (lambda: qham.MarkovChain([(0, 1, 1)]), "model"),
        (lambda: qham.doob_transform(RING.tracer(), 1), "model"),
        (lambda: RING.tracer().model, "model"),
        (RING.tracer, "counter"),
        (lambda: qham.algebra.Chain(3), "space"),
        (lambda: SPACE, "space"),
        (lambda: SPACE.rods, "subspace"),
    ],
)
def test_no_public_attribute_can_be_changed(make, noun):
    thing = make()
    shown = repr(thing)
    for name in ["rate", *(name for name in dir(thing) if name[0] != "_")]:
        with pytest.raises(qham.QhamError, match=f"change {name}:.*make a new {noun}"):
            setattr(thing, name, 2)
        with pytest.raises(AttributeError, match="read-only"):
            delattr(thing, name)
    assert repr(thing) == shown


def test_the_counts_of_a_gas_cannot_be_changed_in_place():
    with pytest.raises(TypeError):
        GAS.counts["A"] = 2
    assert GAS.counts == {"A": 1}


def test_a_subclass_keeps_attributes_of_its_own():
    class Named(qham.LASEP):
        def __init__(self):
            super().__init__(L=6, N=2)
            self.name = "first"

    class Own(qham.Model):
        basis, channels, pattern = RING.basis, RING.channels, RING.pattern

    named, own = Named(), Own()
    for value in ("second", "third"):
        named.name = own.name = value
    assert named.name == own.name == "third"
    for name in ("p", "basis"):
        with pytest.raises(AttributeError, match="make a new model"):
            setattr(named, name, 2)
