"""Worker processes on this machine, each of which can be killed without harming the others."""

import contextlib
import math
import os
import pickle
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

from skde.execution.backends.base import Backend, count_workers
from skde.execution.backends.spare_workers import SPARE_WORKERS, Surroundings
from skde.execution.backends.worker_process import GRACE, SharedFunction, WorkerProcess, dismiss
from skde.execution.worker.call import dumps
from skde.execution.worker.hosted import ReplyReader
from skde.execution.worker.serialize import pack, write_buffers


class ProcessBackend(Backend):
    """Takes on workers as they are needed. A thread of the driver waits on each running call."""

    can_kill = True

    def start(
        self, function: Callable[[Any], Any], *, n_jobs: int | None, timeout: float | None
    ) -> None:
        self._cleanup = contextlib.ExitStack()
        self._n_workers = count_workers(n_jobs)
        self._timeout = timeout or math.inf
        self._surroundings = Surroundings.now(self._n_workers)
        self._replies = ReplyReader()
        self._lock = threading.Lock()
        self._stopped = False
        self._busy: set[WorkerProcess] = set()
        self._idle: list[WorkerProcess] = []

        pickled, buffers, left_out = pack(function)
        file, spans = None, []
        if buffers:
            # The file has no name, so it is gone with its last user, however that ends.
            folder = os.environ.get("JOBLIB_TEMP_FOLDER")
            file = self._cleanup.enter_context(tempfile.TemporaryFile(prefix="skde-", dir=folder))  # noqa: SIM115
            spans = write_buffers(file, buffers)
        self._function = SharedFunction(pickled, left_out, file, spans)
        self._threads = ThreadPoolExecutor(self._n_workers, thread_name_prefix="skde")
        self._cleanup.callback(self._release_workers)

    @property
    def n_workers(self) -> int:
        return self._n_workers

    def submit(self, payload: Any) -> Future[Any]:
        return self._threads.submit(self._call, dumps(payload))

    def stop(self) -> None:
        if hasattr(self, "_cleanup"):
            self._cleanup.close()

    def _call(self, message: bytes) -> Any:
        worker = self._take_worker()
        with self._closing_on_failure(worker):
            reply = worker.call(message, self._timeout)
        with self._lock:
            self._busy.remove(worker)
            self._idle.append(worker)
        return self._replies.read(pickle.loads(reply), "process")

    def _take_worker(self) -> WorkerProcess:
        with self._lock:
            if self._idle and not self._stopped:
                worker = self._idle.pop()
                self._busy.add(worker)
                return worker
        while not self._stopped and (spare := SPARE_WORKERS.take(self._surroundings)):
            # It may have ended since, or find that a module has been edited.
            with contextlib.suppress(BrokenExecutor):
                return self._enrol(spare)
        where = self._surroundings
        return self._enrol(WorkerProcess(where.environment, where.start_method))

    def _enrol(self, worker: WorkerProcess) -> WorkerProcess:
        with self._closing_on_failure(worker):
            with self._lock:
                if self._stopped:
                    raise BrokenExecutor("the run has ended")
                self._busy.add(worker)
            worker.begin_run(self._function)
        return worker

    @contextlib.contextmanager
    def _closing_on_failure(self, worker: WorkerProcess) -> Iterator[None]:
        try:
            yield
        except BaseException:
            worker.close()
            with self._lock:
                self._busy.discard(worker)
            raise

    def _release_workers(self) -> None:
        with self._lock:
            self._stopped = True
            for worker in self._busy:
                worker.kill()
        reusable = []
        try:
            self._threads.shutdown(cancel_futures=True)
            for worker in self._idle:
                worker.end_run()
            deadline = time.monotonic() + GRACE
            reusable = [worker for worker in self._idle if worker.is_reusable(deadline)]
            SPARE_WORKERS.keep(reusable, self._surroundings)
        finally:
            dismiss([worker for worker in self._idle if worker not in reusable])
