"""The arguments that say how to evaluate, and where random numbers come from."""

import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from sklearn.utils import check_random_state

from skde._checks import check_choice, refusal
from skde._typing import FloatArray
from skde.compat.objective import columnwise, mapped, pointwise
from skde.execution import ObjectiveEvaluator, RunSettings

Random: TypeAlias = np.random.Generator | np.random.RandomState


def random_source(rng: Any, seed: Any) -> Random:
    """Return the kind of generator that SciPy would, since a callable strategy is handed it."""
    if rng is not None and seed is not None:
        raise TypeError(f"Give rng or its older name seed, not both: got {rng=} and {seed=}.")
    name, value = ("seed", seed) if rng is None else ("rng", rng)
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return value
    try:
        legacy = name == "seed" or value is np.random
        return check_random_state(value) if legacy else np.random.default_rng(value)
    except (TypeError, ValueError) as error:
        allowed = "None, an integer >= 0, or a NumPy Generator or RandomState"
        raise type(error)(refusal(name, value, allowed)) from None


class Evaluation:
    """Settles `updating`, `workers`, `vectorized` and `backend`, which override one another.

    Attributes
    ----------
    immediate : bool
        Whether each result is used before the next trial is bred.
    vectorized : bool
        Whether `func` and the constraints take points as columns.
    """

    def __init__(
        self,
        func: Callable[..., Any],
        args: Any,
        updating: str | None,
        workers: Any,
        vectorized: Any,
        backend: Any,
    ) -> None:
        if not callable(func):
            raise TypeError(refusal("func", func, "a callable"))
        if args is not None and not np.iterable(args):
            raise TypeError(refusal("args", args, f"a tuple, such as ({args!r},)"))
        args = () if args is None else tuple(args)
        self.settings = _settings(workers, backend)
        self.immediate, self.vectorized = _overridden(updating, workers, bool(vectorized), backend)
        function: Callable[[FloatArray], Any]
        if callable(workers):
            function = mapped(func, args, workers)
        else:
            function = (columnwise if self.vectorized else pointwise)(func, args)
        batched = callable(workers) or self.vectorized
        self.evaluator = ObjectiveEvaluator(function, vectorized=batched)

    def at(self, x: FloatArray) -> float:
        """Evaluate one point from this process."""
        function = self.evaluator.function
        return function(x[None])[0] if self.evaluator.vectorized else function(x)


def _settings(workers: Any, backend: Any) -> RunSettings:
    if callable(workers):
        if backend is not None:
            raise ValueError(refusal("workers", workers, "a number when backend is given"))
        return RunSettings(backend="serial")
    if not isinstance(workers, Integral) or not (int(workers) >= 1 or workers == -1):
        allowed = "a number of workers, -1 for all cores, or a map-like callable"
        raise ValueError(refusal("workers", workers, allowed))
    if workers == 1:
        return RunSettings(backend="serial" if backend is None else backend)
    return RunSettings(backend=backend, n_jobs=int(workers))


def _overridden(
    updating: str | None, workers: Any, vectorized: bool, backend: Any
) -> tuple[bool, bool]:
    """Return whether updating is immediate and `func` vectorized, and warn of any override."""
    if updating is not None:
        check_choice("updating", updating, ("immediate", "deferred"))
    if vectorized and workers != 1 and backend is None:
        warn_overridden("workers", "vectorized=True, so func is given one point at a time", 5)
        vectorized = False
    batching = {
        "workers": workers != 1,
        "backend": backend not in (None, "serial"),
        "vectorized": vectorized,
    }
    if updating == "immediate" and any(batching.values()):
        cause = next(name for name, applies in batching.items() if applies)
        warn_overridden(cause, "updating='immediate'. Pass updating='deferred' to agree", 5)
        return False, vectorized
    return updating == "immediate", vectorized


def warn_overridden(keyword: str, what: str, stacklevel: int) -> None:
    """Warn, with the opening words that programs written for SciPy filter by."""
    message = f"differential_evolution: the {keyword!r} keyword overrides {what}."
    warnings.warn(message, UserWarning, stacklevel=stacklevel)
