"""Paths as a study gives them."""

import os
from pathlib import Path


def locate(entry: str | os.PathLike, base: Path) -> Path:
    """Return the absolute form of a path that may be relative to `base`, and from Windows."""
    text = os.path.expanduser(entry)
    if not (base / text).exists():
        text = text.replace("\\", "/")
    return Path(os.path.abspath(base / text))
