"""What a study says of its parameters beside their ranges: constraints, and derived ones."""

import ast
import copy
import math
from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np

from skde._checks import refusal
from skde.command.errors import SettingError, suggest
from skde.command.examples import examples_of
from skde.command.expressions.amounts import amounts_of
from skde.command.expressions.syntax import names_in, parse
from skde.command.formulas import Formulas, check_names, naming
from skde.space import Space
from skde.space.described import dimensions, first_value
from skde.space.labels import composed


class ParameterRules:
    """Called with a point, it returns signed amounts, as an optimizer's `constraints` do.

    Attributes
    ----------
    constraints : list of str
    derived : Formulas
    can_rule_out : bool
        Whether there are constraints, or `on` has found a derived parameter undefined somewhere.
    """

    def __init__(self, constraints: Any = (), derived: Any = None) -> None:
        constraints = [constraints] if isinstance(constraints, str) else constraints
        if not isinstance(constraints, list | tuple):
            allowed = 'a list of comparisons, such as ["a + b <= 1"]'
            raise SettingError(refusal("constraints", constraints, allowed), "constraints")
        derived = {} if derived is None else derived
        if not isinstance(derived, Mapping) or not all(isinstance(n, str) for n in derived):
            raise SettingError(refusal("derived", derived, 'a dict such as {"b": "1 - a"}'))
        self.constraints = list(constraints)
        self.derived = Formulas(derived, "parameters")
        self.can_rule_out = bool(constraints)
        self._if_inactive: dict[str, Any] = {}
        self._compile()

    def _compile(self) -> None:
        self._amounts = {}
        for text in self.constraints:
            with _naming(text):
                self._amounts[text] = amounts_of(parse(text))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_amounts": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._compile()

    def __repr__(self) -> str:
        return f"ParameterRules({self.constraints!r}, {self.describe_derived()!r})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def describe_derived(self) -> dict[str, Any]:
        """Return the expression of each derived parameter."""
        return {name: expression.source for name, expression in self.derived.each.items()}

    def __call__(self, params: Any) -> list[float]:
        values, inactive = self._with_derived(params)
        found = [x for amounts in self._amounts.values() for x in amounts(values, inactive)]
        if self.derived.each:
            found.append(math.nan if self._undefined(values) else -1.0)
        return found

    def values(self, params: Any) -> dict[str, Any]:
        """Return the value of every parameter, with the derived and the inactive ones.

        An inactive one has its lowest value or first choice. A box's point is the array ``x``.
        """
        return self._with_derived(params)[0]

    def derived_json(self, params: Any) -> dict[str, Any]:
        """Return the derived parameters alone, as JSON data."""
        values = self.values(params)
        defined = (name for name in self.derived.each if not _is_nan(values.get(name, math.nan)))
        return {name: np.asarray(values[name]).tolist() for name in defined}

    def is_defined(self, params: Any) -> bool:
        """Whether every derived parameter has a value at a point."""
        return not self._undefined(self.values(params))

    def why_ruled_out(self, params: Any) -> str | None:
        """Say which rule a point breaks, or return None."""
        values, inactive = self._with_derived(params)
        for text, amounts in self._amounts.items():
            with _naming(text):
                if not all(amount <= 0 for amount in amounts(values, inactive)):
                    return f'it breaks the constraint "{text}"'
        undefined = self._undefined(values)
        return f"the derived parameter {undefined!r} is undefined there" if undefined else None

    def _with_derived(self, params: Any) -> tuple[dict[str, Any], set[str]]:
        named = params if isinstance(params, Mapping) else {"x": np.array(params)}
        values = {composed(name): value for name, value in named.items()}
        inactive = self._if_inactive.keys() - values.keys()
        if inactive:
            values = self._if_inactive | values
            for name, expression in self.derived.each.items():
                if expression.names and inactive.issuperset(expression.names):
                    inactive.add(name)
        return self.derived.add_to(values), inactive

    def _undefined(self, values: Mapping[str, Any]) -> str | None:
        return next((name for name in self.derived.each if _is_nan(values[name])), None)

    def check_names(self, parameters: Collection[str]) -> None:
        """Refuse a name that is none of the `parameters`, and not derived either."""
        known = dict.fromkeys(map(composed, parameters))
        for name in known.keys() & self.derived.each.keys():
            raise SettingError(f"{name!r} is both searched and derived.", "parameters", name)
        self.derived.check_names(known)
        for text in self.constraints:
            with _naming(text):
                check_names(names_in(parse(text)), known | self.derived.each)

    def on(self, space: Space) -> Self:
        """Try every expression on points of a space, and return the rules for that space."""
        rules = copy.copy(self)
        described = dimensions(space.describe()) if space.named else {}
        described = {composed(name): own for name, own in described.items()}
        rules._if_inactive = {name: first_value(own[0]) for name, own in described.items()}
        self.check_names(described if space.named else ["x"])
        if not (self.constraints or self.derived.each):
            return rules
        points = list(map(rules._with_derived, examples_of(space)))
        for name, expression in self.derived.each.items():
            with self.derived.naming(name):
                _check_texts(expression.tree, described)
                undefined = [_is_nan(values[name]) for values, _ in points]
                _check_defined(undefined)
            rules.can_rule_out |= any(undefined)
        for text, amounts in self._amounts.items():
            with _naming(text):
                _check_texts(parse(text), described)
                _check_defined([any(map(math.isnan, amounts(*point))) for point in points])
        return rules


def _naming(text: Any) -> Any:
    return naming(text, "constraints", str(text).strip().partition("\n")[0])


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _check_defined(undefined: list[bool]) -> None:
    if all(undefined):
        raise ValueError(f"it is undefined, or too large, at all {len(undefined)} points tried")


def _check_texts(tree: ast.expr, described: Mapping[str, Any]) -> None:
    """Refuse a comparison with a misspelt choice, which would never be true."""
    for node in ast.walk(tree):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        texts = [s.value for s in sides if isinstance(s, ast.Constant) and type(s.value) is str]
        for name in (s.id for s in sides if isinstance(s, ast.Name) and s.id in described):
            choices = [c for own in described[name] for c in own.get("choices", ())]
            choices = [composed(choice) for choice in choices if isinstance(choice, str)]
            for text in set(texts).difference(choices):
                raise ValueError(f"{name} has no choice {text!r}. {suggest(text, choices)}")
