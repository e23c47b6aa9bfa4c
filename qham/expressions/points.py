"""Values for symbols that their assumptions allow, the same on every run."""

import functools
import random
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import sympy

Facts = frozenset[tuple[str, bool]]

# A power of two makes a value exact as a ball, and SymPy can still take roots of this order.
_DENOMINATOR = 1024
# Enough for a rare kind of value, such as an odd negative one, to come up.
_DRAWS = 200


def facts_of(unknown: Any) -> Facts:
    """What is assumed of a symbol, or of the values of an undefined function."""
    assumed = getattr(unknown.func, "default_assumptions", {}) if unknown.is_Function else None
    pairs = (unknown.assumptions0 if assumed is None else assumed).items()
    return frozenset((fact, holds) for fact, holds in pairs if holds is not None)


@functools.lru_cache(maxsize=2**14)
def allowed_value(facts: Facts, trial: int, place: int) -> sympy.Expr | None:
    """A value for the unknown that a trial meets in this place, or None if none was found.

    Trial 0 prefers ordinary positive numbers. The others take every sign, size and kind.
    """
    draw = random.Random(f"{trial} {place}")
    preferred = _GENERIC if trial == 0 else ()
    for kind in (*preferred, *draw.choices(_KINDS, k=_DRAWS)):
        value = kind(draw)
        if trial or kind not in preferred:
            value *= draw.choice((1, -1))
        if _meets(value, facts):
            return value
    return None


def ordinary_values(symbols: Iterable[Any], trial: int) -> dict[Any, Any]:
    """Values near 1 where they are allowed. Trials 1, 2 and 3 make some of them negative."""
    values = {}
    ordered = sorted((s for s in symbols if s.is_Symbol), key=sympy.default_sort_key)
    for place, symbol in enumerate(ordered):
        facts = facts_of(symbol)
        if (value := allowed_value(facts, 0, place + trial * len(ordered))) is not None:
            values[symbol] = -value if trial >> place % 2 & 1 and _meets(-value, facts) else value
    return values


def special_values(expression: Any, count: int) -> Iterator[dict[Any, Any]]:
    """Choices of the symbols at or beside the expression's own numbers, and one another.

    That is where a step or a δ changes, as in Min(n, 50) or δ(n, m + 1).
    """
    symbols = sorted(expression.atoms(sympy.Symbol), key=sympy.default_sort_key)
    numbers = sorted(expression.atoms(sympy.Rational) - {sympy.S.Zero})
    marks = [*numbers, *numbers, *(1 / number for number in numbers)] or [sympy.S.One]
    draw, seen = random.Random(0), []
    for _ in range(count):
        values: dict[Any, Any] = {}
        for symbol in symbols:
            other = draw.choice((0, 0, *values.values()))
            mark = draw.choice(marks) * draw.choice((1, -1, 0))
            value = other + mark + draw.choice((0, 0, 1, _ordinary(draw))) * draw.choice((1, -1))
            if _meets(value, facts_of(symbol)):
                values[symbol] = value
        if values not in seen:
            seen.append(values)
            yield values


def _meets(value: Any, facts: Facts) -> bool:
    return all(getattr(value, f"is_{fact}", None) == holds for fact, holds in facts)


def _ordinary(draw: random.Random) -> sympy.Expr:
    return sympy.Rational(draw.randrange(129, 2 * _DENOMINATOR, 2), _DENOMINATOR)


def _whole(draw: random.Random) -> sympy.Expr:
    return sympy.Integer(draw.randint(2, 40))


_GENERIC = (_ordinary, _whole)
_KINDS: tuple[Callable[[random.Random], sympy.Expr], ...] = (
    *_GENERIC,
    lambda draw: _whole(draw) ** 3,
    lambda draw: _ordinary(draw) / 16,
    lambda draw: _ordinary(draw) * 15,
    lambda draw: _ordinary(draw) * sympy.Integer(3) ** draw.randint(-40, 40),
    lambda draw: sympy.Integer(draw.randint(0, 2)),
    lambda draw: _ordinary(draw) * draw.choice((sympy.sqrt(2), sympy.pi)),
    lambda draw: _ordinary(draw) * 5 * sympy.I,
    lambda draw: _ordinary(draw) + _ordinary(draw) * draw.choice((1, -7)) * sympy.I,
)
