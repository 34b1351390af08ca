"""Large inputs, which every attempt's folder links to instead of holding a copy."""

import hashlib
import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

from skde.command.errors import AttemptFailed

_BLOCK, _N_BLOCKS = 1 << 20, 64  # of a larger file, only this many blocks make up its digest


def make_links(links: Mapping[str, Path], folder: Path) -> None:
    """Link each name in `folder` to its source. Windows without the right to do so gets a copy."""
    for name, source in links.items():
        if not source.exists():
            cause = "put it on a shared disk at that path, or list it in files"
            raise AttemptFailed(f"{source} of links is not on this machine: {cause}")
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            (folder / name).symlink_to(source, source.is_dir())
        except OSError:
            if sys.platform != "win32":
                raise
            (shutil.copytree if source.is_dir() else shutil.copy)(source, folder / name)


def digest_of_large(path: Path) -> str:
    """Return the digest of a file, or past 64 MB of its size and evenly spread samples."""
    with open(path, "rb") as file:
        if (size := os.fstat(file.fileno()).st_size) <= _BLOCK * _N_BLOCKS:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
        state = hashlib.sha256(str(size).encode())
        for k in range(_N_BLOCKS):
            file.seek((size - _BLOCK) * k // (_N_BLOCKS - 1))
            state.update(file.read(_BLOCK))
    return state.hexdigest()[:16]
