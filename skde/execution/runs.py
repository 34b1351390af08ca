"""The two ways to use a backend: for an optimizer's run, and for a fixed list of calls."""

import contextlib
from collections.abc import Callable, Collection, Sequence
from typing import Any

from skde.execution.backends.local import SerialBackend
from skde.execution.direct import direct_calls
from skde.execution.dispatch import Dispatcher
from skde.execution.interrupts import InterruptGuard
from skde.execution.loop import Loop
from skde.execution.objective import ObjectiveEvaluator
from skde.execution.progress import Watch
from skde.execution.protocols import (
    AskTell,
    Evaluator,
    Store,
    Task,
)
from skde.execution.settings import RunSettings
from skde.execution.worker.call import WorkerCall


def run(
    optimizer: AskTell,
    evaluator: Evaluator,
    settings: RunSettings,
    *,
    window: int | Callable[[], int | None] | None = None,
    budget: int | None = None,
    store: Store | None = None,
    elsewhere: Collection[int] = (),
    top_up: int | None = 0,
    hold_interrupts: bool = True,
    warn_of_idling: bool = True,
) -> str | None:
    """Ask, evaluate and tell until the optimizer is done.

    Parameters
    ----------
    optimizer : AskTell
        Trials that it already has pending come first.
    evaluator : Evaluator
        Turns trials into tasks, and their outcomes into results.
    settings : RunSettings
    window : int, callable or None
        The algorithm's own sliding window, used when ``settings.max_pending`` is None.
        With neither, whole generations are asked. A callable returns the window as it now is.
    budget : int or None
        The progress bar's total.
    store : Store or None
        Is given each result on arrival, before the optimizer is.
    elsewhere : collection of int
        The pending trials that another process is evaluating.
    top_up : int or None
        How many trials to ask for beside the pending ones, if those are only the first part of a
        generation. None leaves the number to the optimizer.
    hold_interrupts : bool
        Whether Ctrl-C waits for an ask or a tell to end.
    warn_of_idling : bool
        Whether to say so if most workers have no work.

    Returns
    -------
    str or None
        Why the run stopped, if the optimizer wasn't done.
    """
    backend = settings.new_backend()
    with InterruptGuard(hold_interrupts) as guard, contextlib.ExitStack() as cleanup:
        watch = Watch(optimizer, settings, budget)
        cleanup.callback(watch.close)
        own = window if callable(window) else lambda: window
        in_generations = not settings.asynchronous and (settings.max_pending or own()) is None
        plain = type(evaluator) is ObjectiveEvaluator and not evaluator.keywords
        if in_generations and plain and type(backend) is SerialBackend and not optimizer.pending_:
            assert isinstance(evaluator, ObjectiveEvaluator)
            if (calls := direct_calls(evaluator, guard, watch, store)) is not None:
                return calls.run(optimizer)
        if optimizer.done and not optimizer.pending_:
            return None
        cleanup.callback(backend.stop)
        n_jobs, timeout = settings.backend_jobs, settings.eval_timeout
        guard.interruptibly(
            backend.start, WorkerCall(evaluator.function), n_jobs=n_jobs, timeout=timeout
        )
        loop = Loop(optimizer, evaluator, backend, guard, watch, store, settings, own)
        return loop.run(elsewhere, top_up, warn_of_idling)


def run_all(
    function: Callable[[Any], Any], payloads: Sequence[Any], settings: RunSettings
) -> list[Any]:
    """Return ``function(payload)`` for each payload, in order.

    A call whose worker dies is retried. An error, a timeout or a last death is raised.
    """
    if not payloads:
        return []
    results: dict[int, Any] = {}
    backend = settings.new_backend()
    with InterruptGuard(active=False) as guard, contextlib.ExitStack() as cleanup:
        cleanup.callback(backend.stop)
        call = WorkerCall(function)
        backend.start(call, n_jobs=settings.backend_jobs, timeout=settings.eval_timeout)
        tasks = Dispatcher(backend, guard)
        tasks.add([Task((k,), payload) for k, payload in enumerate(payloads)])
        while len(results) < len(payloads):
            tasks.launch()
            if ended := tasks.wait():
                task, outcome = ended
                if outcome.status != "complete":
                    raise outcome.value
                results[task.trial_ids[0]] = outcome.value
    return [results[k] for k in range(len(payloads))]
