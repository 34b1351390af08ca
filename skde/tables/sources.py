"""From whatever holds a user's table to a `UserTable`."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from skde._checks import refusal
from skde.tables.csv_file import MAX_BYTES, read_csv
from skde.tables.table import MAX_ROWS, TableError, UserTable

_SOURCES = "the path of a CSV file, a DataFrame, a dict of columns or a list of dicts"


def read_table(source: Any, expected: Collection[str] = (), argument: str = "source") -> UserTable:
    """Return a table's named columns. Over 1,000,000 rows, or a file over 256 MB, is refused.

    Parameters
    ----------
    source : path, open file, DataFrame, dict of columns or list of dicts
        The DataFrame may be one of pandas, polars or Arrow.
    expected : collection of str
        Names that it may have. In a file, the line with the most of them is the header.
    argument : str
        What the caller's user knows `source` as, for the error if it is no table.

    Examples
    --------
    >>> import io
    >>> table = read_table(io.StringIO("Week 3\\nT; Yield\\n80;0,5\\n90;n/a"), ["T", "yield"])
    >>> table["yield"].numbers(), table["yield"].place(1)
    (array([0.5, nan]), 'row 4, column Yield of the file')
    """
    if isinstance(source, str | os.PathLike):
        with open(Path(source).expanduser(), "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, os.fspath(source))
            return _from_file(file, os.fspath(source), expected)
    if hasattr(type(source), "read"):
        return _from_file(source, str(getattr(source, "name", "the file")), expected)
    name = "the DataFrame" if hasattr(source, "columns") else "the table"
    columns: list[tuple[str, Sequence[Any]]] = []
    for title, values in _columns(source, name, argument):
        if isinstance(values, str | bytes) or not hasattr(values, "__len__"):
            raise TypeError(refusal(f"The column {title} of {name}", values, "a sequence"))
        _check_length(len(values), name)
        if columns and len(values) != len(columns[0][1]):
            first = f"{columns[0][0]} has {len(columns[0][1])}"
            raise TableError(f"In {name}, the column {title} has {len(values)} rows, but {first}.")
        columns.append((str(title), _cells(values)))
    rows = range(len(columns[0][1]) if columns else 0)
    return UserTable(name, columns, rows, expected, usual_mark=".")


def _from_file(file: Any, name: str, expected: Collection[str]) -> UserTable:
    data = file.read(MAX_BYTES + 1)
    _check_size(len(data), name)
    return read_csv(data, name, expected)


def _check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise TableError(f"{name} is larger than {MAX_BYTES >> 20} MB, which is the limit.")


def _check_length(n_rows: int, name: str) -> None:
    if n_rows > MAX_ROWS:
        raise TableError(f"There are {n_rows:,} rows in {name}, and the limit is {MAX_ROWS:,}.")


def _columns(source: Any, name: str, argument: str) -> list[tuple[Any, Any]]:
    if isinstance(source, Mapping):
        return list(source.items())
    if hasattr(source, "iloc") and hasattr(source, "columns"):  # pandas allows a name twice
        levels = [each for each in source.index.names if each and each not in source.columns]
        return [*((each, source.index.get_level_values(each)) for each in levels), *source.items()]
    if hasattr(type(source), "columns") and hasattr(source, "__len__"):
        return [(each, source[each]) for each in getattr(source, "column_names", source.columns)]
    if isinstance(source, list | tuple):
        _check_length(len(source), name)
        if all(isinstance(row, Mapping) for row in source):
            titles = {title: None for row in source for title in row}
            return [(title, [row.get(title) for row in source]) for title in titles]
    raise TypeError(refusal(argument, source, _SOURCES))


def _cells(values: Any) -> Sequence[Any]:
    """Return plain Python objects, with None for a masked cell and for pandas' NA and NaT."""
    if isinstance(values, Mapping):  # as from DataFrame.to_dict
        values = values.values()
    method = next((m for m in ("to_pylist", "tolist", "to_list") if hasattr(values, m)), None)
    cells = getattr(values, method)() if method else list(values)
    kinds = set(map(type, cells))
    missing = {kind for kind in kinds if kind.__name__ in ("NAType", "NaTType", "MaskedConstant")}
    return [None if type(cell) in missing else cell for cell in cells] if missing else cells
