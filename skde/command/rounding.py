"""Warns of a placeholder whose format hides from the program what is being searched."""

import contextlib
import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from skde.command.examples import N_STEPS
from skde.command.templates import Template, Values


def warn_of_lossy_formats(templates: Sequence[Template], examples: Sequence[Values]) -> None:
    """Try each format on the `examples`. It must tell `N_STEPS` values across a range apart."""
    for template in templates:
        for each in {p[:2]: p for p in reversed(template.placeholders) if p.format}.values():
            values = [example[each.name] for example in examples if each.name in example]
            if values and isinstance(values[0], np.ndarray):
                columns = np.reshape(values, (len(values), -1)).T.tolist()
            else:
                columns = [[value for value in values if _is_plain(value)]]
            if loss := next(filter(None, (_loss(c, each.format) for c in columns)), None):
                warnings.warn(
                    f"{template.place(each)} {each.written} loses the parameter: {loss}, so the "
                    "program is not run on the values that skde reports. Leave the format out, or "
                    "give it more digits.",
                    stacklevel=2,
                )


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int | float) and value == value


def _loss(column: list[Any], spec: str) -> str | None:
    """Return an example of what the format loses, or None."""
    values = sorted(set(column), key=lambda value: (isinstance(value, str), value))
    is_range = len(values) >= N_STEPS
    if is_range:
        values = [values[i] for i in np.linspace(0, len(values) - 1, N_STEPS).round().astype(int)]
    texts = {value: format(value, spec).strip() for value in values}
    for first, second in itertools.pairwise(sorted(texts, key=texts.__getitem__)):
        if texts[first] == texts[second]:
            return f"{_shown(first)} and {_shown(second)} both become {texts[first]}"
    numbers = [value for value in values if isinstance(value, float)]
    for value in numbers:
        with contextlib.suppress(ValueError):  # a percentage, for example
            written = float(texts[value])
            if is_range:
                is_lost = written == 0 and not numbers[0] <= 0 <= numbers[-1]
            else:
                is_lost = abs(written - value) > 0.01 * abs(value)
            if is_lost:
                return f"{_shown(value)} becomes {texts[value]}"
    return None


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
