"""The folder of each attempt: making it, and copying it back from a machine with another disk."""

import itertools
import os
import re
from collections.abc import Collection
from pathlib import Path

MAX_SENT = 1 << 25  # bytes of one folder that are copied back
_TAIL = 1 << 16  # bytes that are copied back of a file that does not fit
_NAME = re.compile(r"(\d+)(?:-(\d+))?")


def new_folder(runs: Path, trial: int | str) -> Path:
    """Make an empty folder: ``0007`` for a trial's first attempt, then ``0007-2`` and so on."""
    runs.mkdir(parents=True, exist_ok=True)
    stem = f"{trial:04d}" if isinstance(trial, int) else trial
    for number in itertools.count(1):
        folder = runs / (stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def last_folders(runs: Path) -> dict[int, Path]:
    """Return the folder of the last attempt of each trial that has one."""
    names = os.listdir(runs) if runs.is_dir() else []
    matches = sorted(filter(None, map(_NAME.fullmatch, names)), key=lambda m: int(m[2] or 1))
    return {int(match[1]): runs / match[0] for match in matches}


def pack(folder: Path, skipped: Collection[str]) -> dict[str, bytes]:
    """Return a folder's files, the smallest first. Past the limit, ``NAME.tail`` has their end."""
    files = [path for path in folder.rglob("*") if path.is_file() and not path.is_symlink()]
    packed, room = {}, MAX_SENT
    for size, path in sorted((path.stat().st_size, path) for path in files):
        name = path.relative_to(folder).as_posix()
        if name not in skipped and room > -MAX_SENT:
            whole = size <= max(room, _TAIL)
            with open(path, "rb") as file:
                file.seek(0 if whole else size - _TAIL)
                packed[name if whole else f"{name}.tail"] = data = file.read()
            room -= len(data)
    return packed


def unpack(folder: Path, packed: dict[str, bytes]) -> None:
    """Undo `pack`."""
    for name, data in packed.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
