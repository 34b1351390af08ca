"""The predictions and fold models of the best candidates so far, within a bound on memory."""

import contextlib
import math
import os
from collections import Counter
from collections.abc import Callable, Hashable
from pathlib import Path

import numpy as np

from skde._typing import FloatArray
from skde.execution.large_value import LargeValue
from skde.model_selection.ensemble.keeping import FoldModel
from skde.model_selection.folds.fitting import Fold
from skde.model_selection.folds.record import Candidate
from skde.space.text import digest

LEAST_SIZE, _OF_EACH_KIND = 20, 3  # candidates
MOST_BYTES = 1 << 30  # of models, though two candidates are kept in any case


def _rank(candidate: Candidate) -> tuple[float, bool, int]:
    value = -math.inf if math.isnan(candidate.value) else candidate.value
    return -value, not candidate.has_mean, candidate.id


class BestModels:
    """Holds the best `size` candidates, and those under way.

    The best few of each of the kinds that `kind_of` tells apart are held too, since unlike models
    make the best average. Which are held depends only on their scores, not on the order in which
    they finish. With a `journal`, their predictions are also saved in a folder beside it, as plain
    NumPy files.

    Attributes
    ----------
    outputs, models : dict
        By trial id and fold.
    """

    def __init__(
        self,
        size: int,
        journal: str | os.PathLike[str] | None,
        kind_of: Callable[[Candidate], Hashable],
    ) -> None:
        self.outputs: dict[tuple[int, int], FloatArray] = {}
        self.models: dict[tuple[int, int], LargeValue] = {}
        self._size, self._kind_of = size and max(size, LEAST_SIZE), kind_of
        self._folder = None if journal is None else Path(f"{os.fspath(journal)}.predictions")
        self._kinds: dict[Candidate, Hashable] = {}  # of the finished candidates

    def add(self, candidate: Candidate, k: int, fold: Fold, kept: FoldModel) -> None:
        """Hold a fold's model and predictions, and add to `fold` what the journal is to note."""
        self.outputs[candidate.id, k] = kept.output
        if kept.model is not None:
            self.models[candidate.id, k] = kept.model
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
        if candidate.share == 1 and candidate.folds:
            self._kinds[candidate] = self._kind_of(candidate)
        for leaving in set(before) - set(self.best()):
            self._drop(leaving)

    def best(self) -> list[Candidate]:
        """Return the candidates from which the ensemble is chosen, best first.

        Those raced out are among them, with the folds that they have.
        """
        return sorted(self.most_varied(len(self._kinds)), key=_rank)

    def most_varied(self, n: int) -> list[Candidate]:
        """Return `n` of them: the best of each kind first, then the second of each, and so on."""
        ranked = sorted((c for c in self._kinds if c.has_result and not c.too_slow), key=_rank)
        # A kind's best complete candidate comes first in it, since it has every row.
        heads = {self._kinds[each]: each for each in reversed(ranked) if each.has_mean}
        places, counts = {}, Counter(heads.keys())
        for each in ranked:
            is_head = each is heads.get(kind := self._kinds[each])
            places[each] = 0 if is_head else counts[kind]
            counts[kind] += not is_head
        few = _OF_EACH_KIND if self._size and len(counts) > 1 else 1
        wanted = [each for each in sorted(ranked, key=places.__getitem__) if places[each] < few]
        others = [each for each in ranked if places[each] >= few]
        wanted += others[: max(self._size - len(wanted), self._size // 4)]
        sizes = [len(each.folds) * each.model_bytes for each in wanted]
        return wanted[: max(2, int(np.count_nonzero(np.cumsum(sizes) <= MOST_BYTES)))][:n]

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
