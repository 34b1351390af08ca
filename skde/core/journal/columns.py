"""A journal as a table."""

import math
import os
from typing import Any

import numpy as np

from skde.core.journal.file import check_path, decode
from skde.core.journal.lines import Contents, StoredTrial, parse


def load(path: str | os.PathLike) -> Contents:
    """Read a journal without locking or changing it."""
    resolved = check_path(path, "path")
    return parse(decode(resolved.read_bytes())[0], resolved)


def read_journal(path: str | os.PathLike) -> dict[str, np.ndarray]:
    """Return a journal's trials as columns, which `pandas.DataFrame` accepts.

    The run may still be going on.

    Parameters
    ----------
    path : str or path
        The journal.

    Returns
    -------
    dict of ndarray
        A row per trial in the order asked, then one per added result, with `id` -1. The columns
        are ``id``, ``value``, ``violation``, ``status`` ("complete", "failed", "timeout",
        "raced_out", "pending" or "added"), ``worker``, ``started`` and ``finished`` (seconds since
        the epoch), ``error``, and ``param_<name>`` for each name, or ``param_0`` and so on in a
        box. A choice that JSON cannot hold appears as text. What is missing is NaN or None.

    Examples
    --------
    >>> import skde, tempfile
    >>> path = tempfile.mkdtemp() + "/run.jsonl"
    >>> _ = skde.minimize(sum, [(0, 1)], max_evals=3, journal=path)
    >>> skde.read_journal(path)["id"].tolist()
    [0, 1, 2]
    """
    contents = load(path)
    asked = list(contents.trials.values())
    added = [trial for event, trial in contents.events if event == "add"]
    trials = asked + added
    status = [_status(trial) for trial in asked] + ["added"] * len(added)
    columns = {
        "id": np.array([*contents.trials, *[-1] * len(added)], np.int64),
        "value": np.array([trial.value for trial in trials], np.float64),
        "violation": np.array([trial.violation for trial in trials], np.float64),
        "status": np.array(status, object),
    }
    for name, kind in {
        "worker": object,
        "started": float,
        "finished": float,
        "error": object,
    }.items():
        columns[name] = np.array([trial.details.get(name) for trial in trials], kind)
    if contents.header is not None:
        columns |= _parameters(contents.header["space"], trials)
    return columns


def _status(trial: StoredTrial) -> str:
    return "pending" if trial.value is None else trial.details.get("status", "complete")


def _parameters(space: dict[str, Any], trials: list[StoredTrial]) -> dict[str, np.ndarray]:
    if space["kind"] == "box":
        x = np.array([trial.params for trial in trials], np.float64).reshape(-1, len(space["low"]))
        return {f"param_{j}": column for j, column in enumerate(x.T)}
    names = dict.fromkeys(n for part in space.get("spaces", [space]) for n in part["dimensions"])
    return {f"param_{name}": _column(name, trials) for name in names}


def _column(name: str, trials: list[StoredTrial]) -> np.ndarray:
    values = [trial.params.get(name, math.nan) for trial in trials]
    numeric = all(type(value) in (int, float) for value in values)
    return np.array(values, None if numeric else object)
