"""A journal read whole, without locking or changing it."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from skde.journal.events import Events
from skde.journal.file import check_path
from skde.journal.judging import Comparison, judge_trials
from skde.journal.reader import Reader
from skde.results import ResultFields
from skde.results.columns import Columns, as_columns
from skde.results.trials import Trials
from skde.space import Space
from skde.space.placing import columns_of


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
        are ``id``, ``value``, ``violation``, ``status``, ``worker``, ``started`` and ``finished``
        (seconds since the epoch), ``error``, ``cost``, and ``param_<name>`` for each name, or
        ``param_0`` and so on in a box. The status is "complete", "failed", "timeout",
        "raced_out", "pending", "retry", "withdrawn" or "added". A `Result` adds
        ``constraint_<name>``, ``equality_<name>`` and ``info_<name>``. ``fidelity`` and ``seed``
        are there if the run has `fidelity`, or is `noisy`. Once the problem has changed,
        ``revision`` says under which revision a trial ran. ``counts`` is False for a result that
        cannot be the answer. Several objectives give ``value_0`` and so on. A choice that JSON
        cannot hold appears as text. What is missing is NaN or None.

    Examples
    --------
    >>> import skde, tempfile
    >>> path = tempfile.mkdtemp() + "/run.jsonl"
    >>> _ = skde.minimize(sum, [(0, 1)], max_evals=3, journal=path)
    >>> skde.read_journal(path)["id"].tolist()
    [0, 1, 2]
    """
    events = read_events(check_path(path, "path"))
    if events is None:
        fields = ResultFields()
        none = Trials(np.empty(0, np.int64), np.empty((0, 0)), fields.nothing(0, "pending"))
        return as_columns(none, fields, {})
    return tabulate(events, Comparison.latest(events))[1]


def read_events(path: Path, spaces: Mapping[str, Space] | None = None) -> Events | None:
    """Return all that a journal holds, or None if it is empty. `spaces` are as for `Reader`."""
    reader = Reader(path, spaces)
    with open(path, "rb", buffering=0) as handle:
        reader.read(handle)
    return reader.events


def tabulate(
    events: Events, now: Comparison, fields: ResultFields | None = None
) -> tuple[Trials, Columns]:
    """Return all the trials as a problem judges them, and their table."""
    problem, moment = now.problem, events.now()
    fields = fields or problem.new_fields()
    trials, params = judge_trials(events, moment, now, fields, locate=problem.noisy)
    points = columns_of(problem.space, params)
    if problem.noisy:
        seeds = [-1 if trial.seed is None else trial.seed for trial in events.stored_at(moment)]
        noted = zip(seeds, trials.noted("seed"), strict=True)  # an added result may have its own
        points = {
            "seed": np.array([seed if own is None else own for seed, own in noted], np.int64),
            **points,
        }
    return trials, as_columns(trials, fields, points)
