"""A constraint as signed amounts, which are at most 0 where it holds."""

import ast
import itertools
import math
from collections.abc import Callable, Set
from typing import Any

import numpy as np

from skde.command.expressions.arithmetic import elementwise
from skde.command.expressions.expression import Expression, Values, compares_text

# Given the values and the names of the inactive parameters.
Amounts = Callable[[Values, Set[str]], list[float]]
# Of the size of the numbers compared. A local solver aims a little inside each side, so an equality
# must leave it some room.
EQUAL_WITHIN = 1e-7


def amounts_of(tree: ast.expr) -> Amounts:
    """Return what gives an amount for each comparison, two for ``==``, and one for an ``or``."""
    match tree:
        case ast.Compare(left, ops, others):
            pairs = zip(itertools.pairwise([left, *others]), ops, strict=True)
            parts = [_comparison(a, op, b) for (a, b), op in pairs]
        case ast.BoolOp(ast.And(), operands):
            parts = list(map(amounts_of, operands))
        case ast.BoolOp(ast.Or(), operands):
            return _either(list(map(amounts_of, operands)))
        case _:
            raise ValueError("it must be a comparison, such as a + b <= 1")
    if len(parts) == 1:
        return parts[0]
    return lambda values, inactive: [x for part in parts for x in part(values, inactive)]


def _either(parts: list[Amounts]) -> Amounts:
    def amounts(values: Values, inactive: Set[str]) -> list[float]:
        least = math.nan
        for part in parts:
            least = float(np.fmin(least, np.max(part(values, inactive), initial=-1e150)))
            if least <= 0:
                break
        return [least]

    return amounts


def _comparison(first: ast.expr, op: ast.cmpop, second: ast.expr) -> Amounts:
    if isinstance(op, ast.Gt | ast.GtE):
        first, second = second, first
    sides = [Expression(node, may_be_text=compares_text([op])) for node in (first, second)]
    (left, right), named = sides, [set(side.names) for side in sides if side.names]
    is_equality = isinstance(op, ast.Eq)
    excess = elementwise(_EXCESS[type(op)])

    def amounts(values: Values, inactive: Set[str]) -> list[float]:
        a, b = left(values), right(values)
        found = excess(a, b)
        found = found if type(found) is list else [found]
        if is_equality:
            sizes = [_size(a), _size(b)]
            if (a == 0 and not left.names) or (b == 0 and not right.names):  # as in x - y == 0
                sizes = [_size(values.get(name)) for name in left.names + right.names]
            allowance = EQUAL_WITHIN * max(sizes, default=0)
            found = [sign * each - allowance for each in found for sign in (1, -1)]
        if inactive and any(names <= inactive for names in named):
            return [-1.0] * len(found)
        return found

    return amounts


def _size(value: Any) -> float:
    """Return the magnitude on which rounding errors depend. Integers and text have none."""
    if isinstance(value, list | np.ndarray):
        return max(map(_size, np.ravel(value).tolist()), default=0.0)
    return abs(value) if isinstance(value, float) else 0.0


def _difference(a: Any, b: Any) -> float:
    if isinstance(a, int | float) and isinstance(b, int | float):
        return float(a - b)
    return float(a != b)


def _strictly(a: Any, b: Any) -> float:
    return float(a - b) or math.ulp(float(a) or 1.0)


def _unlike(a: Any, b: Any) -> float:
    return math.nan if a != a or b != b else 1.0 if a == b else -1.0


_EXCESS = {ast.LtE: _difference, ast.GtE: _difference, ast.Eq: _difference, ast.NotEq: _unlike}
_EXCESS |= {ast.Lt: _strictly, ast.Gt: _strictly}
