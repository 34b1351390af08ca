"""The Ray task that makes one call, or a group of quick ones."""

import contextlib
import functools
import os
import sys
import time
import types
from collections.abc import Sequence
from typing import Any

import ray

from skde.execution.worker.call import pack_error
from skde.execution.worker.hosted import HostedFunction, Reply
from skde.execution.worker.serialize import join, split
from skde_ray.worker.guard import Guard
from skde_ray.worker.object_store import private_view
from skde_ray.worker.threads import limit_threads, threads_for_joblib

Message = tuple[bytes, list[Any]]  # a pickle, and the objects in it that Ray serializes itself
Loan = tuple[int, list[str] | None]  # the threads and the GPUs that the run's caller lends

_GROUP_SECONDS = 0.05  # after which the rest of a group goes back, for other workers to share


def evaluate(
    run: dict[str, Any], messages: Sequence[Message], notice: Any, loan: Loan | None
) -> tuple[bytes, list[Any]]:
    """Return the pickled replies, and apart from them the large values that they hold.

    `notice` is None, or an actor to tell when the evaluation starts and this task's number.
    """
    state = _worker_state()
    lent_threads, gpus = loan or (None, None)
    if gpus is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(gpus)
    limit_threads(lent_threads or run["n_threads"], state.limits, is_lent=loan is not None)
    if state.token != run["token"]:  # only the latest run's function is kept
        state.token, state.function = run["token"], HostedFunction(run["pickled"], run["left_out"])
    buffers = functools.partial(private_view, run["buffers"])
    replies: list[Reply] = []
    with state.guard.watching(orphans_too=run["is_timed"]), contextlib.ExitStack() as started:

        def on_start() -> None:
            if not replies:
                started.enter_context(threads_for_joblib())
                if notice is not None:
                    notice[0].add.remote(notice[1], ray.get_runtime_context().get_node_id())

        began = time.monotonic()
        for pickled, left_out in messages:
            payload = functools.partial(join, pickled, left_out.__getitem__)
            replies.append(state.function.answer(payload, buffers, on_start))
            if time.monotonic() - began > _GROUP_SECONDS:
                break
    try:
        pickled, large = split(replies, lambda kind: hasattr(kind, "stays_in_worker"))
        return pickled, [split(value.fetch(), lambda kind: False)[0] for value in large]
    except Exception as error:
        return split([(False, pack_error(error), False)], lambda kind: False)


def _worker_state() -> Any:
    """Return what lasts from task to task. Each driver's copy of this code has its own globals."""
    name = "_skde_worker_state"
    if name not in sys.modules:
        state = types.ModuleType(name)
        vars(state).update(token=None, function=None, limits={}, guard=Guard())
        sys.modules[name] = state
    return sys.modules[name]
