"""The folder beside a journal that holds very many residuals, for the best few results alone."""

import contextlib
import os
from collections.abc import Collection
from pathlib import Path

import numpy as np

from skde._typing import FloatArray
from skde.results.trials import own_id


def _path(journal: Path, trial_id: int) -> Path:
    return Path(f"{journal}.residuals", f"{own_id(trial_id)}.npy")


def save(journal: Path, trial_id: int, row: FloatArray) -> None:
    """Keep a result's residuals, if that is possible. The run does not depend on them."""
    with contextlib.suppress(OSError):
        (path := _path(journal, trial_id)).parent.mkdir(exist_ok=True)
        np.save(path, row)


def load(journal: Path, trial_id: int) -> FloatArray | None:
    """Return a result's residuals, or None if they were not kept."""
    try:
        return np.load(_path(journal, trial_id), allow_pickle=False).astype(np.float64).ravel()
    except (EOFError, OSError, ValueError):
        return None


def keep_only(journal: Path, ids: Collection[int]) -> None:
    """Remove the residuals of all other results."""
    kept, folder = {_path(journal, i).name for i in ids}, _path(journal, 0).parent
    with contextlib.suppress(OSError):
        for name in os.listdir(folder):
            if name.endswith(".npy") and name not in kept:
                (folder / name).unlink()
