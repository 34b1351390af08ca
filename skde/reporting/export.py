"""A table of trials as CSV."""

import csv
import json
import math
from typing import Any, TextIO

from skde.results.columns import Columns
from skde.tables.formulas import protected

_BLOCK = 4096  # rows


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
