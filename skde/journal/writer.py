"""A run's journal, which it may share with other processes.

Writers take turns: lock, read what is new, append, unlock.
"""

import contextlib
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, BinaryIO

from skde._typing import Params
from skde._version import __version__
from skde.journal import locks
from skde.journal.contents import Contents
from skde.journal.events import Event, StoredTrial, result_keys
from skde.journal.file import check_path
from skde.journal.format import FORMAT, VERSION, JournalError, canonical, digest, dump, spell
from skde.journal.reader import Reader
from skde.results import ResultFields, Results
from skde.space import Space

Line = dict[str, Any]
_FLAGS = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)


class Journal:
    """Reads the file, refuses one from another problem, and appends to it. Reading creates nothing.

    Attributes
    ----------
    unread : list of Event
        What other writers did, and the run has yet to take in.
    outdated : bool
        Whether the run did something that others overtook before it was written.
    shared : bool
        Whether another writer has been seen since the file was opened.
    """

    def __init__(
        self, path: Any, space: Space, fields: ResultFields, problem: Mapping[str, Any] | None
    ) -> None:
        self.path = check_path(path, "journal")
        self.space, self.fields = space, fields
        directions = ["minimize" if sign > 0 else "maximize" for sign in fields.signs]
        self._fingerprint = {
            "space": digest(space.describe()),
            "direction": directions if len(directions) > 1 else directions[0],
            **(problem or {}),
        }
        self.unread: list[Event] = []
        self.outdated = self.shared = False
        self._reader = Reader(self.path)
        self._backlog: list[Line] = []  # lines that go out with the next write
        self._handle: BinaryIO | None = None  # during our turn
        self._fit: str | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_handle": None, "_fit": None}

    # Reading

    def from_the_start(self) -> Iterator[Event]:
        """Forget what was read and what waits to be written, and yield every event."""
        self._reader, self._backlog = Reader(self.path), []
        self.unread, self.outdated = [], False
        return self._read_all(self._reader)

    def contents(self) -> Contents:
        """Return every trial that the file holds."""
        return Contents.of(self._read_all(Reader(self.path)))

    def _read_all(self, reader: Reader) -> Iterator[Event]:
        if self.path.exists():
            with open(self.path, "rb", buffering=0) as handle:
                yield from reader.read(handle, self._expect)

    def _expect(self, header: Line) -> tuple[Space, ResultFields]:
        ours, theirs = json.loads(dump(self._fingerprint)), header["fingerprint"]
        if changed := [key for key in {**ours, **theirs} if ours.get(key) != theirs.get(key)]:
            raise JournalError(
                f"The journal {self.path} is from another problem, by its header in line 1. What "
                f"differs: {', '.join(changed)}. Give this run another path, or restore what has "
                "changed."
            )
        return self.space, self.fields

    @property
    def seed(self) -> int | None:
        """The seed of the header or of the last restart; None while the file is empty."""
        return None if self._reader.events is None else self._reader.events.seed

    @property
    def first_seed(self) -> int | None:
        """The seed of the header; None while the file is empty."""
        return None if self._reader.header is None else int(self._reader.header["seed"])

    @property
    def size(self) -> int:
        """The length of the file in bytes."""
        return self.path.stat().st_size if self.path.exists() else 0

    @property
    def pending(self) -> Mapping[int, StoredTrial]:
        """The trials that are asked and not told. Some may have a stored result."""
        return {} if self._reader.events is None else self._reader.events.pending

    @property
    def notes(self) -> Mapping[str, Any]:
        """The data of the last `note` of each name."""
        return {} if self._reader.events is None else self._reader.events.notes

    def has_result(self, trial_id: int) -> bool:
        """Whether the file holds a result for a trial."""
        events = self._reader.events
        if events is None or trial_id >= events.n_asked:
            return False
        return trial_id not in events.pending or events.pending[trial_id].results is not None

    # Sharing

    def turn(self) -> contextlib.AbstractContextManager[BinaryIO]:
        """Keep other writers out, having read what they wrote."""
        return self._new_turn() if self._handle is None else contextlib.nullcontext(self._handle)

    @contextlib.contextmanager
    def _new_turn(self) -> Iterator[BinaryIO]:
        with (
            locks.writers_turn(self.path),
            io.FileIO(os.open(self.path, _FLAGS, 0o666), "r+") as handle,
        ):
            self._read_on(handle)
            self._handle = handle
            try:
                yield handle
            finally:
                self._handle = None

    def _read_on(self, handle: BinaryIO) -> None:
        n_lines = self._reader.file.n_lines
        try:
            for event in self._reader.read(handle, self._expect):
                self.unread.append(event)
        finally:
            if self._reader.file.n_lines > n_lines:
                self.shared = True
                self.outdated |= bool(self._backlog)
                self._backlog = []

    @contextlib.contextmanager
    def running_fit(self, alone: bool) -> Iterator[None]:
        """Mark the trials asked meanwhile as ours to evaluate. If `alone`, refuse to share."""
        with contextlib.ExitStack() as stack:
            with self.turn():
                with locks.without_older_writer(self.path):
                    pass
                if alone and locks.running_fits(self.path, in_turn=True):
                    raise JournalError(
                        f"The journal {self.path} is in use by a running search, and two cannot "
                        "share one. To look at it meanwhile, use read_journal."
                    )
                self._fit = stack.enter_context(locks.running_fit(self.path))
            try:
                yield
            finally:
                self._fit = None

    def taken(self) -> set[int]:
        """Return the pending trials that another running fit has in hand."""
        others = locks.running_fits(self.path, self._handle is not None) - {self._fit}
        return {trial.id for trial in self.pending.values() if trial.fit in others}

    def claim(self, ids: Sequence[int]) -> None:
        """Mark pending trials as ours to evaluate."""
        if ids := [i for i in ids if i in self.pending]:
            self._write(
                [{"event": "claim", "skippable": True, "fit": self._fit, "ids": ids}], False
            )

    # Writing

    def begin(self, algorithm: Line, seed: int) -> None:
        """Put a new journal's header before the first line that this run writes."""
        run = {"skde": __version__, "algorithm": algorithm, "seed": seed}
        problem = {"space": self.space.describe(), "fingerprint": self._fingerprint}
        self._backlog = [{"format": FORMAT, "version": VERSION, **run, **problem}]

    def restart(self, algorithm: Line, seed: int) -> None:
        """Mark all that is stored as known results, before the first line that this run writes."""
        line = {"event": "restart", "skde": __version__, "algorithm": algorithm, "seed": seed}
        self._backlog = [line]

    def tell_later(self, ids: list[int]) -> None:
        """Mark stored results as told, before the first line that this run writes."""
        self._backlog.append({"event": "tell", "ids": ids})

    def asked(self, trials: Iterable[Any], with_seeds: bool) -> None:
        """Write trials that were handed out. If that fails, they go out with the next write."""
        lines = []
        for trial in trials:
            line = {"event": "ask", "id": trial.id, "params": self.space.to_json(trial.params)}
            seed = trial.seed if with_seeds else None
            optional = {"fidelity": trial.fidelity, "seed": seed, "fit": self._fit}
            lines.append(line | {key: item for key, item in optional.items() if item is not None})
        if lines:
            self._backlog += lines
            self._write([], sync=False)

    def store(self, ids: Sequence[int], results: Results, held: bool) -> None:
        """Write results that are told now, or `held` until their turn.

        Of those that the file has already, only the telling is written.
        """
        with self.turn():
            is_new = [not self.has_result(trial_id) for trial_id in ids]
            keys = result_keys(results, self.fields) if any(is_new) else []
            lines: list[Line] = []
            held_results = {}
            for i, trial_id in enumerate(map(int, ids)):
                if is_new[i]:
                    lines.append({"event": "result", "id": trial_id, **keys[i]})
                elif not held and lines and lines[-1]["event"] == "tell":
                    lines[-1]["ids"].append(trial_id)
                elif not held:
                    lines.append({"event": "tell", "ids": [trial_id]})
                if is_new[i] and held:
                    lines[-1]["held"] = True
                    held_results[trial_id] = results if len(ids) == 1 else results[i : i + 1]
            if lines:
                self._write(lines, any(is_new), held_results)

    def store_part(self, trial_id: int, part: int, data: Line) -> None:
        """Write a finished part of a trial, such as one fold."""
        line = {"event": "part", "id": int(trial_id), "part": int(part), "data": spell(data)}
        self._write([line], sync=True)

    def note(self, name: str, data: Any) -> None:
        """Write JSON data that the run does not depend on, such as the command that it runs."""
        self._write([{"event": "note", "skippable": True, "name": name, "data": data}], sync=True)

    def given_line(self, params: Params, results: Results | None) -> Line:
        """Return the line of an enqueued point, or of an added result."""
        if results is None:
            return {"event": "enqueue", "params": self.space.to_json(params)}
        keys = result_keys(results, self.fields)[0]
        return {"event": "add", "params": self.space.to_json(params), **keys}

    def given_key(self, params: Params, results: Results | None) -> str:
        """Return what is equal for equal calls of `enqueue` or `add_result`."""
        line = self.given_line(params, results)
        return canonical({k: v for k, v in line.items() if k not in ("status", "total_violation")})

    def give(self, params: Params, results: Results | None) -> None:
        """Write one of the user's points."""
        self._write([self.given_line(params, results)], sync=True)

    def _write(
        self, lines: list[Line], sync: bool, held: Mapping[int, Results] | None = None
    ) -> None:
        with self.turn() as handle:
            reader, lines = self._reader, self._backlog + lines
            text = "".join(map(dump, lines))
            if reader.events is not None and reader.events.version == VERSION:
                reader.file.append(handle, text, sync)
            else:  # once the header says version 2, older releases keep away by themselves
                with locks.without_older_writer(self.path):
                    if reader.events is not None:
                        reader.file.upgrade(handle)
                        reader.events.version = VERSION
                    reader.file.append(handle, text, sync)
            self._backlog = []
            for line in lines:
                if reader.events is not None and line["event"] in ("ask", "result"):
                    reader.events.take_own(line, (held or {}).get(line["id"]))
                else:
                    reader.take(line, self._expect)
