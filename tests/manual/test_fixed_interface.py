"""The lines and commands that outside scripts are written against, just as they were specified."""

import json

import pytest
import scipy.sparse
import sympy

import qham


def test_the_python_lines():
    ring = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3)
    models = [
        qham.LSEP(L=12, N=4, ell=2),
        qham.LASEP(L=15, lengths=[1, 2, 3, 4], p=[2, 1, 1, 1], q=0),
        qham.ZRP(sites=4, particles=4, right=0.3, left=0.7),
        qham.OpenLASEP(rates=[2, 1, 3, 0.5], ell=2, entry=0.2),
        qham.LatticeGas(
            L=6,
            rules={"A0 -> 0A": 1, "0A -> A0": 0.3},
            boundary="open",
            left={"0 -> A": 0.5},
            right={"A -> 0": 0.5},
        ),
        qham.MarkovChain([("empty", "full", 0.1, 0), ("full", "empty", 0.5, +1)]),
    ]
    assert [len(model.basis) for model in models] == [105, 840, 35, 8, 64, 2]

    assert isinstance(ring.hamiltonian(), scipy.sparse.csr_array)
    assert ring.basis[ring.basis.index("AA0AA0AAAA00")] == (2, 5, 8, 10)
    assert qham.stationary(ring) == pytest.approx([1 / 105] * 105)
    assert qham.density(ring) == pytest.approx([1 / 3] * 12)
    assert qham.spectrum(ring, k=4)[0] == 0
    assert qham.evolve(ring, "AAAAAAAA0000", times=[0.5, 1]).shape == (2, 105)

    x = ring.tracer()
    r = qham.transport(x)
    assert (r.v, r.method, r.states) == (pytest.approx(8 / 35), "generator", 10)
    assert float(qham.cumulants(x, 4, exact=True)[1]) == pytest.approx(r.D)
    assert qham.moments(x, t=2, order=4, initial="AAAAAAAA0000")[3] == pytest.approx(1.76807965185)
    assert sum(qham.dyson_terms(x, t=0.8, n=2)) == pytest.approx(0.42776943353734326)
    assert qham.scgf(x, 0.3) == pytest.approx(0.07556183304167484)
    assert qham.rate_function(x, 0.1) > 0
    values, probabilities = qham.distribution(x, t=2)
    assert values @ probabilities == pytest.approx(2 * r.v)
    assert x.tilted(0.3).shape == (35, 35)
    assert x.extended_hamiltonian(cutoff=10).shape == (35 * 21, 35 * 21)

    p, q = sympy.symbols("p q", positive=True)
    D = qham.transport(qham.LASEP(L=9, N=3, ell=2, p=p, q=q).tracer(), method="generator").D
    assert D.subs({p: 1, q: 1}) == sympy.Rational(2, 5)

    space = qham.algebra.TwoSpeciesSpace(K=4, ell=2)
    assert space.P.apply("0AAAA0BB") == {"0AA0BBBB": 1}
    assert space.Pt.apply("0AA0BBBB") == {"0AAAA0BB": 1}
    assert space.Q(2).matrix("rods") == space.n_tilde(2).matrix("rods")
    assert space.H_monomer.matrix("monomers").shape == (16, 16)
    assert qham.algebra.commutator(space.H_rod, space.S_minus).matrix("rods").is_zero_matrix
    ladder = qham.algebra.commutator(space.S_plus, space.S_minus)
    assert ladder.matrix("rods") == 2 * space.S_3.matrix("rods")

    series = qham.entry_series(qham.OpenLASEP(rates=[2, 1, 3, 0.5], ell=2, entry=0.2), order=3)
    assert (len(series.current), series.density.shape) == (4, (4, 4))


RODS = "-L 12 -N 4 --ell 2 -p 0.7 -q 0.3"
TRANSPORT = {"v", "D", "cumulants", "method", "states"}
PROFILE = {"current", "density", "method", "error"}
STEP = "hydro --ell 3 -p 1 -q 0 --left 0.3 --right 0.05 -t 100"


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (f"tracer {RODS} --exact --order 4 --method generator", TRANSPORT),
        ("tracer -L 15 --lengths 1,2,3,4 -p 2 -q 1/3", TRANSPORT),
        (f"scgf {RODS}", {"scgf"}),
        (f"moments {RODS}", {"moments"}),
        (f"spectrum {RODS}", {"gap"}),
        ("open rates.txt --ell 5 --entry 0.2 --method exact", PROFILE),
        ("open rates.txt --ell 5 --entry 0.2 --method series --order 3", PROFILE),
        ("open rates.txt --ell 5 --entry 0.2 --method simulate", PROFILE),
        (STEP, {"x", "density"}),
        (f"{STEP} --euler --simulate", {"x", "density"}),
        pytest.param("verify --ell 3", {"claims"}, marks=pytest.mark.slow),
    ],
)
def test_the_commands(run, command, keys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rates.txt").write_text("9\n7\n8\n12\n" * 3)
    status, output, errors = run(*command.split(), "--json")
    assert (status, errors) == (0, "")
    assert keys <= set(json.loads(output))
