"""What a worker process runs. This module travels by value."""

import contextlib
import os
import pickle
import sys
from typing import Any

import cloudpickle
import joblib

from skde.execution.worker.call import dumps, pack_error
from skde.execution.worker.serialize import unpack

STARTED = b""


def serve(connection: Any) -> None:
    """Receive a function, then call it on each payload until the driver hangs up."""
    if hasattr(os, "setsid"):
        # A group of its own can be killed with all that it started, and gets no Ctrl-C.
        os.setsid()
    # As in joblib's own workers, nested parallelism uses threads, not yet more processes.
    with contextlib.suppress(EOFError, ConnectionError), joblib.parallel_config("threading"):
        head, path, spans = connection.recv()
        fd = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)) if spans else -1
        function = None
        while True:
            message = connection.recv_bytes()
            try:
                if function is None:
                    function = unpack(head, fd, spans)
                payload = pickle.loads(message)
                connection.send_bytes(STARTED)
                reply = dumps((True, function(payload)))
            except Exception as error:
                reply = dumps((False, pack_error(error)))
            if spans:
                function = None  # drops whatever the call wrote to the shared arrays
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            connection.send_bytes(reply)


cloudpickle.register_pickle_by_value(sys.modules[__name__])
