"""Expand terms into design columns of full rank, named as statsmodels names them."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from coordinator.design.levels import Levels
from protocol.errors import FormulaError, LimitError
from protocol.formula.terms import Factor, Term
from protocol.limits import MAX_TERMS
from protocol.methods.design import DesignColumn, Part
from protocol.spelling import INTERCEPT
from protocol.wording import quoted

ONES = DesignColumn(name=INTERCEPT)


@dataclass(frozen=True)
class _Block:
    """Some categorical factors, crossed. Those in `full` keep their reference level."""

    factors: frozenset[Factor]
    full: frozenset[Factor] = frozenset()


def expand_terms(
    terms: tuple[Term, ...], levels: Mapping[Factor, Levels], spans_constant: bool
) -> list[list[DesignColumn]]:
    """The columns of each term.

    A term with categorical factors spans one block of contrasts for each subset of them. It gets columns
    for the blocks that no earlier term with the same numeric factors spans.
    """
    spanned: set[frozenset[Factor]] = {frozenset()} if spans_constant else set()
    columns: list[list[DesignColumn]] = []
    count = 0
    for term in terms:
        categorical = [factor for factor in term.factors if factor in levels]
        numeric = term.key.difference(categorical)
        subsets = [
            frozenset(subset)
            for size in range(len(categorical) + 1)
            for subset in itertools.combinations(categorical, size)
        ]
        blocks = _merge([_Block(subset) for subset in subsets if numeric | subset not in spanned])
        spanned.update(numeric | subset for subset in subsets)
        count += sum(
            math.prod(len(levels[f]) - (f not in block.full) for f in block.factors) for block in blocks
        )
        if count >= MAX_TERMS:
            raise LimitError(
                f"With {term.name!r} the model has more than {MAX_TERMS:,} coefficients. Drop terms, or "
                "merge levels."
            )
        columns.append([column for block in blocks for column in _columns(term, block, levels)])
    names = Counter(column.name for column in (ONES, *itertools.chain(*columns)))
    if repeated := [name for name, times in names.items() if times > 1]:
        raise FormulaError(f"Two terms would both be named {quoted(repeated)}. Rename a column.")
    return columns


def _merge(blocks: list[_Block]) -> list[_Block]:
    """A block, and that block crossed with a factor's contrasts, are one block with that factor in full."""
    for short, long in itertools.combinations(blocks, 2):
        extra = long.factors - short.factors
        if len(extra) == 1 and short.factors < long.factors and short.full == long.full:
            merged = _Block(long.factors, long.full | extra)
            return _merge([merged if block is long else block for block in blocks if block is not short])
    return blocks


def _columns(term: Term, block: _Block, levels: Mapping[Factor, Levels]) -> Iterator[DesignColumn]:
    choices = []
    for factor in term.factors:
        if factor not in levels:
            choices.append({factor.name: Part(factor=factor)})
        elif factor in block.factors:
            mark, skipped = ("", 0) if factor in block.full else ("T.", 1)
            kept = list(levels[factor].items())[skipped:]
            choices.append(
                {f"{factor.name}[{mark}{label}]": Part(factor=factor, level=key) for key, label in kept}
            )
    for choice in itertools.product(*(options.items() for options in choices)):
        yield DesignColumn(name=":".join(name for name, _ in choice), parts=tuple(part for _, part in choice))
