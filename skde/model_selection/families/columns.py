"""What each column of a raw table holds, judged by its values."""

import datetime
import decimal
import importlib.util
import numbers
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from skde.model_selection._sklearn import count_rows, take_rows

_SAMPLE = 5000  # rows
_MOSTLY = 0.9  # of the distinct values: the others, such as "?", count as missing
_FEW = 20  # distinct values, up to which words are always categories
_IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?(id|uid|uuid|key|index|idx)|row[\W_]?(names?|num(ber)?|no)?|unnamed: \d+|)"
    r"|.*[a-z](Id|ID)"
)
_NUMBER = re.compile(r"\s*[-+]?(?!0\d)(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_MAYBE_DATE = re.compile(r"(?=.*\d\d).*?\w+[-/., ]+\w+[-/., ]+\d+.*|\d{4}-\d\d")
_DAYS = (
    *(sep.join(order) for sep in "/-." for order in ("mdY", "dmY", "Ymd", "mdy", "dmy")),
    *("d b Y", "d-b-Y", "d-b-y", "b d, Y", "d B Y", "B d, Y"),
)
_TIMES = "", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"
_FORMATS = "ISO8601", *(re.sub(r"(\w)", r"%\1", day) + time for day in _DAYS for time in _TIMES)
_NUMBERS = numbers.Real, decimal.Decimal, np.bool_


class Feature(NamedTuple):
    """One column.

    Attributes
    ----------
    key : str or int
        Its name, or its position if the table has no names that are text.
    kind : str
        "number", "number as text", "category", "numbered category", "mixed category", "date",
        "duration" or "text". Anything else says why it is of no use.
    sample : ndarray
        Some of its values that are not missing.
    date_format : str or None
        For dates that are written as text.
    """

    key: Any
    kind: str
    sample: np.ndarray
    date_format: str | None = None

    @property
    def n_distinct(self) -> int:
        """How many different values the sample has."""
        return len(set(self.sample.tolist()))


def has_pandas() -> bool:
    """Whether pandas is installed."""
    return importlib.util.find_spec("pandas") is not None


def read_columns(X: Any) -> Iterator[Feature]:
    """Yield each column of a data frame or a 2-D array."""
    names = list(getattr(X, "columns", range(X.shape[1])))
    named = [isinstance(name, str) for name in names]
    if len(set(names)) < len(names) or any(named) != all(named):
        raise ValueError(
            "The columns of X need different names, of which all or none are text. "
            f"They are {names!r:.300}."
        )
    rows = np.sort(np.random.default_rng(0).permutation(count_rows(X))[:_SAMPLE])
    sample = take_rows(X, rows)
    for j, name in enumerate(names):
        column = _read(name if named[j] else j, take_rows(sample, j, axis=1))
        if column.kind in ("constant", "empty") and len(rows) < count_rows(X):
            column = _read(column.key, take_rows(X, j, axis=1))  # its other values may be rare
        yield column


def is_missing(values: np.ndarray) -> np.ndarray:
    """Mark None, NaN, NaT and pandas' NA."""
    if values.dtype != object:
        return values != values
    kinds = "NoneType", "NAType", "NaTType"
    floats = float, np.floating
    gaps = (type(v).__name__ in kinds or (isinstance(v, floats) and v != v) for v in values)
    return np.fromiter(gaps, bool, len(values))


def _read(key: Any, column: Any) -> Feature:
    values = np.asarray(column)
    if values.ndim != 1:
        return Feature(key, "neither numbers, words nor dates", values[:0])
    missing = is_missing(values)
    known = values[~missing]

    def holds(kinds: Any, types: Any) -> bool:
        return known.dtype.kind in kinds or (
            known.dtype == object and all(issubclass(each, types) for each in set(map(type, known)))
        )

    if not len(known):
        return Feature(key, "empty", known)
    try:
        n_distinct = len(np.unique(known) if known.dtype != object else set(known))
    except TypeError:
        return Feature(key, "neither numbers, words nor dates", known[:0])
    is_unique = n_distinct == len(known) > _FEW and isinstance(key, str)
    is_listed = str(getattr(column, "dtype", "")).startswith(("category", "Categorical", "Enum"))
    if n_distinct == 1 and not missing.any():
        kind = "constant"
    elif holds("biuf", _NUMBERS):
        kind = "numbered category" if is_listed else "number"
        if is_unique and _IDENTIFIER.fullmatch(key) and (known.astype(float) % 1 == 0).all():
            kind = "an identifier"
    elif holds("M", datetime.date):
        kind = "date"
    elif holds("m", datetime.timedelta):
        kind = "duration"
    elif known.dtype.kind in "OUST":
        kind, date_format = _kind_of_words(list(map(str, known)))
        kind = "mixed category" if kind == "category" and not holds("UT", str) else kind
        return Feature(key, kind, known, date_format)
    else:
        kind = "neither numbers, words nor dates"
    return Feature(key, kind, known)


def _kind_of_words(words: list[str]) -> tuple[str, str | None]:
    distinct = list(dict.fromkeys(words))
    some = distinct[:500]
    needed = _MOSTLY * len(some) if has_pandas() else len(some)  # only pandas reads past the others
    n_numbers = sum(map(bool, map(_NUMBER.fullmatch, some)))
    # In new rows without the one other value, such as "?", read_csv would give numbers.
    has_one_other = has_pandas() and n_numbers == len(some) - 1 >= 2
    if has_one_other or (len(distinct) > _FEW and n_numbers >= needed):
        return "number as text", None
    if not has_pandas() and all(map(_ISO_DATE.fullmatch, some)):
        return "date", None
    may_be_dates = sum(bool(_MAYBE_DATE.fullmatch(word[:40])) for word in some) >= needed
    if may_be_dates and has_pandas() and (date_format := _date_format(some, needed)):
        return "date", date_format
    if len(distinct) <= _FEW:
        return "category", None
    has_words = np.mean([len(re.findall(r"[^\W\d_]{2,}\s", word + " ")) for word in some]) >= 2
    if has_words and len(distinct) > 0.1 * len(words):
        return "text", None
    # In a sample of a long table, the values of a category with many levels seldom repeat.
    return "an identifier" if len(distinct) > 0.98 * len(words) else "category", None


def _date_format(words: list[str], needed: float) -> str | None:
    """Return the first of the formats that read the most, so a month comes first where it can."""
    import pandas as pd

    best, most = None, needed - 0.5
    with warnings.catch_warnings(action="ignore"):
        for each in _FORMATS:
            n = pd.to_datetime(words, format=each, errors="coerce", utc=True).notna().sum()
            best, most = (each, n) if n > most else (best, most)
            if n == len(words):
                break
    return best
