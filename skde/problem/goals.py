"""What is asked of a program's named outputs, and the `Result` that follows from their values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from skde.problem.measurements import Measurements
from skde.results import Result


class Demand(NamedTuple):
    """What is asked of one output. `goal` is "minimize", "maximize" or None."""

    name: str
    goal: str | None
    min: float | None
    max: float | None

    def __str__(self) -> str:
        words = [f"to {self.goal}"] * bool(self.goal)
        if self.min is not None and self.min == self.max:
            return ", ".join([*words, f"equal to {self.min:g}"])
        limits = ("at least", self.min), ("at most", self.max)
        return ", ".join(words + [f"{text} {n:g}" for text, n in limits if n is not None])


@dataclass(frozen=True)
class Goals:
    """The outputs that are goals or have limits. The others are only recorded.

    In a fit no output is a goal. The one objective is then the loss of all its `series`.
    """

    demands: tuple[Demand, ...]
    series: tuple[Measurements, ...] = ()

    @classmethod
    def of(cls, outputs: Mapping[str, Mapping[str, Any]], *series: Measurements) -> "Goals":
        """Read ``goal``, ``min`` and ``max`` from the checked settings of each output."""
        every = (Demand(name, *map(own.get, Demand._fields[1:])) for name, own in outputs.items())
        return cls(tuple(demand for demand in every if demand[1:] != (None, None, None)), series)

    @property
    def needed(self) -> list[str]:
        """The single numbers without which there is no result."""
        return [demand.name for demand in self.demands]

    @property
    def objectives(self) -> list[str]:
        """The outputs that are goals, in order."""
        return ["loss"] if self.series else [d.name for d in self.demands if d.goal]

    @property
    def signs(self) -> tuple[float, ...]:
        """1 for each goal that is minimized, and -1 for each that is maximized."""
        signs = tuple(-1.0 if d.goal == "maximize" else 1.0 for d in self.demands if d.goal)
        return (1.0,) if self.series else signs

    @property
    def directions(self) -> dict[str, Any]:
        """The arguments `maximize` and `n_objectives` that the goals call for."""
        maximize = [sign < 0 for sign in self.signs]
        n = len(maximize)
        return {"maximize": maximize if n > 1 else maximize[0], "n_objectives": n}

    def result(self, values: Mapping[str, Any]) -> Result:
        """Return the result of the outputs' values, which it keeps as its `info`.

        The value of a series is its residuals. If one is missing, the result has no value.
        """
        constraints, equalities = {}, {}
        for name, _, low, high in self.demands:
            if low is not None and low == high:
                equalities[name] = values[name] - low
                continue
            if low is not None:
                constraints[f"{name}_min"] = low - values[name]
            if high is not None:
                constraints[f"{name}_max"] = values[name] - high
        info = dict(values)
        result = Result(None, constraints=constraints, equalities=equalities, info=info)
        if not self.series:
            goals = [values[name] for name in self.objectives]
            result.value = goals if len(goals) > 1 else goals[0]
        elif all(each.name in values for each in self.series):
            result.residuals = {each.name: info.pop(each.name) for each in self.series}
            info |= {each.rms_name: each.rms(values[each.name]) for each in self.series}
        return result
