"""A journal read whole: as a table, or as its trials."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from skde.journal.events import Event, StoredTrial
from skde.journal.file import check_path
from skde.journal.reader import Reader
from skde.results import ResultFields
from skde.results.table import Columns, TrialTable


def read_journal(path: str | os.PathLike) -> Columns:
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
        the epoch), ``error``, ``cost``, and ``param_<name>`` for each name, or ``param_0`` and so
        on in a box. A `Result` adds ``constraint_<name>``, ``equality_<name>`` and
        ``info_<name>``. ``fidelity`` and ``seed`` are there if the run has `fidelity`, or is
        `noisy`. Several objectives give ``value_0`` and so on. A choice that JSON cannot
        hold appears as text. What is missing is NaN or None.

    Examples
    --------
    >>> import skde, tempfile
    >>> path = tempfile.mkdtemp() + "/run.jsonl"
    >>> _ = skde.minimize(sum, [(0, 1)], max_evals=3, journal=path)
    >>> skde.read_journal(path)["id"].tolist()
    [0, 1, 2]
    """
    reader = Reader(check_path(path, "path"))
    return tabulate(reader, read_events(reader))


def read_events(reader: Reader) -> Iterator[Event]:
    """Yield the events that `reader` has not yet seen, without locking or changing the file."""
    with open(reader.file.path, "rb", buffering=0) as handle:
        yield from reader.read(handle)


def tabulate(reader: Reader, events: Iterable[Event]) -> Columns:
    """Return the table of all the `events` of a `reader`."""

    def pack(groups: list[list[StoredTrial]]) -> Columns:
        trials = [trial for group in groups for trial in group]
        if reader.events is None:
            return {}
        columns = {"seed": np.array([-1 if t.seed is None else t.seed for t in trials], np.int64)}
        if reader.events.high is not None:
            columns = {"fidelity": np.array([t.fidelity for t in trials], np.float64), **columns}
        return columns | reader.events.space.json_columns([trial.params for trial in trials])

    def name_points(stored: Columns) -> Columns:
        unused = ("id",) if np.any(stored.get("seed", -1) >= 0) else ("id", "seed")
        return {name: column for name, column in stored.items() if name not in unused}

    table = TrialTable(ResultFields(), pack)
    for kind, trial in events:
        if kind in ("result", "add") and table.add(trial.id, [trial], trial.results):
            table.flush()
    table.flush()
    pending = []
    if reader.events is not None:
        table.fields = reader.events.fields
        pending = [(t.id, [t]) for t in reader.events.pending.values() if t.results is None]
    return table.columns(pending, name_points, [])


@dataclass
class Contents:
    """A journal's trials, for those who need more than the table, such as a search's folds.

    Attributes
    ----------
    trials : dict of int to StoredTrial
        By id, in the order asked.
    told : list of int
        The ids of the results that were told, in that order.
    """

    trials: dict[int, StoredTrial]
    told: list[int]

    @classmethod
    def of(cls, events: Iterable[Event]) -> "Contents":
        """Gather the trials of all a journal's `events`."""
        listed = list(events)
        trials = {trial.id: trial for kind, trial in listed if kind == "ask"}
        return cls(trials, [trial.id for kind, trial in listed if kind == "tell"])
