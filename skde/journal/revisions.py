"""How the header, and each line that revises it, describe a problem."""

import base64
import dataclasses
import json
import unicodedata
from dataclasses import dataclass, field
from typing import Any

from skde.journal.format import digest, read_as, read_count, read_number
from skde.problem.definition import Problem
from skde.problem.goals import Demand, Goals
from skde.problem.measurements import Measurements
from skde.results.loss import Loss
from skde.results.vectors import VECTORS, Names
from skde.space import Space, from_description

Line = dict[str, Any]

_SIGNS = {"minimize": 1.0, "maximize": -1.0}
_OWN_KEYS = ("space", "direction", "fidelity")  # of the fingerprint; the others are a context


@dataclass(eq=False)
class Revision:
    """The problem as it stood for a while.

    Attributes
    ----------
    number : int
        0 for the first. Only a change after the first trial raises it.
    changes : list of str
        How it differs from the one before.
    n_told, line : int
        How many trials had been told when it began, and the line that describes it.
    """

    problem: Problem
    number: int = 0
    changes: list[str] = field(default_factory=list)
    n_told: int = 0
    line: int = 1


def problem_keys(problem: Problem) -> Line:
    """Return the keys that describe a problem."""
    space = problem.space.describe()
    directions = ["minimize" if sign > 0 else "maximize" for sign in problem.signs]
    fingerprint = {"space": digest(space), "direction": directions, **problem.context}
    fingerprint |= {"direction": directions[0]} if len(directions) == 1 else {}
    fingerprint |= {"fidelity": problem.top} if problem.top else {}
    return {"space": space, "fingerprint": fingerprint, "settings": settings_of(problem)}


def settings_of(problem: Problem) -> Line:
    """Return what a problem's fingerprint leaves out."""
    optional = {
        "goals": problem.goals and [demand._asdict() for demand in problem.goals.demands],
        "series": problem.goals and list(map(_series_keys, problem.goals.series)),
        "program": problem.program,
        "previous_values": problem.previous_values,
        "reported": {kind: list(names) for kind, names in (problem.reported or {}).items()},
        "loss": problem.loss.name != "linear" and [problem.loss.name, problem.loss.f_scale],
        "absolute_sigma": problem.absolute_sigma,
    }
    plain = {name: getattr(problem, name) for name in ("equality_tol", "noisy", "bounded")}
    return plain | {key: value for key, value in optional.items() if value}


def read_problem(line: Line, spaces: dict[str, Space]) -> Problem:
    """Return the problem that a line describes. `spaces` holds those known, by their digest."""
    fingerprint = read_as(dict, line["fingerprint"], "fingerprint")
    direction, wanted = fingerprint["direction"], read_as(str, fingerprint["space"], "fingerprint")
    directions = direction if type(direction) is list and len(direction) > 1 else [direction]
    if not all(type(each) is str and each in _SIGNS for each in directions):
        raise ValueError(f"its direction is {direction!r:.40}")
    if wanted not in spaces:
        spaces[wanted] = from_description(line["space"])
    context = {key: value for key, value in fingerprint.items() if key not in _OWN_KEYS}
    problem = Problem(spaces[wanted], tuple(map(_SIGNS.__getitem__, directions)), context=context)
    if "fidelity" in fingerprint:
        read_number(fingerprint["fidelity"], "fidelity")
        problem = dataclasses.replace(problem, fidelity=(fingerprint["fidelity"],) * 2)
    if "settings" not in line:
        return with_arguments(problem, line)
    settings = read_as(dict, line["settings"], "settings")
    program = read_as(dict, settings.get("program", {}), "program")
    for key in ("files", "outputs", "derived"):
        read_as(dict, program.get(key, {}), key)
    series = tuple(map(_series, read_as(list, settings.get("series", []), "series")))
    has_goals = "goals" in settings or series
    return dataclasses.replace(
        problem,
        equality_tol=read_number(settings["equality_tol"], "equality_tol"),
        noisy=read_as(bool, settings["noisy"], "noisy"),
        bounded=read_as(bool, settings["bounded"], "bounded"),
        goals=_goals(settings.get("goals", []), problem, series) if has_goals else None,
        program=program or None,
        previous_values=read_as(dict, settings.get("previous_values", {}), "previous_values"),
        reported=_reported(settings["reported"]) if "reported" in settings else None,
        loss=_loss(*read_as(list, settings.get("loss", ["linear", 1]), "loss")),
        absolute_sigma=read_as(bool, settings.get("absolute_sigma", False), "absolute_sigma"),
    )


def _loss(name: Any, f_scale: Any) -> Loss:
    return Loss.of("huber" if name == "callable" else name, f_scale)._replace(rho=name)


def _reported(data: Any) -> dict[str, Names]:
    lists = {kind: read_as(dict, data, "reported").get(kind, []) for kind in VECTORS}
    return {
        kind: tuple(read_as(str, name, kind) for name in read_as(list, names, kind))
        for kind, names in lists.items()
    }


def _series_keys(series: Measurements) -> Line:
    return dataclasses.asdict(series) | {"data": base64.b64encode(series.data).decode()}


def _series(keys: Any) -> Measurements:
    texts = [read_as(str, read_as(dict, keys, "series")[k], k) for k in ("name", "data", "axis")]
    if not (data := base64.b64decode(texts[1], validate=True)) or len(data) % 24:
        raise ValueError(f"the measurements of {texts[0]} are cut short")
    is_dated = read_as(bool, keys["is_dated"], "is_dated")
    return Measurements(texts[0], data, texts[2], is_dated, read_count(keys["n_gaps"], "n_gaps"))


def _goals(listed: Any, problem: Problem, series: tuple[Measurements, ...] = ()) -> Goals:
    demands = []
    for own in read_as(list, listed, "goals"):
        name, goal = read_as(str, read_as(dict, own, "goals")["name"], "goals"), own["goal"]
        if goal is not None and read_as(str, goal, "goal") not in _SIGNS:
            raise ValueError(f"its goal is {goal!r:.40}")
        limits = (
            None if own[key] is None else read_number(own[key], key) for key in ("min", "max")
        )
        demands.append(Demand(name, goal, *limits))
    if (goals := Goals(tuple(demands), series)).signs != problem.signs:
        raise ValueError("its goals contradict its direction")
    return goals


def as_written(line: Line) -> Line | None:
    """Undo what an editor did to accents. Returns None unless the fingerprint then matches."""
    wanted = read_as(dict, line["fingerprint"], "fingerprint")["space"]
    if digest(read_as(dict, line["space"], "space")) == wanted:
        return line
    composed = json.loads(unicodedata.normalize("NFC", json.dumps(line, ensure_ascii=False)))
    return composed if digest(composed["space"]) == wanted else None


# Versions 1 and 2 have no settings. What they say of them stands in other places.


def with_arguments(problem: Problem, line: Line) -> Problem:
    """Take the settings from the optimizer's arguments in a header or a restart."""
    algorithm = line.get("algorithm")
    arguments = algorithm.get("arguments") if isinstance(algorithm, dict) else None
    if not isinstance(arguments, dict):
        return problem
    tolerance: Any = arguments.get("equality_tol")
    valid = type(tolerance) in (int, float) and 0 <= tolerance < 1e300
    return dataclasses.replace(
        problem,
        equality_tol=float(tolerance) if valid else problem.equality_tol,
        bounded=problem.space.named or arguments.get("boundary", "") is not None,
    )


def with_command(problem: Problem, note: Any) -> Problem:
    """Take the goals and the program from the note that a `Command` left."""
    outputs = read_as(dict, read_as(dict, note, "data")["outputs"], "outputs")
    order = [*read_as(list, note["goals"], "goals"), *outputs]
    # The goals keep their order, even where an editor has sorted the keys.
    goals, others = iter(order), dict.fromkeys(Demand._fields[1:])
    names = [
        next(goals) if read_as(dict, outputs[n], "outputs").get("goal") else n for n in outputs
    ]
    listed = [others | outputs[name] | {"name": name} for name in names]
    reading = {n: {k: v for k, v in outputs[n].items() if k not in others} for n in outputs}
    program = {key: value for key, value in note.items() if key != "goals"} | {"outputs": reading}
    read_as(dict, program.get("files", {}), "files")
    return dataclasses.replace(problem, goals=_goals(listed, problem), program=program)
