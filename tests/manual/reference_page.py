"""docs/reference.md, from the code. To renew it: python -m tests.manual.reference_page"""

import dataclasses
import inspect
from functools import cached_property
from pathlib import Path

import qham
from qham import Model
from qham.algebra.operator_space import OperatorSpace
from qham.bases.basis import Basis
from qham.generator.pattern import Pattern

PAGE = Path(__file__).parents[2] / "docs" / "reference.md"
MODULES = ["qham", "theory", "algebra", "testing", "verify", "plot", "io"]
INTRODUCTION = """# Reference

Every public name, with its signature. `help(name)` says more, mostly with an example. A test holds
this page to the code, so a name or a signature cannot change unnoticed.

Options mean the same everywhere: `initial` is a [start](conventions.md#starts), `exact` asks for
SymPy values, `rtol` is the [tolerance](accuracy.md), and `backend="petsc"` runs on a
[cluster](clusters.md).
"""


def call_form(name, thing):
    if isinstance(thing, type) and issubclass(thing, Exception):
        return name
    if isinstance(thing, type) and dataclasses.is_dataclass(thing):
        fields = [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
        return f"{name}({', '.join(fields)})"
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(thing).parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    return f"{name}{inspect.Signature(parameters)}"


def row(form, thing):
    summary = " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())
    return f"| `{form}` | {summary.replace('|', '&#124;')} |"


def member_rows(name, owner):
    # What all models, bases or patterns have is listed once. A space's bases are not public.
    kinds = [kind for kind in (Model, Basis, Pattern) if kind in owner.__mro__[1:]]
    bases = owner.__mro__[1:] if OperatorSpace in owner.__bases__ else ()
    inherited = {member: thing for base in bases[::-1] for member, thing in vars(base).items()}
    for member, thing in {**vars(owner), **inherited, **vars(owner)}.items():
        if member.startswith("_") or any(hasattr(kind, member) for kind in kinds):
            continue
        if isinstance(thing, property | cached_property):
            yield row(f"{name}.{member}", thing)
        elif inspect.isroutine(method := getattr(owner, member)):
            yield row(call_form(f"{name}.{member}", method), method)


def section(title, rows):
    return "\n".join([f"\n## {title}\n", "| name | |", "| --- | --- |", *rows, ""])


def module_rows(module):
    for name in module.__all__:
        if not inspect.ismodule(thing := getattr(module, name)):
            yield row(call_form(name, thing), thing)
            if isinstance(thing, type) and thing is not Model:
                yield from member_rows(name, thing)


def render():
    shared = [*member_rows("model", Model), *member_rows("basis", Basis)]
    shared += member_rows("pattern", Pattern)
    parts = [INTRODUCTION, section("Every model", shared)]
    for name in MODULES:
        module = getattr(qham, name, qham)
        parts.append(section(f"`{module.__name__}`", module_rows(module)))
    return "".join(parts)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
