"""The parameters of a space, one by one, as its description has them."""

from typing import Any

import numpy as np

from skde.space.arrays import subscript

Description = dict[str, Any]


def dimensions(space: Description) -> dict[Any, list[Description]]:
    """Return each name's descriptions: several, if several dicts have it. A box has indices."""
    if space["kind"] == "box":
        pairs = enumerate(zip(space["low"], space["high"], strict=True))
        return {j: [{"kind": "real", "low": low, "high": high}] for j, (low, high) in pairs}
    found: dict[Any, list[Description]] = {}
    for part in space.get("spaces", [space]):
        for name, description in part["dimensions"].items():
            found.setdefault(name, []).append(description)
    return found


def elements(description: Description) -> dict[tuple[int, ...], Description]:
    """Return the description of each element by its index, which is ``()`` if it is no array."""
    if not description.get("shape"):
        return {(): description}
    shape = description["shape"]
    low, high = (np.broadcast_to(description[end], shape) for end in ("low", "high"))
    return {
        index: description | {"low": low[index].item(), "high": high[index].item()}
        for index in np.ndindex(*shape)
    }


def element_name(name: Any, index: tuple[int, ...]) -> Any:
    """Return ``w[1,2]`` for an element of an array, and any other name as it is."""
    return f"{name}{subscript(index)}" if index else name


def first_value(description: Description) -> Any:
    """Return a valid value: the first choice, the low end, or a distribution's median."""
    if "choices" in description:
        return description["choices"][0]
    if description.get("shape"):
        return np.broadcast_to(description["low"], description["shape"])
    return description["quartiles"][1] if "quartiles" in description else description["low"]
