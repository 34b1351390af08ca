"""An output that is a column of a table, and is fitted to measurements."""

import datetime
import math
from pathlib import Path
from typing import IO, Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray
from skde.command.errors import SettingError, check_table
from skde.command.paths import locate
from skde.problem.measurements import Measurements
from skde.tables import Column, TableError, UserTable, read_table
from skde.tables.numbers import parse

KEYS = ("measured", "file", "column", "at")
_OF_MEASURED = ("file", "column", "at", "sigma")
_NUMBERS, _DATES, _ZONED = "numbers", "dates without a time zone", "dates with a time zone"


class Series:
    """The checked settings of one series. Its `file` is checked as any output's is.

    Attributes
    ----------
    column : str
    at : str or None
        The column along which it is interpolated. Without one, rows are matched in their order.
    measured : Measurements
    """

    def __init__(self, name: str, settings: dict[str, Any], file: str, base: Path) -> None:
        self.name, self.file, key = name, file, ("outputs", name, "measured")
        self.column = _title(settings, "column", *key[:2]) or name
        self.at = _title(settings, "at", *key[:2])
        check_table(own := settings["measured"], _OF_MEASURED, *key)
        if not isinstance(path := own.get("file"), str | Path) or not path:
            raise SettingError(refusal(f"{'.'.join(key)}.file", path, "a CSV file's path"), *key)
        column, at = _title(own, "column", *key) or self.column, _title(own, "at", *key) or self.at
        self._source = str(path)
        try:
            self._read_measured(locate(path, base), column, at, own.get("sigma", 1.0))
        except OSError as error:
            cause = f"The measurements of {name}, {path}, cannot be read: {error.strerror}."
            raise SettingError(cause, *key) from None
        except ValueError as error:
            raise SettingError(f"outputs.{name}.measured: {error}", *key) from None

    def _read_measured(self, path: Path, column: str, at: str | None, sigma: Any) -> None:
        titles = [column, at, sigma]
        table = read_table(path, [title for title in titles if isinstance(title, str)])
        table.name = self._source
        values, rows = _finite(table[column]), table.positions()
        times, self._kind = (rows + 1.0, _NUMBERS) if at is None else _times(table[at])
        if not len(used := np.flatnonzero(~np.isnan(values) & ~np.isnan(times))):
            raise TableError(f"The column {column} of {table.name} has no measurement.")
        self._rows, self._n_rows = rows[used], int(rows[-1]) + 1
        sigmas = _sigmas(sigma, table, values)[used]
        for row in used[~(sigmas > 0)][:1].tolist():
            raise TableError(f"In {table.place(row)}, sigma = {sigma!r} gives no number above 0.")
        data = np.array([times[used], values[used], sigmas], "<f8").tobytes()
        n_gaps, is_dated = self._n_rows - len(used), self._kind != _NUMBERS
        self.measured = Measurements(self.name, data, at or "row", is_dated, n_gaps)

    def residuals(self, file: IO[bytes], name: str) -> FloatArray:
        """Return those of a simulated table, which is called `name`, or raise a `TableError`."""
        try:
            table = read_table(file, [self.column, self.at] if self.at else [self.column])
        except TableError as error:
            raise TableError(str(error).replace(str(file.name), name)) from None
        table.name = name
        simulated = table[self.column].numbers()
        if self.at is None:
            if len(table) != self._n_rows:
                raise TableError(
                    f"{name} has {len(table):,} rows, and {self._source} has {self._n_rows:,}. To "
                    "match them by a column of times, name that with at."
                )
            found = simulated[rows := self._rows]
        else:
            found, rows = self._interpolated(table[self.at], simulated, name)
        for i in np.flatnonzero(~np.isfinite(found))[:1].tolist():
            row = int(rows[i] + np.isfinite(simulated[rows[i]]))
            raise TableError(f"In {table[self.column].place(row)}, there is no finite number.")
        with np.errstate(over="ignore"):
            return np.array((found - self.measured.values) / self.measured.sigma)

    def _interpolated(self, at: Column, values: FloatArray, name: str) -> tuple[FloatArray, Any]:
        """Return the values at the measurements' times, and the first row that each comes from."""
        (times, kind), wanted = _times(at), self.measured.at
        if not len(times):
            raise TableError(f"{name} has no rows.")
        for row in np.flatnonzero(np.isnan(times))[:1].tolist():
            raise TableError(f"In {at.place(row)}, the time is missing.")
        if kind != self._kind:
            cause = f"{at.name} holds {kind} in {name}, and {self._kind} in {self._source}"
            raise TableError(f"{cause}.")
        sign = -1.0 if times[-1] < times[0] else 1.0
        steps = np.diff(sign * times)
        for row in np.flatnonzero(steps < 0)[:1].tolist():
            raise TableError(f"In {at.place(row + 1)}, the times turn back.")
        # A simulator's clock may fall short of its end by a rounding error.
        span, ends = steps.sum(), steps[[0, -1]] if len(steps) else np.zeros(2)
        slack = np.minimum(1e-2 * ends, 1e-4 * span) + 1e-9 * span
        before, after = sign * (times[0] - wanted), sign * (wanted - times[-1])
        if len(outside := wanted[(before > slack[0]) | (after > slack[1])]):
            first, last, one = (self._shown(t) for t in (times[0], times[-1], outside[0]))
            raise TableError(
                f"{name} runs from {at.name} = {first} to {last}, which leaves out "
                f"{len(outside):,} of the measurements in {self._source}, such as that at {one}."
            )
        rows = (np.searchsorted(sign * times, sign * wanted, "right") - 1).clip(0)
        return np.interp(sign * wanted, sign * times, values), rows

    def _shown(self, time: float) -> str:
        if self._kind == _NUMBERS:
            return f"{time:.10g}"
        moment = datetime.datetime.fromtimestamp(0, datetime.UTC) + datetime.timedelta(0, time)
        return str(moment if self._kind == _ZONED else moment.replace(tzinfo=None))

    def describe(self) -> dict[str, Any]:
        """Return how it is read, as JSON data."""
        return {"name": self.name, "file": self.file, "column": self.column, "at": self.at}


def _title(settings: dict[str, Any], key: str, *place: str) -> str | None:
    if (title := settings.get(key)) is not None and not (isinstance(title, str) and title):
        message = refusal(".".join([*place, key]), title, "the name of a column")
        raise SettingError(message, *place, key)
    return title


def _finite(column: Column) -> FloatArray:
    for row in np.flatnonzero(np.isinf(numbers := column.numbers()))[:1].tolist():
        raise TableError(f"In {column.place(row)}, the number is not finite.")
    return numbers


def _times(column: Column) -> tuple[FloatArray, str]:
    """Return a column of numbers or of ISO dates, with NaN for gaps, and which it is."""
    first = next((text for text in column.texts if any(map(str.isdigit, text))), "")
    if ":" not in first and all(first.count(mark) != 2 for mark in "-/."):
        return _finite(column), _NUMBERS
    if any(parse(first, mark) is not None for mark in ".,"):  # such as -1e-3 or 1.000.000
        return _finite(column), _NUMBERS
    times, kinds = np.full(len(column.texts), math.nan), set()
    for row in np.flatnonzero(~column.gaps()).tolist():
        try:
            moment = datetime.datetime.fromisoformat(text := column.texts[row])
        except ValueError:
            cause = "is neither a number nor a date such as 2024-03-01 or 2024-03-01 12:30"
            raise TableError(f"In {column.place(row)}, {text!r:.80} {cause}.") from None
        kinds.add(_DATES if moment.tzinfo is None else _ZONED)
        if len(kinds) > 1:
            raise TableError(f"Up to {column.place(row)}, only some dates have a time zone.")
        times[row] = moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
    return times, kinds.pop()


def _sigmas(sigma: Any, table: UserTable, values: FloatArray) -> FloatArray:
    if isinstance(sigma, str):
        percent = parse(sigma.removesuffix("%").strip(), ".") if sigma.endswith("%") else None
        return _finite(table[sigma]) if percent is None else np.abs(values) * percent / 100
    if isinstance(sigma, bool) or not isinstance(sigma, int | float) or not 0 < sigma < math.inf:
        allowed = 'a number above 0, a share such as "5%", or the name of a column'
        raise ValueError(refusal("sigma", sigma, allowed))
    return np.full(len(values), float(sigma))
