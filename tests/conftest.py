import os
import random
import secrets
import signal

import pytest
from hypothesis import HealthCheck, settings

# The suite runs on two workers, and most tests start processes of their own.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

os.environ["MPLBACKEND"] = "agg"

# A shell starts its background jobs with Ctrl-C ignored, and the tests of Ctrl-C would then hang.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def repeatable_seeds(request, monkeypatch):
    """Give a test's unseeded runs the same seeds each time. A forked child draws its own."""
    seeds, pid, fresh = random.Random(request.node.originalname), os.getpid(), secrets.randbits
    monkeypatch.setattr(
        secrets, "randbits", lambda k: seeds.getrandbits(k) if os.getpid() == pid else fresh(k)
    )
