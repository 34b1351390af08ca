"""Reports folds to the callbacks of scikit-learn 1.9 and later, always from the driver."""

import itertools
from typing import Any

from skde.model_selection._sklearn import ROUTES_TO_CALLBACKS, BaseSearchCV, has_callbacks
from skde.model_selection.folds.fitting import FoldTask


class FoldCallbacks:
    """The "search" task of the callbacks' tree, with a subtask for each fit.

    With `inline`, fits run on the driver, and callbacks follow them into the estimator. A fit in a
    worker is reported when its result comes home. `hooks` has the metadata for each hook.
    """

    def __init__(
        self,
        search: BaseSearchCV,
        root: Any,
        hooks: dict[str, Any],
        n_fits: int | None,
        inline: bool,
    ) -> None:
        self._search = search
        self._wanted = has_callbacks(search)
        self._inline = inline
        self._metadata = {"callback_params": hooks} if ROUTES_TO_CALLBACKS else {}
        self._ids = itertools.count()
        self.context = root.subcontext(
            task_name="search", max_subtasks=n_fits, sequential_subtasks=False
        )

    def keywords(self) -> dict[str, Any]:
        """Return what scikit-learn needs to report a fit by itself."""
        if not (self._wanted and self._inline):
            return {}
        return {"caller": self._search, "callback_ctx": self._subtask(), **self._metadata}

    def finish(self, task: FoldTask) -> None:
        """Report a fit, unless scikit-learn has."""
        if self._wanted and not task.extra:
            subtask = self._subtask()
            subtask.call_on_fit_task_begin(estimator=self._search)
            subtask.call_on_fit_task_end(estimator=self._search)

    def _subtask(self) -> Any:
        name = "candidate-split-evaluation"
        return self.context.subcontext(task_name=name, task_id=next(self._ids))
