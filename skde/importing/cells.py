"""Reads one column as the values of a parameter. A cell that has none gives ABSENT."""

import math
from typing import Any

import numpy as np

from skde.space.axes import ABSENT, is_finite
from skde.space.described import Description
from skde.space.labels import Labels
from skde.tables import Column, TableError
from skde.tables.numbers import GAPS
from skde.tables.table import folded

_SPELLINGS = {None: ("null", ""), True: ("yes", "1", "1.0"), False: ("no", "0", "0.0")}


def read_numbers(column: Column, described: list[Description]) -> list[Any]:
    """Read a column of a range. Whole numbers become ints where the parameter is an integer."""
    numbers = column.numbers()
    for row in np.flatnonzero(np.isinf(numbers))[:1].tolist():
        raise TableError(f"In {column.place(row)}, {column.texts[row]!r} is not a finite number.")
    cells = [ABSENT if number != number else number for number in numbers.tolist()]
    if any(own["kind"] == "integer" for own in described):
        for row in np.flatnonzero(numbers % 1 == 0).tolist():
            is_long = abs(cells[row]) >= 2**53 and column.texts[row].lstrip("-").isdigit()
            cells[row] = int(column.texts[row] if is_long else cells[row])
    return cells


def read_arrays(column: Column, described: list[Description]) -> list[Any]:
    """Read a column that holds a whole array in each cell."""
    shapes = {math.prod(own["shape"]): own["shape"] for own in described}
    cells: list[Any] = []
    for row, cell in enumerate(column.cells):
        if cell is None or (np.ndim(cell) == 0 and not column.texts[row]):
            cells.append(ABSENT)
            continue
        words = str(cell).translate(dict.fromkeys(map(ord, "[](),"), " ")).split()
        try:
            items = np.array(words if isinstance(cell, str) else cell, np.float64)
            cells.append(items.reshape(shapes[items.size]))
        except (KeyError, TypeError, ValueError):
            allowed = f"a list of {' or '.join(map(str, shapes))} numbers"
            raise TableError(f"In {column.place(row)}, {cell!r:.80} is not {allowed}.") from None
    return cells


def read_choices(column: Column, described: list[Description], labels: Labels) -> list[Any]:
    """Read each cell as one of the choices, or else as the number or the text that it is."""
    stored = {(type(data), data): data for own in described for data in own.get("choices", ())}
    choices = [labels.from_json(data) for data in stored.values()]
    # From the closest spelling to the loosest, each with the choices that are written so.
    spellings: list[dict[Any, list[Any]]] = [{}, {}, {}]
    for data, choice in zip(stored.values(), choices, strict=True):
        texts = {str(data).strip(), str(choice).strip()} if data != "" else {""}
        loose = _SPELLINGS[data] if data is None or type(data) is bool else _as_numbers(data)
        for table, keys in zip(spellings, (texts, set(map(folded, texts)), loose), strict=True):
            for key in keys:
                table.setdefault(key, []).append(choice)
    is_numeric = any("choices" not in own for own in described) or any(map(is_finite, choices))
    numbers = column.numbers(words=None).tolist() if is_numeric else [math.nan] * len(column.cells)
    all_numbers = all(is_finite(data) for data in stored.values())

    def read(row: int) -> Any:
        cell, text, number = column.cells[row], column.texts[row], numbers[row]
        if type(cell) is float and cell != cell:
            return None if (type(None), None) in stored else ABSENT
        data = labels.to_json(cell)
        if type(cell) is not str and (type(data), data) in stored:
            return labels.from_json(data)
        loose = None if math.isfinite(number) else folded(text)
        written: list[Any] = [text, folded(text), loose, _as_number(text)]
        for tier, form in zip((0, 1, 2, 2), written, strict=True):
            if len(found := spellings[tier].get(form, [])) == 1:
                return found[0]
            if found:
                alike = " or ".join(map(repr, found))
                raise TableError(f"In {column.place(row)}, {text!r} may be the choice {alike}.")
        if math.isfinite(number):
            return int(number) if number % 1 == 0 and abs(number) < 2**53 else number
        if text.casefold() in GAPS:
            return ABSENT
        if all_numbers:
            raise TableError(f"In {column.place(row)}, {text!r:.80} is not a number.")
        return text if isinstance(cell, str) else data

    known: dict[Any, Any] = {}
    cells = []
    for row, cell in enumerate(column.cells):
        own = type(cell), cell if type(cell) in (str, int, float, bool) else id(cell)
        cells.append(known[own] if own in known else known.setdefault(own, read(row)))
    return cells


def _as_number(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def _as_numbers(data: Any) -> list[float]:
    """Return the number that a spreadsheet makes of a choice such as "01", if it makes one."""
    number = _as_number(data) if type(data) is str else None
    return [] if number is None else [number]
