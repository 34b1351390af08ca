"""Which column holds what, in the tables of skde, Optuna and scikit-learn, and in plain sheets."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from skde._typing import Params
from skde.problem.definition import Problem
from skde.results.columns import value_names
from skde.space.described import dimensions, element_name, elements
from skde.tables import Column, TableError, UserTable
from skde.tables.table import folded

# What these columns mean in a table, unless a parameter or an output has that name.
RESERVED = {"id", "ticket", "value", "violation", "status", "worker", "started", "finished"}
RESERVED |= {"error", "cost", "revision", "counts", "fidelity", "seed"}
_OF_OPTUNA = {"status": "state", "started": "datetime_start", "finished": "datetime_complete"}
_PARAMETER, _OUTPUT = ("param_", "params_"), ("info_", "user_attrs_", "value_", "values_")
_IN_A_BOX = ("param_{}", "x[{}]", "x{}", "x_{}", "params_x{}", "params_x_{}", "{}")


class NamedOutputs(NamedTuple):
    """The outputs of a study.

    Attributes
    ----------
    made_from : dict of str to list
        For each output, the measured ones that its value depends on; mostly just itself.
    compute : callable or None
        Given some values and the parameters, it returns them with all that can be computed.
    """

    made_from: Mapping[str, Sequence[str]]
    compute: Callable[[dict[str, float], Params], dict[str, float]] | None = None

    @classmethod
    def of(cls, problem: Problem) -> "NamedOutputs":
        """Return those that a problem names, with none to be computed."""
        recorded = (problem.program or {}).get("outputs", ())
        names = [*problem.goals.needed, *recorded] if problem.goals else []
        return cls({name: [name] for name in names})


def parameter_titles(problem: Problem) -> list[str]:
    """Return the name of each parameter and element of an array. A box has none."""
    described = dimensions(problem.space.describe()) if problem.space.named else {}
    every = ((name, i) for name, own in described.items() for one in own for i in elements(one))
    return list(dict.fromkeys(element_name(*each) for each in every))


def expected_titles(problem: Problem, outputs: NamedOutputs) -> list[str]:
    """Return the titles by which a file's header is found."""
    titles = [prefix + name for name in parameter_titles(problem) for prefix in ("", *_PARAMETER)]
    if not problem.space.named:
        titles = [form.format(j) for j in range(problem.space.n_dims) for form in _IN_A_BOX[:-1]]
    titles += [prefix + name for name in outputs.made_from for prefix in ("", *_OUTPUT[:2])]
    return titles + value_names(len(problem.signs))


class Layout:
    """Finds the columns of one table.

    Attributes
    ----------
    is_own, is_optunas : bool
        Whether skde wrote it as a table of trials, or Optuna did.
    scores : list of Column
        The mean test scores, if it is the `cv_results_` of a search.
    """

    def __init__(self, table: UserTable, problem: Problem, outputs: NamedOutputs) -> None:
        self.table, self._problem = table, problem
        self._parameters, self._outputs = parameter_titles(problem), list(outputs.made_from)
        self._taken = set(map(folded, [*self._parameters, *self._outputs]))
        self._is_prefixed = any(self.prefixed(prefix) for prefix in _PARAMETER)
        titles = {folded(column.name) for column in table.columns}
        self.is_own = bool(self.prefixed("param_")) and titles >= {"status", "violation"}
        self.is_optunas = bool(self.prefixed("params_")) and "state" in titles
        self.scores = list(self.prefixed("mean_test_").values()) if self._is_prefixed else []

    def prefixed(self, prefix: str) -> dict[str, Column]:
        """Return the columns whose titles begin so, by the rest of their titles."""
        found = (c for c in self.table.columns if c.name[: len(prefix)].casefold() == prefix)
        return {c.name[len(prefix) :]: c for c in found if folded(c.name) not in self._taken}

    def reserved(self, name: str) -> Column | None:
        """Return the column that has one of the `RESERVED` meanings."""
        if self.is_optunas and name in _OF_OPTUNA:
            return self.table.find(_OF_OPTUNA[name])
        if self.scores and name == "fidelity":
            return self.table.find("n_resources")
        if name in self._taken and not self._has_prefixed(name):
            return None
        return self.table.find(name)

    def _has_prefixed(self, name: str) -> bool:
        prefixes = (*_PARAMETER, *_OUTPUT)
        return self.is_own or any(self.table.find(prefix + name) for prefix in prefixes)

    def parameter(self, title: str) -> Column | None:
        """Return the column of a parameter, or of an element of an array."""
        return self._first(title, _PARAMETER, self._outputs, _OUTPUT)

    def output(self, name: str) -> Column | None:
        """Return the column of a study's output."""
        return self._first(name, (*_OUTPUT, "mean_test_"), self._parameters, _PARAMETER)

    def _first(
        self, name: str, prefixes: Sequence[str], others: list[str], their_prefixes: Sequence[str]
    ) -> Column | None:
        for prefix in prefixes:
            if prefix + name not in self._taken and (column := self.table.find(prefix + name)):
                return column
        if self.is_own and folded(name) in RESERVED:
            return None
        column = self.table.find(name)
        if column and name in others and not any(self.table.find(p + name) for p in their_prefixes):
            raise TableError(
                f"In {self.table.name}, the column {name} may be the parameter or the output of "
                f"that name. Call them param_{name} and info_{name}."
            )
        return column

    def coordinates(self) -> list[Column | None]:
        """Return the columns of a box, by the first way of naming them that the table follows."""
        n, find = self._problem.space.n_dims, self.table.find
        for form in _IN_A_BOX:
            from_one = form != "param_{}" and not find(form.format(0)) and find(form.format(n))
            first = 1 if from_one else 0
            if any(columns := [find(form.format(j + first)) for j in range(n)]):
                return columns + [column for column in [find(form.format(n + first))] if column]
        return [None] * n

    def foreign_parameters(self, used: Sequence[Column | None]) -> list[Column]:
        """Return the columns that are marked as parameters, and are none of those `used`."""
        marked = (column for prefix in _PARAMETER for column in self.prefixed(prefix).values())
        own = set(used)
        return [column for column in marked if column not in own]

    def values(self, goals: Sequence[str]) -> list[Column]:
        """Return the column of each objective, in a table that does not name a study's outputs."""
        names = value_names(k := len(self._problem.signs))
        if all(found := [self.reserved(name) for name in names]):
            return found  # type: ignore[return-value]
        listed: Any = [*self.prefixed("value_").values(), *self.prefixed("values_").values()]
        listed = listed if self.is_own or self.is_optunas else self.scores
        if len(goals) == k:
            return [self.table[goal] for goal in goals]
        if len(listed) == k and not (self.scores and k > 1):
            return listed
        if listed or (k > 1 and self._is_prefixed and self.table.find("value")):
            has = ", ".join(column.name for column in listed) or "value"
            raise TableError(
                f"This run has {k} objective{'s' * (k > 1)}, and {self.table.name} has {has}. "
                f"Give it the column{'s' * (k > 1)} {', '.join(names)}."
            )
        return [self.table[name] for name in names]
