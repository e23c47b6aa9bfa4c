"""Operators and states as text and as LaTeX, in the paper's notation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from qham.algebra.coefficients import Coefficient, State, Word
from qham.algebra.ladders import COUNTER, Ladder
from qham.algebra.terms import Monomial, Unit
from qham.arguments import to_sympy
from qham.models.rules import HOLE
from qham.runtime.precision import one_thread_at_a_time

_MOST_SYMBOLS, _DEEPEST_NESTING = 80, 5  # What can still be read: some lines, and a few brackets.
_LATEX_ESCAPES = {
    **{mark: rf"\{mark}" for mark in "#$%&_{}"},
    "\\": r"\backslash ",
    "^": r"\wedge ",
    "~": r"\sim ",
}


class Notation(NamedTuple):
    """The templates of one output format."""

    is_latex: bool
    hole: str
    number: str
    ladder: str
    unit: str
    group: str
    dots: str
    maps: str
    step: str
    on_site: str
    power: str


TEXT = Notation(
    is_latex=False,
    hole="v({site})",
    number="n{letter}({site})",
    ladder="s{letter}{sign}({site})",
    unit="|{new}><{old}|({site})",
    group="({})",
    dots="...",
    maps=": {} -> {}",
    step="x{sign}",
    on_site="{name}{sign}({site})",
    power="{}^{}",
)
LATEX = Notation(
    is_latex=True,
    hole="v_{{{site}}}",
    number="n^{{{letter}}}_{{{site}}}",
    ladder="s^{{{letter}{sign}}}_{{{site}}}",
    unit=r"|{new}\rangle\langle {old}|_{{{site}}}",
    group=r"\left({}\right)",
    dots=r"\cdots",
    maps=r"\colon \text{{{}}} \to \text{{{}}}",
    step="x_{{{sign}}}",
    on_site="{name}^{{{sign}}}_{{{site}}}",
    power="{{{}}}^{{{}}}",
)


class Formula(NamedTuple):
    """An operator as it is written: a product of `factors`, or else a sum of `summands`.

    Both are made only as they are read. A `bare` formula needs no brackets as a factor.
    """

    label: tuple[str, str] | None
    bare: bool
    factors: Iterable[Formula] | None = None
    summands: Iterable[tuple[Coefficient, Formula | Monomial]] = ()


def describe(formula: Formula, chain: Any, maps: Mapping[str, str], notation: Notation) -> str:
    """An operator's formula, after its name and the subspaces that it `maps`, if it has a name."""
    text = _Writer(chain, notation).formula(formula)
    if formula.label is None:
        return text
    name = formula.label[notation.is_latex]
    heading = "".join(name + notation.maps.format(*pair) + ", " for pair in maps.items())
    return f"{heading}{name} = {text}"


def describe_state(state: State) -> str:
    """A combination of words as text, in full."""
    return _signed_sum(((weight, ket(word)) for word, weight in state.items()), TEXT)


def ket(word: Word) -> str:
    return f"|{word if isinstance(word, str) else ', '.join(map(str, word))}>"


class _Writer:
    """Writes until a budget of symbols is spent, since a formula may be exponentially long."""

    def __init__(self, chain: Any, notation: Notation) -> None:
        self.chain, self.notation = chain, notation
        self.budget, self.depth = _MOST_SYMBOLS, 0

    def formula(self, operator: Formula) -> str:
        if operator.factors is not None:
            return " ".join(self._factors(operator.factors))
        return _signed_sum(self._summands(operator), self.notation)

    def _factors(self, factors: Iterable[Formula]) -> Iterable[str]:
        for factor in factors:
            if self.budget <= 0:
                yield self.notation.dots
                return
            yield self._factor(factor)

    def _factor(self, operator: Formula) -> str:
        self.budget -= 1
        if operator.label:
            return operator.label[self.notation.is_latex]
        self.depth += 1
        too_deep = self.depth > _DEEPEST_NESTING and not operator.bare
        text = self.notation.dots if too_deep else self.formula(operator)
        self.depth -= 1
        return text if operator.bare else self.notation.group.format(text)

    def _summands(self, operator: Formula) -> Iterable[tuple[Coefficient, str]]:
        for scale, part in operator.summands:
            if self.budget <= 0:
                yield 1, self.notation.dots
                return
            yield scale, self._factor(part) if isinstance(part, Formula) else self._monomial(part)

    def _monomial(self, units: Monomial) -> str:
        self.budget -= len(units)
        if not (units and isinstance(units[0], Ladder)):
            return " ".join(map(self._unit, units))
        ladders: list[Any] = sorted(units, key=lambda unit: unit[0] == COUNTER)
        return " ".join(factor for ladder in ladders for factor in self._ladder(ladder))

    def _ladder(self, ladder: Ladder) -> Iterable[str]:
        notation, (position, shift, least, power, base) = self.notation, ladder

        def symbol(name: str, sign: str = "") -> str:
            text = notation.on_site.format(name=name, sign=sign, site=position + 1)
            return text.replace("^{}", "")

        if position == COUNTER:
            step = notation.step.format(sign="+" if shift > 0 else "-")
            number, powers = "x", [(step, abs(shift))]
        elif (shift, least) == (0, 1):
            number, powers = symbol("n"), [(symbol("m"), 1)]
        else:
            number, removed = symbol("n"), max(least, -shift)
            powers = [(symbol("a", "-"), removed + shift), (symbol("a", "+"), removed)]
        for text, count in [*powers, (number, power)]:
            if count:
                yield text if count == 1 else notation.power.format(text, count)
        if base != 1:
            text = _signed_sum([(base, "")], notation)
            bare = to_sympy(base).is_Add or text.lstrip("\\").isalnum()
            yield notation.power.format(text if bare else notation.group.format(text), number)

    def _unit(self, unit: Unit) -> str:
        notation, site = self.notation, unit[0] + 1
        new, old = (_LATEX_ESCAPES.get(a, a) if notation.is_latex else a for a in unit[1:])
        if new == old == HOLE:
            return notation.hole.format(site=site)
        one_species = len(self.chain.species) == 1
        if new == old:
            text = notation.number.format(letter="" if one_species else new, site=site)
            return text.replace("^{}", "")
        if HOLE not in self.chain.alphabet:
            return notation.unit.format(new=new, old=old, site=site)
        return " ".join(
            notation.ladder.format(letter="" if one_species else letter, sign=sign, site=site)
            for letter, sign in ((new, "-"), (old, "+"))
            if letter != HOLE
        )


@one_thread_at_a_time()
def _signed_sum(summands: Iterable[tuple[Coefficient, str]], notation: Notation) -> str:
    import sympy

    text = ""
    for scale, body in summands:
        value = to_sympy(scale)
        negative = not value.is_Add and value.could_extract_minus_sign()
        size = -value if negative else value
        number = sympy.latex(size) if notation.is_latex else str(size)
        if size.is_Add:
            number = notation.group.format(number)
        term = body if size == 1 and body else f"{number} {body}".rstrip()
        if text:
            text += f" - {term}" if negative else f" + {term}"
        else:
            text = f"-{term}" if negative else term
    return text or "0"
