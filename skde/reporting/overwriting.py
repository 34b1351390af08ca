"""Which files an export or a report may replace."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from skde.journal.file import check_path
from skde.journal.format import FORMAT

_HEAD = 1 << 20  # bytes by which a file is recognized
_PAGE = re.compile(r"<title>.* skde</title>")


def check_target(path: Any, *sources: Any, inputs: Collection[Path] = ()) -> Path:
    """Return the path of a file to write, unless that would destroy something of value.

    Parameters
    ----------
    path : str or path
    *sources : str, path or None
        The journal and the study that the output is made from.
    inputs : collection of Path
        The files and folders that the study names.
    """
    target = check_path(path, "The output")
    if any(each is not None and check_path(each, "run") == target for each in sources):
        raise ValueError(f"The output would overwrite {path}, from which it is made.")
    if target.is_file() and (what := _why_precious(target, {each.resolve() for each in inputs})):
        raise ValueError(
            f"The output would overwrite {path}, which is {what}. Give another name, or remove "
            "that file first."
        )
    target.parent.mkdir(parents=True, exist_ok=True)
    return target


def _why_precious(path: Path, inputs: set[Path]) -> str | None:
    with open(path, "rb") as file:
        # The words looked for are ASCII, which is the same in UTF-16 but for the zeros.
        text = file.read(_HEAD).replace(b"\0", b"").decode("ascii", "ignore").strip()
    first_line, _, rest = text.partition("\n")
    if first_line.startswith("{") and FORMAT in first_line:
        return "a journal"
    if path in inputs:
        return "an input of the study"
    is_export = {"id", "status", "violation"} <= set(re.findall(r"\w+", first_line))
    if is_export or _PAGE.search(text[:2000]) or not path.stat().st_size:
        return None
    if not inputs.isdisjoint(path.parents):
        return "in a folder of the study"
    suffix = path.suffix.lower()
    if suffix in (".html", ".htm") or (suffix == ".csv" and not rest):
        return None
    return "no earlier export or report"
