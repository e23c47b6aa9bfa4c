"""Local rules such as "A0 -> 0A", and the counts that they conserve."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from qham.arguments import as_integer
from qham.errors import ArgumentError
from qham.messages import excerpt

HOLE = "0"


class Rule(NamedTuple):
    """`where` is the argument that gave it: "rules" for the bulk, "left" or "right"."""

    where: str
    old: str
    new: str

    def __str__(self) -> str:
        return f"{self.old} -> {self.new}"

    @property
    def name(self) -> str:
        """The rule as an error message points to it."""
        return f"{self.where}[{str(self)!r}]"

    def losses(self, letters: str) -> list[int]:
        """How many of these letters the rule's first 0, 1, 2, … sites lose between them."""
        pairs = zip(self.old, self.new, strict=True)
        return [0, *itertools.accumulate((old in letters) - (new in letters) for old, new in pairs)]

    def conserves(self, letters: str) -> bool:
        """Whether the rule keeps the total number of these letters."""
        return self.losses(letters)[-1] == 0

    def flows(self, letters: str) -> list[int]:
        """How many letters pass rightward before the first site, and after each site.

        What a rule at an end gains or loses passes through that end. A rule in the bulk that gains
        or loses is a reaction, and carries nothing.
        """
        losses = self.losses(letters)
        if self.where == "left":
            return [loss - losses[-1] for loss in losses]
        return [0] * len(losses) if self.where == "rules" and losses[-1] else losses


def read_rules(where: str, given: Any, argument: str | None = None) -> dict[Rule, Any]:
    """A dict from rules as text to any values, with the rules parsed. None holds no rule."""
    argument = argument or where
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        example = "A0 -> 0A" if where == "rules" else "0 -> A"
        raise ArgumentError(
            f"{argument} must be a dict such as {{{example!r}: 1}}, not {excerpt(given)}"
        )
    rules = {}
    for text, value in given.items():
        sides = re.split("->|→", "".join(text.split())) if isinstance(text, str) else []
        if fault := _fault(text, sides):
            raise ArgumentError(f"{argument} has the malformed rule {excerpt(text)}: {fault}")
        if (rule := Rule(where, *sides)) in rules:
            raise ArgumentError(f"{argument} has the rule '{rule}' twice; give it once")
        rules[rule] = value
    return rules


def read_letters(name: str, letters: Any, alphabet: str) -> str:
    """One letter or several, in the alphabet's order."""
    if not isinstance(letters, str) or not letters or letters.strip(alphabet):
        raise ArgumentError(
            f"{name} must be one or more of the rules' letters {', '.join(alphabet)}, "
            f"not {excerpt(letters)}"
        )
    if len(set(letters)) < len(letters):
        raise ArgumentError(f"{name} must name each letter once, but it is {letters!r}")
    return "".join(sorted(letters))


def read_counts(counts: Any, L: int, alphabet: str, rules: Sequence[Rule]) -> dict[str, int]:
    """Groups of letters that share out the alphabet, with counts that fill the lattice."""
    if not isinstance(counts, Mapping):
        raise ArgumentError(f"counts must be a dict such as {{'A': 3}}, not {excerpt(counts)}")
    groups: dict[str, int] = {}
    for key, count in counts.items():
        group = read_letters("a key of counts", key, alphabet)
        if repeated := set(group) & set("".join(groups)):
            raise ArgumentError(f"counts has the letter {min(repeated)} in two keys; give it once")
        groups[group] = as_integer(f"counts[{key!r}]", count)
        for rule in rules:
            if not rule.conserves(group):
                raise ArgumentError(
                    f"counts fixes the number of {key}, which {rule.name} does not conserve; leave "
                    "it out, count letters together as in {'AB': 3}, or give a start instead"
                )
    rest = "".join(letter for letter in alphabet if letter not in "".join(groups))
    total = sum(groups.values())
    if total > L or (total < L and not rest):
        raise ArgumentError(f"counts add up to {total} sites, but the lattice has {L}")
    if groups and len(rest) > 1 and total < L:
        for letter in reversed(rest):
            if all(rule.conserves(letter) for rule in rules):
                raise ArgumentError(
                    f"counts leaves out {letter}, which the rules conserve too; give its count, "
                    f"or {{{rest!r}: {L - total}}} for all its sectors at once"
                )
    return groups | ({rest: L - total} if rest else {})


def _fault(text: Any, sides: list[str]) -> str:
    if not isinstance(text, str) or len(sides) != 2:
        return "write the old letters, one arrow and the new letters, as in 'A0 -> 0A'"
    old, new = sides
    if old.endswith("<"):
        return "write each direction as a rule of its own"
    if strangers := [letter for letter in old + new if not letter.isalnum()]:
        return (
            f"each site is one letter or digit, with 0 for a hole, and {strangers[0]!r} is neither"
        )
    if len(old) != len(new) or not old:
        return (
            f"its sides have {len(old)} and {len(new)} letters, but both need one for each site, "
            "with 0 for a hole"
        )
    return "it changes nothing" if old == new else ""
