"""The checks pass on the library as it is, and fail when a part of it is broken."""

import dataclasses
import math
from fractions import Fraction

import pytest
import sympy

import qham
from qham import verify
from qham.algebra import Chain, TwoSpeciesSpace, two_species
from qham.generator.hops import Hops
from qham.models.model import Channel
from qham.theory import equation, values
from qham.verify import runner
from qham.verify.checks import Check, Erratum, Finding


def failed(section, ell=2):
    """The names of the failed claims, which must have been measured rather than have raised."""
    return " | ".join(c.name for c in verify.run(ell, section=section).failures if not c.error)


@pytest.mark.slow
@pytest.mark.parametrize("ell", [1, 2, 3, 5, runner.LONGEST_ROD])
def test_the_whole_paper_passes_and_every_erratum_shows(ell):
    result = verify.run(ell)
    assert result.failures == ()
    assert {claim.erratum_number for claim in result if claim.erratum} == set(range(1, 16))


@pytest.mark.parametrize("section", ["2", "3.1", "3.2", "3.3", "4.2", "5"])
def test_the_quick_sections_pass(section):
    result = verify.run(3, section=section)
    assert result.failures == ()
    assert len(result) and all(claim.section.startswith(section) for claim in result)


def test_names_are_distinct():
    checks = runner.all_checks()
    assert len({check.name for check in checks}) == len(checks)


def test_an_erratum_that_monomers_hide_is_shown_with_dimers_and_says_so():
    (claim,) = (claim for claim in verify.run(1, section="2.3") if claim.printed == "C(K, N)")
    assert claim.setting == "L=12 N=4 ℓ=2; ℓ=1 hides the error"
    assert (claim.residual, claim.printed_residual) == (0, 105 - 70)


def test_a_rate_that_is_off_by_a_millionth_is_caught(monkeypatch):
    channels = qham.LASEP._channels

    def skewed(self, each_rod):
        factor = 1 + Fraction(1, 10**6)
        return [Channel(name, rate * factor) for name, rate in channels(self, each_rod)]

    monkeypatch.setattr(qham.LASEP, "_channels", skewed)
    assert "a rod's hop" in failed("2.1")
    assert "⟨xⁿ⟩" in failed("3.1")
    assert "v →" in failed("3.3")
    assert "H^ℓ-SEP" in failed("5.2")


def test_a_ring_that_has_lost_its_seam_is_caught(monkeypatch):
    def segment(self, bond=0):
        return Hops(
            self.N, self.holes, ring=False, pinned_frames=0, has_free_frame=True, each_rod=False
        )

    monkeypatch.setattr(qham.LASEP, "pattern", segment)
    assert "a rod's hop" in failed("2.1", ell=1)


def test_a_counter_with_the_wrong_sign_is_caught(monkeypatch):
    steps = qham.LASEP._steps_of_rod
    monkeypatch.setattr(qham.LASEP, "_steps_of_rod", lambda *given: [-x for x in steps(*given)])
    assert "counts the tagged rod's hops" in failed("3.1")
    assert "Dyson series of" in failed("3.2")


def test_a_zero_range_process_that_runs_backward_is_caught(monkeypatch):
    channels = qham.ZRP._channels_of
    monkeypatch.setattr(qham.ZRP, "_channels_of", lambda *given: channels(*given)[::-1])
    assert "the holes are a ZRP" in failed("2.2")


def test_a_creation_operator_that_skips_a_site_is_caught(monkeypatch):
    total_spin = two_species.total_spin

    def skipping(chain, *rates):
        spin = total_spin(chain, *rates)
        return spin._replace(S_minus=spin.S_minus - chain.s_minus(2))

    monkeypatch.setattr(two_species, "total_spin", skipping)
    names = failed("5.3")
    assert all(part in names for part in ("[H, S̃] = 0", "generate SU(2)", "each hole", "U_q"))


def test_a_map_that_shifts_one_site_too_few_is_caught(monkeypatch):
    def bracket(self, i, step):
        return 1 + self.product([self.product(step * (self.ell - 2)) - 1, self.n(i)])

    monkeypatch.setattr(TwoSpeciesSpace, "_bracket", bracket)
    assert "ZRP-equivalent" in failed("5.3", ell=3)
    assert "P H^d" in failed("5.4", ell=3)


def test_a_wrong_label_operator_is_caught(monkeypatch):
    monkeypatch.setattr(TwoSpeciesSpace, "Q", lambda self, k: self.n(k))
    assert "Q_k = ñ_k" in failed("5.4")


def test_exchanged_ladder_operators_are_caught(monkeypatch):
    create, annihilate = Chain.s_minus, Chain.s_plus
    monkeypatch.setattr(Chain, "s_minus", annihilate)
    monkeypatch.setattr(Chain, "s_plus", create)
    assert "σˣ" in failed("5.1")


def test_a_wrong_closed_form_is_caught(monkeypatch):
    monkeypatch.setattr(values.Checked, "holes", lambda given, *names, **length: 1 - given[0])
    names = failed("2.3")
    assert "z = ρ" in names and "Var(N)/L" in names


@pytest.mark.slow
def test_a_hydrodynamic_equation_without_diffusion_is_caught(monkeypatch):
    monkeypatch.setattr(
        equation, "_expanded_master_equation", lambda z, y, p, q: (p - q) * z.diff(y)
    )
    assert not verify.run(section="4.1").passed


@pytest.mark.slow
def test_a_simulated_step_tells_the_diffusive_term_from_its_double(monkeypatch):
    from qham.verify import hydrodynamics

    def too_smooth(profile, t, ell, p, q, **options):
        extra = (p + q) / 2
        return qham.theory.solve_hydrodynamics(profile, t, ell, p + extra, q + extra, **options)

    monkeypatch.setattr(hydrodynamics, "solve_hydrodynamics", too_smooth)
    assert failed("4.1") == "rods that start from a step follow the equation"


@pytest.mark.parametrize(
    ("finding", "erratum", "verdict"),
    [
        (Finding("", 0), None, "holds"),
        (Finding("", 1e-30), None, "FAILED"),
        (Finding("", 1e-10, 1e-9), None, "holds"),
        (Finding("", math.nan, 1e-9), None, "FAILED"),
        (Finding("", 0, printed=1), 4, "erratum 4"),
        (Finding("", 1, printed=1), 4, "FAILED"),
        (Finding("", 0, printed=0), 4, "FAILED"),
        (Finding("", 0, printed=math.nan), 4, "FAILED"),
        (Finding("", 0), 4, "FAILED"),
        (Finding("", 0.01, 0.05, printed=0.06), 4, "FAILED"),
    ],
)
def test_a_claim_passes_only_if_it_holds_and_its_printed_form_fails(finding, erratum, verdict):
    misprint = Erratum(erratum, "a misprint") if erratum else None
    claim = runner.measured(Check("1", "a claim", lambda ell: finding, misprint), 2)
    assert (claim.verdict, claim.passed) == (verdict, verdict != "FAILED")
    assert ("FAILED" in repr(verify.Verification(2, (claim,)))) == (verdict == "FAILED")


def test_the_two_misprints_in_the_second_moment_make_its_rate_negative():
    ring, t = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3), 0.8
    at = qham.dyson_transport(ring.tracer(), t)
    first, second = at.direct, at.memory + 2 * at.mean * at.v
    assert first + second == pytest.approx(0.51478611, abs=5e-9)
    assert -2 * first + second / 2 == pytest.approx(-1.171, abs=5e-4)


def test_the_table_in_a_notebook_escapes_text_and_marks_failures():
    good = verify.Claim("1", "N < K/2", "ℓ=2", 0.0, 0.0)
    bad = dataclasses.replace(good, residual=None, error="<script>")
    page = verify.Verification(2, (good, bad))._repr_html_()
    assert "N &lt; K/2" in page and "<script>" not in page and "1 of 2 checks FAILED" in page
    assert "color" in bad._repr_html_() and "color" not in good._repr_html_()
    assert not verify.Verification(2, (good, bad)) and verify.Verification(2, (good,))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ell": 0}, "ell must be at least 1"),
        ({"ell": 2.5}, "whole number"),
        ({"ell": sympy.Symbol("ell")}, "whole number"),
        ({"ell": 10**9}, "choose ell from 1 to"),
        ({"section": "7"}, "section must be one of"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(qham.ArgumentError, match=message):
        verify.run(**options)
