"""Which folders of successful attempts stay, with ``keep="best"``."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skde.problem.identity import point_key, point_keys

if TYPE_CHECKING:
    from skde.core.session.session import Session


class KeptFolders:
    """Keeps the folders of the best results.

    Under noise the best result is mostly luck, and the answer is among the points that were
    repeated. Each of those keeps its latest folder until the run ends.
    """

    def __init__(self, session: "Session", existing: dict[int, Path]) -> None:
        self._session = session
        self._kept = {i: existing[i] for i in session.run.history.best_ids if i in existing}
        self._points: dict[int, bytes] = {}  # by trial, under noise
        self._seen: set[bytes] = set()
        self._repeats: dict[bytes, int] = {}  # the latest trial of each repeated point

    def asked(self, trial_id: int, params: Any) -> None:
        """Note a trial's point."""
        if (problem := self._session.run.problem).noisy:
            self._points[trial_id] = point_key(problem.space, params)

    def told(self, trial_id: int, folder: Path | None) -> None:
        """Take in a trial's folder, or None after a failure, and remove those that are beaten."""
        point = self._points.pop(trial_id, None)
        if folder is not None:
            self._kept[trial_id] = folder
            if point in self._seen:
                self._repeats[point] = trial_id
            elif point is not None:
                self._seen.add(point)
        self._keep_only({*self._session.run.history.best_ids, *self._repeats.values()})

    def finish(self) -> None:
        """Under noise, leave only the folders of the answer."""
        run = self._session.run
        if run.problem.noisy and len(x := run.answer().x):
            trials = set(map(self._repeats.get, point_keys(run.space, x)))
            if trials and None not in trials:
                self._keep_only(trials)

    def _keep_only(self, trials: set[Any]) -> None:
        for beaten in self._kept.keys() - trials:
            shutil.rmtree(self._kept.pop(beaten), ignore_errors=True)
