"""The predictions and fold models of the best candidates so far, within a bound on memory."""

import contextlib
import math
import os
from pathlib import Path

import numpy as np

from skde._typing import FloatArray
from skde.execution.large_value import LargeValue
from skde.model_selection.ensemble.keeping import FoldModel
from skde.model_selection.folds.fitting import Fold
from skde.model_selection.folds.record import Candidate
from skde.space.text import digest

LEAST_SIZE = 20  # candidates
MOST_BYTES = 1 << 30  # of models, though two candidates are kept in any case


class BestModels:
    """Holds the best `size` candidates, and those under way.

    Which are held depends only on their scores, not on the order in which they finish. With a
    `journal`, their predictions are also saved in a folder beside it, as plain NumPy files.

    Attributes
    ----------
    outputs, models : dict
        By trial id and fold.
    """

    def __init__(self, size: int, journal: str | os.PathLike[str] | None) -> None:
        self.outputs: dict[tuple[int, int], FloatArray] = {}
        self.models: dict[tuple[int, int], LargeValue] = {}
        self._size = max(size, LEAST_SIZE)
        self._folder = None if journal is None else Path(f"{os.fspath(journal)}.predictions")
        self._finished: list[Candidate] = []

    def add(self, candidate: Candidate, k: int, fold: Fold, kept: FoldModel) -> None:
        """Hold a fold's model and predictions, and add to `fold` what the journal is to note."""
        self.outputs[candidate.id, k], self.models[candidate.id, k] = kept.output, kept.model
        fold["model_bytes"] = kept.model_bytes
        if self._folder is not None:
            name = f"{candidate.id}-{k}-{digest(kept.output.tobytes())}.npy"
            with contextlib.suppress(OSError):  # a resumed search can fit the fold again
                self._folder.mkdir(exist_ok=True)
                np.save(self._folder / name, kept.output)
                fold["predictions"] = name

    def admit(self, candidate: Candidate) -> None:
        """Rank a finished candidate, and let go of whatever is no longer among the best."""
        before = [*self.best(), candidate]
        if candidate.share == 1:
            self._finished.append(candidate)
        for leaving in set(before) - set(self.best()):
            self._drop(leaving)

    def best(self) -> list[Candidate]:
        """Return the candidates from which the ensemble is chosen, best first.

        Those raced out are among them, with the folds that they have.
        """
        scored = (each for each in self._finished if not math.isnan(each.value))
        ranked = sorted(scored, key=lambda each: (-each.value, not each.has_mean, each.id))
        sizes = [
            len(each.folds) * max(fold.get("model_bytes", 0) for fold in each.folds.values())
            for each in ranked[: self._size]
        ]
        return ranked[: max(2, int(np.count_nonzero(np.cumsum(sizes) <= MOST_BYTES)))]

    def load_saved(self, candidate: Candidate) -> None:
        """Read the predictions that an earlier run saved, unless they are missing or damaged."""
        for k in candidate.folds:
            if (candidate.id, k) not in self.outputs and (path := self._path(candidate, k)):
                with contextlib.suppress(OSError, ValueError, EOFError):
                    output = np.load(path, allow_pickle=False)
                    if path.stem.endswith(digest(output.tobytes())):
                        self.outputs[candidate.id, k] = output

    def _drop(self, candidate: Candidate) -> None:
        for k in candidate.folds:
            self.outputs.pop((candidate.id, k), None)
            self.models.pop((candidate.id, k), None)
            if path := self._path(candidate, k):
                with contextlib.suppress(OSError):
                    path.unlink()

    def _path(self, candidate: Candidate, k: int) -> Path | None:
        name = candidate.folds[k].get("predictions")
        return None if self._folder is None or not name else self._folder / Path(name).name
