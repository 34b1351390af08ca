"""Named expressions, such as derived parameters, and the errors that name their place."""

import contextlib
import graphlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from skde._checks import refusal
from skde.command.errors import SettingError, suggest
from skde.command.expressions.expression import CONSTANTS, Expression
from skde.space.labels import composed


@contextlib.contextmanager
def naming(text: Any, *key: str) -> Iterator[None]:
    """Turn a mistake in the expression `text` into a `SettingError` for the setting at `key`."""
    where = key[0] if key[0] == "constraints" else ".".join(key[:2])
    if not isinstance(text, str):
        raise SettingError(refusal(f"An expression in {where}", text, "text in quotes"), *key)
    try:
        yield
    except (TypeError, ValueError) as error:
        shown = " ".join(text.split())
        shown = shown if len(shown) <= 80 else f"{shown[:77]}..."
        stop = "" if str(error).endswith((".", "?")) else "."
        raise SettingError(f'In {where}, "{shown}": {error}{stop}', *key) from None


def check_names(names: Iterable[str], known: Collection[str]) -> None:
    """Raise a ValueError for the first name that is not known."""
    for name in names:
        if name not in known and name not in CONSTANTS:
            hint = suggest(name, known)
            if any(name in each and not each.isidentifier() for each in known):
                hint += " Put a name that has spaces or signs between `backticks`."
            raise ValueError(f"there is no {name!r}. {hint}")


class Formulas:
    """Expressions by name, which may use each other. `table` is where a study has them.

    Attributes
    ----------
    each : dict of str to Expression
        Each comes after those that it uses.
    """

    def __init__(self, texts: Mapping[str, Any], table: str) -> None:
        self._table, found = table, {}
        for name, text in texts.items():
            with naming(text, table, name, "expression"):
                found[composed(name)] = Expression(text)
        uses = {name: [n for n in own.names if n in found] for name, own in found.items()}
        try:
            self.each = {n: found[n] for n in graphlib.TopologicalSorter(uses).static_order()}
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            message = f"In {table}, the expressions form a circle: {' needs '.join(cycle)}."
            raise SettingError(message, table, cycle[0], "expression") from None

    def naming(self, name: str) -> contextlib.AbstractContextManager[None]:
        """Give the errors in a block the place of one expression."""
        return naming(self.each[name].source, self._table, name, "expression")

    def check_names(self, known: Collection[str]) -> None:
        """Refuse an expression with a name that is neither `known` nor one of these."""
        known = dict.fromkeys([*known, *self.each])
        for name, expression in self.each.items():
            with self.naming(name):
                check_names(expression.names, known)

    def add_to(self, values: dict[str, Any]) -> dict[str, Any]:
        """Compute each one that `values` lacks and has the names for. NaN means undefined."""
        for name, expression in self.each.items():
            if name not in values and all(n in values or n in CONSTANTS for n in expression.names):
                try:
                    value = expression(values)
                except TypeError:
                    with self.naming(name):
                        raise
                values[name] = np.array(value) if type(value) is list else value
        return values

    def needed_for(self, names: Iterable[str]) -> set[str]:
        """Return `names`, and every name that their values are computed from."""
        needed = set(names)
        for name, expression in reversed(self.each.items()):
            needed.update(expression.names if name in needed else ())
        return needed
