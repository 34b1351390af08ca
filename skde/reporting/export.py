"""A table of trials as CSV."""

import csv
import io
import json
import math
import sys
from pathlib import Path
from typing import Any, TextIO

from skde.results.columns import Columns
from skde.tables.formulas import protected

_BLOCK = 4096  # rows


def save_csv(table: Columns, path: Path | None) -> None:
    """Write a table to a file, or with None to the standard output."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(newline="")
        return write_csv(table, sys.stdout)
    texts = [*table, *(str(c) for col in table.values() if col.dtype == object for c in col)]
    # Excel takes a file for UTF-8 only if it is marked, and other readers prefer no mark.
    encoding = "utf-8" if all(map(str.isascii, texts)) else "utf-8-sig"
    with open(path, "w", encoding=encoding, errors="backslashreplace", newline="") as file:
        return write_csv(table, file)


def write_csv(table: Columns, file: TextIO) -> None:
    """Write numbers at full precision, and an apostrophe before text that looks like a formula."""
    writer = csv.writer(file)
    writer.writerow(map(_cell, table))
    for start in range(0, len(table["id"]), _BLOCK):
        columns = [map(_cell, column[start : start + _BLOCK].tolist()) for column in table.values()]
        writer.writerows(zip(*columns, strict=True))


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    if isinstance(value, list | dict):
        value = json.dumps(value, ensure_ascii=False)
    return protected(value) if isinstance(value, str) else value
