"""Reads new and mended outputs of earlier trials from the folders that were kept."""

import contextlib
import json
import math
import warnings
from pathlib import Path
from typing import Any

from skde.command import folders
from skde.command.errors import AttemptFailed
from skde.command.note import AttemptNote
from skde.command.outputs import STDOUT, Outputs
from skde.command.rules import ParameterRules
from skde.core.session.amending import Correction
from skde.journal.judging import known_point
from skde.journal.stored import StoredTrial
from skde.problem.changes import read_otherwise, same_loss, same_series
from skde.problem.definition import Problem
from skde.results.residuals import MOST_KEPT, as_given, size_of

_CLOCK_SLACK = 2.0  # seconds, since some file systems round their times


def read_again(optimizer: Any, outputs: Outputs, rules: ParameterRules, runs: Path | None) -> None:
    """Correct the journal's results that lack an output, where it can be read or computed.

    `runs` holds the attempts' folders.
    """
    session = optimizer.__skde_session__()
    if (events := session.journal.contents()) is None:
        return
    problem, corrections, least = session.run.problem, [], (math.inf, math.inf)
    kept = {} if runs is None else folders.last_folders(runs)
    for trial in events.stored_at(events.now()):
        if trial.result is None or trial.id in events.pending:
            continue
        found = _Earlier(trial, problem, outputs, rules, kept.get(trial.id)).read()
        if isinstance(found, str):
            corrections.append(Correction(trial.id, session.fields.failure(found)))
        elif found is not None:
            results = session.fields.one(outputs.goals.result(found))
            rank = 0.0 if results.violations is None else results.violations[0], results.values[0]
            if results.whole_residuals and (least := min(least, rank)) is not rank:
                results.whole_residuals = None  # those of every trial may not fit in memory
            corrections.append(Correction(trial.id, results))
    if corrections:
        session.correct(optimizer, corrections)
        counts = session.all_trials()[0].counts
        lacking = 0 if counts is None else int((~counts).sum())
        rest = f" {lacking:,} stored results do not count." * bool(lacking)
        warnings.warn(f"Read the outputs of {len(corrections):,} trials again.{rest}", stacklevel=2)


class _Earlier:
    """One stored result, beside the outputs as they now are."""

    def __init__(
        self,
        trial: StoredTrial,
        problem: Problem,
        outputs: Outputs,
        rules: ParameterRules,
        folder: Path | None,
    ) -> None:
        assert trial.result is not None
        self._trial, self._result, self._problem = trial, trial.result, problem
        self._outputs, self._rules, self._folder = outputs, rules, folder

    def read(self) -> dict[str, Any] | str | None:
        """Return its outputs if there is more to know of them, or why it now counts as failed."""
        before, note = self._result.revision.problem, self._result.note
        mended = read_otherwise(before, self._problem)
        patterns = [(each.program or {}).get("fail_pattern") for each in (before, self._problem)]
        other_patterns = before.program is not None and patterns[0] != patterns[1]
        if note["status"] != "complete":
            error = note.get("error", "")
            unread = error.startswith("output ") or "fail_pattern" in error
            is_changed = mended or other_patterns or not same_series(before, self._problem)
            return self._read_whole() if unread and is_changed else None
        if other_patterns and (folder := self._own_folder()):
            files, attempt = self._outputs.files, AttemptNote.load(folder)
            if message := self._outputs.failures.find(folder, files, attempt):
                return f"{message}, which matches fail_pattern"
        info = note.get("info")
        if not isinstance(info, dict):
            return None
        known = {k: v for k, v in info.items() if k not in mended and type(v) in (int, float)}
        shapes, row = (self._result.more or {}).get("residuals", ((), None))
        is_sketch, series = size_of(shapes) > MOST_KEPT, self._outputs.series
        is_stale = not same_series(before, self._problem)
        is_stale |= is_sketch and not same_loss(before, self._problem)
        if known.keys() >= self._outputs.each.keys() and not (series and is_stale):
            return None
        found = known | self._read_missing(known)
        complete = all(not math.isnan(found.get(n, math.nan)) for n in self._outputs.goals.needed)
        others = {name: item for name, item in info.items() if name not in mended}
        if not complete or not (len(found) > len(known) or (series and is_stale)):
            return None
        if not series:
            return others | found
        residuals = (
            self._read_series()
            if is_stale or is_sketch
            else row is not None and as_given(shapes, row)
        )
        return others | found | residuals if residuals else None

    def _read_series(self) -> dict[str, Any] | None:
        if folder := self._own_folder():
            with contextlib.suppress(AttemptFailed):
                return self._outputs.read_series(folder, AttemptNote.load(folder))
        return None

    def _read_whole(self) -> dict[str, Any] | None:
        if folder := self._own_folder():
            note = AttemptNote.load(folder)
            note.parameters = self._parameters()
            with contextlib.suppress(AttemptFailed):
                return self._outputs.read(folder, note)
        return None

    def _read_missing(self, known: dict[str, float]) -> dict[str, float]:
        found, folder = dict(known), self._own_folder()
        for name, output in self._outputs.each.items() if folder else ():
            with contextlib.suppress(AttemptFailed):
                if name not in known and not output.expression:
                    found[name] = output.read(folder)  # type: ignore[arg-type]
        return self._outputs.with_computed(found, self._parameters())

    def _parameters(self) -> dict[str, Any]:
        return self._rules.values(known_point(self._problem, self._trial.point).params)

    def _own_folder(self) -> Path | None:
        """Return the trial's folder, unless an earlier study has left it under the same number."""
        folder, ran = self._folder, self._trial.params
        if folder is None or not (folder / STDOUT).is_file():
            return None
        if (noted := AttemptNote.load(folder).parameters) and isinstance(ran, dict):
            shared = ran.keys() & noted.keys()
            return (
                folder if all(json.dumps(ran[k]) == json.dumps(noted[k]) for k in shared) else None
            )
        recent = (folder / STDOUT).stat().st_mtime >= self._result.started - _CLOCK_SLACK
        return folder if recent else None
