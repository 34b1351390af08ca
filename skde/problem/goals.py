"""What is asked of a program's named outputs, and the `Result` that follows from their values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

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
    """The outputs that are goals or have limits. The others are only recorded."""

    demands: tuple[Demand, ...]

    @classmethod
    def of(cls, outputs: Mapping[str, Mapping[str, Any]]) -> "Goals":
        """Read ``goal``, ``min`` and ``max`` from the checked settings of each output."""
        every = (Demand(name, *map(own.get, Demand._fields[1:])) for name, own in outputs.items())
        return cls(tuple(demand for demand in every if demand[1:] != (None, None, None)))

    @property
    def needed(self) -> list[str]:
        """The outputs without which there is no result."""
        return [demand.name for demand in self.demands]

    @property
    def objectives(self) -> list[str]:
        """The outputs that are goals, in order."""
        return [demand.name for demand in self.demands if demand.goal]

    @property
    def signs(self) -> tuple[float, ...]:
        """1 for each goal that is minimized, and -1 for each that is maximized."""
        return tuple(-1.0 if d.goal == "maximize" else 1.0 for d in self.demands if d.goal)

    @property
    def directions(self) -> dict[str, Any]:
        """The arguments `maximize` and `n_objectives` that the goals call for."""
        maximize = [sign < 0 for sign in self.signs]
        n = len(maximize)
        return {"maximize": maximize if n > 1 else maximize[0], "n_objectives": n}

    def result(self, values: Mapping[str, Any]) -> Result:
        """Return the result of the outputs' values, which it keeps as its `info`."""
        goals = [values[name] for name in self.objectives]
        constraints, equalities = {}, {}
        for name, _, low, high in self.demands:
            if low is not None and low == high:
                equalities[name] = values[name] - low
                continue
            if low is not None:
                constraints[f"{name}_min"] = low - values[name]
            if high is not None:
                constraints[f"{name}_max"] = values[name] - high
        value = goals if len(goals) > 1 else goals[0]
        return Result(value, constraints=constraints, equalities=equalities, info=dict(values))
