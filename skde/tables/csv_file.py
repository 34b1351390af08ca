"""Reads a CSV file as spreadsheets, editors and instruments save it."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from skde.tables.formulas import unprotected
from skde.tables.table import MAX_ROWS, TableError, UserTable, folded, tidy

MAX_BYTES = 1 << 28
_HEAD = 200  # lines among which the header is looked for
_DELIMITERS = "\t;|,"  # a single column gets the first, so that a decimal comma divides nothing
_ENCODINGS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_ENCODINGS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_EXCELS_HINT = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_UNIT = re.compile(r"-*|\[[^,]*\]|\([^,]*\)")  # in a row of units right below the header
_SUMMARY = re.compile(r"(?:grand )?totals?:?|(?:sum|mean|average|median):?", re.IGNORECASE)
Row = tuple[str, ...]  # unlike a list, the garbage collector soon stops visiting it


class Header(NamedTuple):
    """The line that has the columns' names, and what divides them."""

    line: int
    delimiter: str
    names: list[str]


def read_csv(data: bytes | str, name: str, expected: Collection[str]) -> UserTable:
    """Return the table in the content of a file. The `expected` names find its header."""
    text = (data if isinstance(data, str) else _decoded(data)).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise TableError(f"{name} is not a text file. From a spreadsheet, save it as CSV.")
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS + _HEAD:
        raise TableError(f"{name} has more than {MAX_ROWS:,} rows, which is the limit.")
    lines = io.StringIO(text, newline="").readlines()
    limit = csv.field_size_limit(MAX_BYTES)
    try:
        header = _find_header(lines[:_HEAD], name, set(map(folded, expected)))
        numbers, rows = _rows(lines, header, name)
    finally:
        csv.field_size_limit(limit)
    if rows and all(_UNIT.fullmatch(cell.strip()) for cell in rows[0]):
        del numbers[0], rows[0]
    has_labels = folded(header.names[0]) not in set(map(folded, expected))
    if rows and has_labels and _SUMMARY.fullmatch(label := rows[-1][0].strip()):
        cause = f"begins with {label!r}, so it seems to sum up the others. Remove or rename it."
        raise TableError(f"Row {numbers[-1]} of {name} {cause}")
    named = [(title, [row[j] for row in rows]) for j, title in enumerate(header.names) if title]
    # Where commas divide the cells, or nothing does, 1.234 is written by the rules of plain CSV.
    is_plain = header.delimiter in ", " or len(header.names) == 1
    return UserTable(name, named, numbers, expected, "." if is_plain else None)


def _decoded(data: bytes) -> str:
    encoding = _ENCODINGS.get(data[:4]) or _ENCODINGS.get(data[:2], "utf-8")
    if encoding == "utf-8" and data[:4].count(0) == 2:  # UTF-16 without its mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def _records(lines: list[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = [line.strip().removeprefix("#").replace("\t", " ") for line in lines]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_header(lines: list[str], name: str, expected: set[str]) -> Header:
    """Return the line with the most expected names, or else the first that looks like names."""
    hint = _EXCELS_HINT.fullmatch(lines[0]) if lines else None

    def candidates(delimiters: str) -> Iterator[Header]:
        for line, delimiter in itertools.product(range(bool(hint), len(lines)), delimiters):
            if names := next(_records(lines[line : line + 10], delimiter), None):
                names[0] = names[0].removeprefix("# ")  # as NumPy writes a header
                yield Header(line, delimiter, [unprotected(each.strip()) for each in names])

    def matches(header: Header) -> tuple[int, int]:
        names = [each for each in header.names if each]
        return len(expected.intersection(map(folded, names))), len(names)

    def regularity(header: Header) -> int:
        below = _records(lines[header.line :], header.delimiter)
        return sum(len(row) == len(header.names) for row in below)

    found = [each for each in candidates(hint[1] if hint else _DELIMITERS) if any(each.names)]
    if not found or not re.search(r"\w", "".join(lines)):
        raise TableError(f"{name} is empty.")
    if matches(best := max(found, key=matches))[0]:
        return best
    if expected and matches(best := max(candidates(" "), key=matches, default=best))[0] > 1:
        return best
    first: dict[str, Header] = {}
    for header in found:
        if sum(bool(re.match(r"[\W_]*[^\W\d_]", each)) for each in header.names) > 1:
            first.setdefault(header.delimiter, header)
    return max(first.values(), key=regularity, default=found[0])


def _rows(lines: list[str], header: Header, name: str) -> tuple[list[int], list[Row]]:
    """Return the rows below the header that hold anything, and the number of each."""
    numbers, rows, number = [], [], header.line + 1
    records = _records(lines[header.line :], header.delimiter, strict=True)
    try:
        titles = next(records)
        for number, row in enumerate(records, header.line + 2):
            # Files that were joined repeat the header.
            if row and (row[0].strip() or "".join(row).strip()) and row != titles:
                numbers.append(number)
                rows.append(tuple(row))
    except csv.Error:
        place = f"row {number + 1} of {name}"
        raise TableError(
            f"In {place}, a quotation mark is not closed, or text follows it."
        ) from None
    _check_widths(numbers, rows, header, name)
    return numbers, rows


def _check_widths(numbers: list[int], rows: list[Row], header: Header, name: str) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    width, lengths = len(header.names), set(map(len, rows))
    named = max(j for j, title in enumerate(header.names) if title) + 1
    for number, row in zip(numbers, rows, strict=True) if lengths != {width} else ():
        is_padded = len(lengths) == 1 and not "".join(row[width:]).strip()
        if len(row) < named:
            title = next(filter(None, header.names[len(row) :]))
            cause = "has no cell: the row ends before it. Leave a cell empty, but do not omit it."
        elif len(row) > width and not is_padded:
            title, cause = header.names[named - 1], "is followed by more cells than the header has."
            cause += " A comma within a cell needs quotes." * (header.delimiter == ",")
        else:
            continue
        raise TableError(f"Row {number}, column {tidy(title)} of {name} {cause}")
