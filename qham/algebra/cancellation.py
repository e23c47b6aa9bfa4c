"""Cancelling a diagonal operator from a difference, whose terms may then be few."""

import contextlib
from collections.abc import Sequence

from qham.algebra.diagonal import is_small_and_diagonal
from qham.algebra.interface import Operator
from qham.algebra.operators import LocalSum, Product, Sum
from qham.arguments import is_symbolic
from qham.errors import QhamError


def with_right_factors_cancelled(operator: Operator) -> Operator:
    """U·A − B·U as U·A·U⁻¹ − B, for an invertible diagonal U. It annihilates the same words."""
    parts = operator.parts if isinstance(operator, Sum) else []
    ends = (_unpaired_inverses(part.factors) for _, part in parts if isinstance(part, Product))
    if not (inverses := max(ends, key=len, default=[])):
        return operator
    chain = operator.chain
    return chain._add_up((scale, chain.product([part, *inverses])) for scale, part in parts)


def _unpaired_inverses(factors: Sequence[Operator]) -> list[Operator]:
    """Those of the last factors, unless as many at the front may cancel them, as in U⁻¹·A·U."""
    back = _leading_inverses(factors[::-1])
    paired = 0 < len(back) < len(factors) and len(_leading_inverses(factors)) >= len(back)
    return [] if paired else back


def _leading_inverses(factors: Sequence[Operator]) -> list[Operator]:
    inverses = []
    with contextlib.suppress(QhamError):
        for factor in factors:
            if not _may_be_cancelled(factor):
                break
            inverses.append(factor.inverse())
    return inverses


def _may_be_cancelled(factor: Operator) -> bool:
    """One with steps in its symbols may not, since it may vanish for a whole range of them."""
    from qham.expressions.balls import is_meromorphic

    small = isinstance(factor, LocalSum) and is_small_and_diagonal(factor.chain, factor.terms)
    return small and all(map(is_meromorphic, filter(is_symbolic, factor._constituents())))
