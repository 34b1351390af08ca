"""Named columns, whose cells can be read as text or numbers and can say where they are."""

import difflib
import math
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from skde.tables.formulas import unprotected
from skde.tables.numbers import AMBIGUOUS, GAPS, MARKS, marks_shown, parse

MAX_ROWS = 1_000_000
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))


class TableError(ValueError):
    """Raised for a table that cannot be read without guessing. It names the place."""


def tidy(name: str) -> str:
    """Return a column's name without stray spaces or invisible characters."""
    return unicodedata.normalize("NFC", " ".join(name.translate(_INVISIBLE).split()))


def folded(name: str) -> str:
    """Return what is the same for a name in any letter case."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


class UserTable:
    """What `read_table` returns. ``table[name]`` is a `Column`, and ``len(table)`` counts rows.

    Attributes
    ----------
    name : str
        What messages call it, such as "runs.csv" or "the DataFrame".
    columns : list of Column
        Those that have a name, in their order.
    """

    def __init__(
        self,
        name: str,
        columns: Iterable[tuple[str, Sequence[Any]]],
        rows: Sequence[int],
        expected: Collection[str],
        usual_mark: str | None,
    ) -> None:
        self.name, self.usual_mark = name, usual_mark
        self.columns = [Column(self, tidy(title), cells) for title, cells in columns if tidy(title)]
        self._rows = rows
        self._expected = set(map(tidy, expected))
        self._by_folded: dict[str, list[Column]] = {}
        for column in self.columns:
            self._by_folded.setdefault(folded(column.name), []).append(column)

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, name: str) -> "Column | None":
        """Return the column of this name, or None. One that is there twice is refused.

        Letter case matters only where it tells two columns, or two expected names, apart.
        """
        alike = self._by_folded.get(folded(name), [])
        found = [column for column in alike if column.name == tidy(name)]
        found = found or [column for column in alike if column.name not in self._expected]
        if len(found) > 1:
            names = " and ".join(repr(column.name) for column in found)
            raise TableError(f"In {self.name}, the column {name} is there twice: as {names}.")
        return found[0] if found else None

    def __getitem__(self, name: str) -> "Column":
        if (column := self.find(name)) is not None:
            return column
        names = [column.name for column in self.columns]
        if close := difflib.get_close_matches(folded(name), self._by_folded, 1):
            names.insert(0, self._by_folded[close[0]][0].name)
        listed = ", ".join([*dict.fromkeys(names)][:20]) + ", ..." * (len(self.columns) > 20)
        raise TableError(f"There is no column {name!r} in {self.name}. It has: {listed}.")

    def place(self, row: int, column: str | None = None) -> str:
        """Name the row at an index, or a cell of it. A file's rows count as in a spreadsheet."""
        return f"row {self._rows[row]}{f', column {column}' * bool(column)} of {self.name}"

    def positions(self) -> np.ndarray:
        """Return each row's place, from 0. In a lone column, a blank line is an empty row."""
        rows = np.array(self._rows, np.int64)
        has_gaps = len(self.columns) == 1 and (np.diff(rows) == 1).any()
        return rows - rows[0] if has_gaps else np.arange(len(rows))

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that its columns of numbers show."""
        shown = (column.marks for column in self.columns if column.looks_numeric())
        return set().union(*shown)


class Column:
    """One column of a `UserTable`.

    Attributes
    ----------
    name : str
        As the table spells it.
    cells : sequence
        As they came: text from a file, and any objects from memory, with None for a missing one.
    """

    def __init__(self, table: UserTable, name: str, cells: Sequence[Any]) -> None:
        self._table, self.name, self.cells = table, name, cells

    def place(self, row: int) -> str:
        """Name the cell at an index, as in "row 12, column T of runs.csv"."""
        return self._table.place(row, self.name)

    @cached_property
    def texts(self) -> list[str]:
        """Each cell as text, without spaces around it or the apostrophe that an export adds.

        A missing cell is empty. Words such as "N/A" and "none" stay, since they may be choices.
        """
        texts = [c.strip() if type(c) is str else _as_text(c) for c in self.cells]
        return list(map(unprotected, texts)) if "'" in "".join(texts) else texts

    def gaps(self) -> np.ndarray:
        """Return which cells are empty, or say "N/A" or the like."""
        return np.array([text.casefold() in GAPS for text in self.texts], bool)

    def numbers(self, *, words: Collection[str] | None = ()) -> np.ndarray:
        """Return the cells as floats, with NaN for gaps.

        The `words`, in lower case, are gaps too, and any other text raises a `TableError`. With
        ``words=None``, all text gives NaN.
        """
        if set(map(type, self.cells)) <= {float, int, bool, type(None)}:
            return np.array(self.cells, np.float64)
        mark, texts = self._decimal_mark(), self.texts
        if mark == ",":
            texts = [text.replace(".", "_").replace(",", ".") for text in texts]
        numbers = []
        for row, text in enumerate(texts):
            try:  # Python reads most cells, but would take the label 1_2 for twelve
                number = float(text) if "_" not in text else None
            except ValueError:
                number = None
            numbers.append(self._unusual(row, mark, words) if number is None else number)
        return np.array(numbers, np.float64)

    def _unusual(self, row: int, mark: str, words: Collection[str] | None) -> float:
        text = self.texts[row]
        if text.casefold() in GAPS:
            return math.nan
        if isinstance(self.cells[row], bool | np.bool_):
            return float(self.cells[row])
        for each in mark, *MARKS:
            if (number := parse(text.translate(_INVISIBLE), each)) is not None:
                return number
        if words is None or text.casefold() in words:
            return math.nan
        hint = " Write it without the % sign, in the unit that is meant." * text.endswith("%")
        hint = hint or " If that row holds units, remove it." * (row == 0 and len(text) < 8)
        raise TableError(f"In {self.place(row)}, {text!r:.80} is not a number.{hint}")

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that its own cells show."""
        return marks_shown(self.texts)

    def looks_numeric(self) -> bool:
        """Whether its first cells are all numbers or gaps."""
        first = (text for text in self.texts[:100] if text.casefold() not in GAPS)
        return all(any(parse(text, mark) is not None for mark in MARKS) for text in first)

    def _decimal_mark(self) -> str:
        """Return the mark by which to read 1,234 and 1.234. Refuse them if nothing settles it."""
        if len(self.marks) == 1:
            return min(self.marks)
        doubtful = (
            row
            for row, text in enumerate(self.texts)
            if AMBIGUOUS.fullmatch(text) and isinstance(self.cells[row], str)
        )
        if not (rows := list(doubtful)):
            return "."
        marks = self.marks or self._table.marks
        usual, written = self._table.usual_mark, {self.texts[row][-4] for row in rows}
        if usual in written and not self.marks:
            marks = marks | {usual}
        if len(marks) == 1:
            return min(marks)
        text = self.texts[rows[0]]
        whole, fraction = text[:-4], text[-3:]
        raise TableError(
            f"In {self.place(rows[0])}, {text} may mean {whole}{fraction} or {whole}.{fraction}, "
            f"and the other numbers do not settle it. Write it as {whole}{fraction} or as {text}0."
        )


def _as_text(cell: Any) -> str:
    return "" if cell is None or (isinstance(cell, float) and cell != cell) else str(cell).strip()
