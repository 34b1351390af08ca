"""Whether a value lies at an end of what its parameter was searched over."""

import math
from typing import Any

from skde.reporting.parameters import Parameter

_NEAR = 0.01  # a value within this share of its range from an end is at that end

_KEPT = "Every result is kept."
# How to go on from a bound, for each way in which a run is made.
HOW_TO_WIDEN = {
    "journal": f"Widen it, raise max_evals, and run again with allow_changes=True. {_KEPT}",
    "optimizer": "Make an optimizer with a wider space, and hand it this one with add_results.",
    "search": f"Widen it, raise n_iter, and fit again with allow_changes=True. {_KEPT}",
    "search without journal": "Widen it, and fit again.",
    **{
        command: f"Widen it in the study, raise max_evals if that is spent, and go on with skde "
        f"{command} --allow-changes. {_KEPT}"
        for command in ("run", "ask")
    },
}


def value_in(params: Any, parameter: Parameter) -> Any:
    """Return the value of one parameter in a point, or NaN if it is inactive."""
    try:
        cell = params[parameter.base]
        for i in parameter.index:
            cell = cell[i]
    except (LookupError, TypeError):
        return math.nan
    return math.nan if isinstance(cell, list) else cell


def end_reached(parameter: Parameter, value: Any) -> tuple[str, Any] | None:
    """Return "lower" or "upper" and that end of the range or ordered list, if `value` is there."""
    if parameter.choices:
        return _end_of_list(parameter, value)
    if not parameter.is_range or not isinstance(value, int | float):
        return None
    low, high = parameter.bounds
    if not low <= value <= high:
        return None
    step = parameter.descriptions[0].get("step")
    if step and value + step * (1 - 1e-6) > high:  # the last step may stop short of `high`
        high = value
    scale = math.log if parameter.log and low > 0 else float
    width = scale(high) - scale(low)
    for side, end in ("lower", low), ("upper", high):
        if 0 < width < math.inf and abs(scale(value) - scale(end)) <= _NEAR * width:
            return side, end
    return None


def _end_of_list(parameter: Parameter, value: Any) -> tuple[str, Any] | None:
    if any(own["kind"] != "ordinal" for own in parameter.descriptions):
        return None
    values = parameter.choices
    if len(parameter.descriptions) > 1 and all(isinstance(each, int | float) for each in values):
        values = sorted(values)
    if values[0] != values[-1] and value in (values[0], values[-1]):
        return ("lower", values[0]) if value == values[0] else ("upper", values[-1])
    return None
