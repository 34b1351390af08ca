"""The progress bar."""

import contextlib
import math
import warnings

from skde.execution.protocols import AskTell


class Progress:
    """A tqdm bar, in a terminal or a notebook, with the best value so far."""

    def __init__(self, optimizer: AskTell, budget: int | None) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a notebook without widgets still gets a text bar
            from tqdm.auto import tqdm

        self._optimizer = optimizer
        self._best = math.nan
        # n_evals_ counts results, so a resumed run's bar starts where the last one ended.
        self._bar = tqdm(total=budget, initial=optimizer.n_evals_, unit="eval", dynamic_ncols=True)
        self.advance(0)

    def advance(self, n: int) -> None:
        """Count `n` more results."""
        # There is no best until an evaluation succeeds.
        with contextlib.suppress(AttributeError, RuntimeError, ValueError):
            best = self._optimizer.best_value_
            if best != self._best and not math.isnan(best):
                self._best = best
                self._bar.set_postfix_str(f"best={best:.6g}", refresh=False)
        self._bar.update(n)

    def close(self) -> None:
        self._bar.close()
