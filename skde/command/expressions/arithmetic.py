"""The operators and functions of expressions. An array is a flat list of numbers."""

import ast
import functools
import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

Function = Callable[..., Any]
MAX_WHOLE = 2**53  # larger integers become floats, so that no result takes long to compute


def numbers(name: str, value: Any) -> Any:
    """Return the value of a name as a number or a flat list, or raise a TypeError."""
    if isinstance(value, np.ndarray | np.generic | list | tuple):
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            return array.ravel().tolist() if array.ndim else array.item()
    elif isinstance(value, int | float):
        return value
    raise TypeError(f"{name} can be {value!r:.40}, which is no number")


def elementwise(function: Function) -> Function:
    """Let a function of two numbers take arrays too."""

    def call(a: Any, b: Any) -> Any:
        if type(a) is not list:
            return function(a, b) if type(b) is not list else [function(a, each) for each in b]
        if type(b) is not list:
            return [function(each, b) for each in a]
        if len(a) != len(b):
            raise TypeError(f"it combines arrays of {len(a)} and {len(b)} elements")
        return list(map(function, a, b))

    return call


def is_short(value: Any) -> bool:
    """Whether a value has few digits, as one has that is typed by hand or lies on a grid."""
    if isinstance(value, float):
        return float(f"{value:.12g}") == value and math.isfinite(value)
    return all(map(is_short, np.ravel(value))) if isinstance(value, np.ndarray | list) else True


def _as_on_paper(function: Function) -> Function:
    """Compute with short numbers exactly, so that 0.1 + 0.2 is 0.3 and meets ``<= 0.3``."""

    @functools.lru_cache(4096, typed=True)
    def call(a: Any, b: Any) -> Any:
        result = function(a, b)
        if isinstance(result, float) and is_short(a) and is_short(b):
            return float(function(Fraction(str(a + 0)), Fraction(str(b + 0))))
        return result

    return call


def _power(base: Any, exponent: Any) -> Any:
    result = math.pow(base, exponent)
    is_whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0
    return round(result) if is_whole and abs(result) < MAX_WHOLE else result


def _of_each(function: Function) -> Function:
    return lambda a: list(map(function, a)) if type(a) is list else function(a)


def _of_all(function: Function) -> Function:
    def call(*arguments: Any) -> Any:
        flat = [x for each in arguments for x in (each if type(each) is list else [each])]
        return function(flat)

    return call


def _table(wrap: Callable[[Function], Function]) -> dict[Any, Function]:
    add, divide = wrap(operator.add), wrap(operator.truediv)
    operators = {ast.Add: add, ast.Div: divide, ast.Pow: _power}
    operators |= {ast.Sub: wrap(operator.sub), ast.Mult: wrap(operator.mul)}
    operators |= {ast.FloorDiv: wrap(operator.floordiv), ast.Mod: wrap(operator.mod)}
    table: dict[Any, Function] = {key: elementwise(each) for key, each in operators.items()}
    table |= {name: _of_each(getattr(math, name)) for name in _OF_MATH}
    return table | {
        ast.USub: _of_each(operator.neg),
        ast.UAdd: _of_each(operator.pos),
        "abs": _of_each(abs),
        "round": _of_each(round),
        "atan2": elementwise(math.atan2),
        "hypot": _of_all(lambda x: math.hypot(*x)),
        "min": _of_all(min),
        "max": _of_all(max),
        "sum": _of_all(lambda x: functools.reduce(add, x, 0)),
        "mean": _of_all(lambda x: divide(functools.reduce(add, x, 0), len(x))),
    }


_OF_MATH = ["sqrt", "exp", "log", "log10", "log2", "floor", "ceil", "radians", "degrees"]
_OF_MATH += ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"]
# Each function's number of arguments; None for any number from 1.
FUNCTIONS: dict[str, int | None] = dict.fromkeys(("abs", "round", *_OF_MATH), 1)
FUNCTIONS |= {"atan2": 2, "hypot": None, "min": None, "max": None, "sum": None, "mean": None}
# By the class of an operator's node, and by the name of a function.
IN_FLOATS, ON_PAPER = _table(lambda function: function), _table(_as_on_paper)
