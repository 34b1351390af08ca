"""How one revision of a problem differs from the one before, in words."""

import json
from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import Any, NamedTuple

from skde.problem.definition import Problem
from skde.problem.measurements import Measurements
from skde.space.described import Description, dimensions

_MOST_LISTED = 8


class Permission(IntEnum):
    """What it takes for a change to be made."""

    FREE = 0
    IF_ALLOWED = 1  # the user passes allow_changes
    NEVER = 2  # the stored results cannot be carried over


class Change(NamedTuple):
    """One difference: what it is about, and a sentence without its full stop."""

    topic: str
    text: str
    permission: Permission = Permission.IF_ALLOWED


def changes_between(before: Problem, now: Problem) -> list[Change]:
    """Return every difference but that of the cheap constraints, which cannot be compared."""
    return [
        *_of_space(before.space.describe(), now.space.describe()),
        *_of_goals(before, now),
        *_of_settings(before, now),
        *_of_program(before, now),
        *(
            Change(key, f"the {key} changed", Permission.NEVER)
            for key in {**now.context, **before.context}
            if _as_stored(now.context.get(key)) != _as_stored(before.context.get(key))
        ),
    ]


def _as_stored(data: Any) -> str:
    return json.dumps(data, sort_keys=True)


def listed(changes: list[Change]) -> str:
    """Return the changes as one sentence, without its full stop."""
    more = [f"and {len(changes) - _MOST_LISTED} more"] * (len(changes) > _MOST_LISTED)
    return "; ".join([change.text for change in changes[:_MOST_LISTED]] + more)


def _of_space(before: Description, now: Description) -> Iterator[Change]:
    if before == now:
        return
    if (before["kind"] == "box") != (now["kind"] == "box"):
        yield Change("space", "a box and named parameters cannot be matched", Permission.NEVER)
        return
    old, new = dimensions(before), dimensions(now)
    if old == new:
        yield Change("space", "its dicts are arranged otherwise")
    for name in new | old:
        label = f"x[{name}]" if isinstance(name, int) else name
        if name not in old:
            yield Change("space", f"{label} is new")
        elif name not in new:
            yield Change("space", f"{label} is gone")
        elif old[name] != new[name]:
            was, is_now = (" or ".join(map(_in_words, each[name])) for each in (old, new))
            if was == is_now:  # the same values, searched in another way
                reordered = all("choices" in own for own in new[name])
                permission = Permission.FREE if reordered else Permission.IF_ALLOWED
                yield Change("space", f"{label} is searched in another way", permission)
            else:
                yield Change("space", f"{label} was {was} and is now {is_now}")


def _in_words(own: Description) -> str:
    if "choices" in own:
        text = f"one of {sorted(own['choices'], key=lambda c: (type(c).__name__, c or 0))}"
    else:
        kind = "a whole number " * (own["kind"] == "integer")
        text = own.get("label") or f"{kind}from {own['low']} to {own['high']}"
        text += f" in steps of {own['step']}" if own.get("step") not in (None, bool(kind)) else ""
    text += f" of shape {own['shape']}" if own.get("shape") else ""
    return text + (f" when {own['when']}" if own.get("when") else "")


def _of_goals(before: Problem, now: Problem) -> Iterator[Change]:
    if before.goals is not None and now.goals is not None:
        old, new = ({d.name: d for d in each.demands} for each in (before.goals, now.goals))
        for name in new | old:
            if old.get(name) != new.get(name):
                was, is_now = (each.get(name, "only recorded") for each in (old, new))
                topic = "outputs" if before.signs == now.signs else "direction"
                yield Change(topic, f"the output {name} was {was} and is now {is_now}")
        then, fitted = _fitted(before), _fitted(now)
        for name in _differing(then, fitted):
            what = "is new" if name not in then else "has other measurements"
            yield Change("outputs", f"the series {name} {what if name in fitted else 'is gone'}")
        if old == new and before.goals.objectives != now.goals.objectives:
            yield Change("outputs", "the order of the goals changed")
    elif len(before.signs) != len(now.signs):
        text = f"there were {len(before.signs)} objectives and are now {len(now.signs)}"
        yield Change("direction", text, Permission.IF_ALLOWED if now.goals else Permission.NEVER)
    elif before.signs != now.signs:
        both = ([sign < 0 for sign in each.signs] for each in (before, now))
        shown = [maximize if len(maximize) > 1 else maximize[0] for maximize in both]
        yield Change("direction", "maximize was {} and is now {}".format(*shown))


def _of_settings(before: Problem, now: Problem) -> Iterator[Change]:
    if before.top != now.top:
        text = f"the highest fidelity was {before.top} and is now {now.top}"
        both = before.top is not None and now.top is not None
        yield Change("fidelity", text, Permission.IF_ALLOWED if both else Permission.NEVER)
    if not same_loss(before, now):
        old, new = (f"{p.loss.name!r} with f_scale={p.loss.f_scale:g}" for p in (before, now))
        permission = Permission.NEVER if callable(now.loss.rho) else Permission.IF_ALLOWED
        yield Change("loss", f"the loss was {old} and is now {new}", permission)
    for name in ("equality_tol", "noisy", "bounded", "absolute_sigma"):
        if (was := getattr(before, name)) != (is_now := getattr(now, name)):
            yield Change(name, f"{name} was {was} and is now {is_now}", Permission.FREE)
    if now.reported is not None and now.reported != before.reported:
        listed = [f"the {kind} {', '.join(names)}" for kind, names in now.reported.items() if names]
        text = f"the objective now reports {' and '.join(listed) or 'no constraints'}"
        yield Change("results", text, Permission.FREE)
    for name, was in before.previous_values.items():
        if (is_now := now.previous_values.get(name, was)) != was:
            text = f"the previous value of {name} was {was!r} and is now {is_now!r}"
            yield Change("previous_values", text)


def _of_program(before: Problem, now: Problem) -> Iterator[Change]:
    if before.program is None or now.program is None:
        return
    old, new = before.program, now.program
    for key in {**new, **old}:
        if key in ("files", "derived"):
            kind, names = (
                "file" if key == "files" else "parameter",
                _differing(old.get(key), new.get(key)),
            )
            yield from (Change("program", f"the {kind} {name} changed") for name in names)
        elif key != "outputs" and old.get(key) != new.get(key):
            yield Change("program", f"the {key} changed")
    for name in read_otherwise(before, now):
        needed = now.goals is not None and name in [*now.goals.needed, *_fitted(now)]
        permission = Permission.IF_ALLOWED if needed else Permission.FREE
        yield Change("program", f"the output {name} changed", permission)


def same_loss(before: Problem, now: Problem) -> bool:
    """Whether residuals give the same values, as far as can be told. Callables pass for equal."""
    return (before.loss.name, before.loss.f_scale) == (now.loss.name, now.loss.f_scale)


def same_series(before: Problem, now: Problem) -> bool:
    """Whether the same series are read in the same way, and fitted to the same measurements."""
    fitted = _fitted(now)
    return _fitted(before) == fitted and fitted.keys().isdisjoint(read_otherwise(before, now))


def _fitted(problem: Problem) -> dict[str, Measurements]:
    return {each.name: each for each in problem.goals.series} if problem.goals else {}


def read_otherwise(before: Problem, now: Problem) -> list[str]:
    """Return the outputs that both programs have, and that are not read in the same way."""
    old, new = ((each.program or {}).get("outputs") or {} for each in (before, now))
    return [name for name in _differing(old, new) if name in old and name in new]


def _differing(old: Mapping[str, Any] | None, new: Mapping[str, Any] | None) -> list[str]:
    old, new = old or {}, new or {}
    return [name for name in {**old, **new} if old.get(name) != new.get(name)]
