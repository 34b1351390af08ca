"""An expression, checked and ready to be evaluated many times."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skde.command.errors import suggest
from skde.command.expressions.arithmetic import (
    FUNCTIONS,
    IN_FLOATS,
    MAX_WHOLE,
    ON_PAPER,
    elementwise,
    is_short,
    numbers,
)
from skde.command.expressions.syntax import names_in, parse

Values = Mapping[str, Any]
Step = Callable[[Values], Any]
CONSTANTS = {"pi": math.pi}
_COMPARISONS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt}
_COMPARISONS |= {ast.GtE: operator.ge, ast.Eq: operator.eq, ast.NotEq: operator.ne}
_ALLOWED = "it may hold only numbers, names, arithmetic, comparisons and the listed functions"


class Expression:
    """Raises a ValueError for text that is no expression, or whose constants have no value.

    Attributes
    ----------
    names : list of str
        The names whose values it needs.

    Examples
    --------
    >>> Expression("1 - a - 2 * b")({"a": 0.3, "b": 0.2})
    0.3
    """

    def __init__(self, source: str | ast.expr, *, may_be_text: bool = True) -> None:
        self.source, self._may_be_text = source, may_be_text
        self.tree = parse(source) if isinstance(source, str) else source
        self.names = names_in(self.tree)
        self._in_floats, self._on_paper = (
            _Compiler(table).step(self.tree, may_be_text) for table in (IN_FLOATS, ON_PAPER)
        )

    def __getstate__(self) -> Any:
        return self.source, self._may_be_text

    def __setstate__(self, state: Any) -> None:
        Expression.__init__(self, state[0], may_be_text=state[1])

    def __call__(self, values: Values) -> Any:
        """Return a number, a list or text; NaN where it is undefined, as after a division by 0.

        A value of the wrong kind, such as text in a sum, raises a TypeError.
        """
        step = self._on_paper
        for name in self.names:
            if not is_short(values.get(name)):
                step = self._in_floats
                break
        return _defined(step, values)


def _defined(step: Step, values: Values) -> Any:
    try:
        result = step(values)
        if type(result) is list:
            return result if all(map(math.isfinite, result)) else math.nan
        if isinstance(result, int):
            return int(result) if abs(result) < MAX_WHOLE else float(result)
        return math.nan if isinstance(result, float) and math.isinf(result) else result
    except (ArithmeticError, ValueError):
        return math.nan


class _Compiler:
    """Turns each node of a tree into a function of the values, and refuses any other node."""

    def __init__(self, table: Mapping[Any, Callable[..., Any]]) -> None:
        self._table = table
        self._n_names = 0

    def step(self, node: ast.expr, may_be_text: bool = False) -> Step:
        n_names = self._n_names
        step = self._step(node, may_be_text)
        if self._n_names > n_names:
            return step
        if (constant := _defined(step, {})) != constant:
            raise ValueError(f"{ast.unparse(node):.80} is undefined, or too large for a number")
        return lambda _: constant

    def _step(self, node: ast.expr, may_be_text: bool) -> Step:
        match node:
            case ast.Constant(value) if may_be_text or not isinstance(value, str):
                return lambda _: value
            case ast.Constant(value):
                raise ValueError(f"the text {value!r:.40} can only be compared, with == or !=")
            case ast.Name(name):
                self._n_names += 1
                return _look_up(name, may_be_text)
            case ast.Subscript(ast.Name(name), index):
                self._n_names += 1
                return _element(name, _index(index))
            case ast.BinOp(left, op, right) if type(op) in self._table:
                function, a, b = self._table[type(op)], self.step(left), self.step(right)
                return lambda values: function(a(values), b(values))
            case ast.UnaryOp(op, operand) if type(op) in self._table:
                function, a = self._table[type(op)], self.step(operand)
                return lambda values: function(a(values))
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, arguments)
            case ast.Compare(left, ops, others):
                return self._comparison([left, *others], ops)
            case ast.BoolOp(op, operands):
                combine, steps = all if type(op) is ast.And else any, list(map(self.step, operands))
                return lambda values: combine(_is_true(step(values)) for step in steps)
            case ast.IfExp(test, body, orelse):
                holds = self.step(test)
                a, b = self.step(body, may_be_text), self.step(orelse, may_be_text)
                return lambda values: a(values) if _is_true(holds(values)) else b(values)
        raise ValueError(_ALLOWED)

    def _call(self, name: str, arguments: list[ast.expr]) -> Step:
        if name not in FUNCTIONS:
            raise ValueError(f"there is no function {name!r}. {suggest(name, FUNCTIONS)}")
        if not arguments or FUNCTIONS[name] not in (None, len(arguments)):
            raise ValueError(f"{name} takes {FUNCTIONS[name] or '1 or more'}, not {len(arguments)}")
        function, steps = self._table[name], list(map(self.step, arguments))
        return lambda values: function(*[step(values) for step in steps])

    def _comparison(self, operands: list[ast.expr], ops: list[ast.cmpop]) -> Step:
        steps = [self.step(operand, compares_text(ops)) for operand in operands]
        functions = [elementwise(_COMPARISONS[type(op)]) for op in ops]
        both = elementwise(operator.and_)

        def compare(values: Values) -> Any:
            results, holds = [step(values) for step in steps], True
            for i, function in enumerate(functions):
                holds = both(holds, function(results[i], results[i + 1]))
            return holds

        return compare


def compares_text(ops: list[ast.cmpop]) -> bool:
    """Whether the operands of these comparisons may be text."""
    return all(isinstance(op, ast.Eq | ast.NotEq) for op in ops)


def _is_true(result: Any) -> bool:
    return all(result) if type(result) is list else bool(result)


def _look_up(name: str, may_be_text: bool) -> Step:
    def step(values: Values) -> Any:
        value = values[name] if name in values or name not in CONSTANTS else CONSTANTS[name]
        if type(value) is float or (may_be_text and (value is None or isinstance(value, str))):
            return value
        return numbers(name, value)

    return step


def _element(name: str, index: Any) -> Step:
    def step(values: Values) -> Any:
        try:
            return numbers(name, np.asarray(values[name])[index])
        except IndexError:
            shape = np.shape(values[name])
            cause = f"has the shape {shape}, and indices start at 0" if shape else "is no array"
            raise TypeError(f"{name} {cause}") from None

    return step


def _index(node: ast.expr | None) -> Any:
    match node:
        case None:
            return None
        case ast.Constant(int(value)):
            return int(value)
        case ast.UnaryOp(ast.USub(), ast.Constant(int(value))):
            return -value
        case ast.Slice(lower, upper, step):
            return slice(_index(lower), _index(upper), _index(step))
        case ast.Tuple(items):
            return tuple(map(_index, items))
    raise ValueError("an index must be a whole number or a slice, as in w[0] or w[1:]")
