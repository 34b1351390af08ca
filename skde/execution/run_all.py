"""Makes a fixed list of calls on a run's backend, with no optimizer."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from skde.execution.dispatch import Dispatcher
from skde.execution.interrupts import InterruptGuard
from skde.execution.protocols import Task
from skde.execution.settings import RunSettings
from skde.execution.worker.call import WorkerCall


def run_all(
    function: Callable[[Any], Any], payloads: Sequence[Any], settings: RunSettings
) -> list[Any]:
    """Return ``function(payload)`` for each payload, in order.

    A call whose worker dies is retried. An error, a timeout or a last death is raised.
    """
    if not payloads:
        return []
    results = {}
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
