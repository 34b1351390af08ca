"""What skde exports to Ray. Workers never forget a function, so each is exported only once."""

from typing import Any

import ray

from skde_ray.worker.cluster_facts import asks_for_token, is_launching
from skde_ray.worker.starts import StartNotices
from skde_ray.worker.task import evaluate

# The run loop does the retrying, so that every backend behaves alike.
EVALUATE: Any = ray.remote(num_returns=2, max_retries=0, max_calls=0)(evaluate)
# A new worker for each task: GPU frameworks keep their memory, and the GPU that they first saw.
EVALUATE_ONCE: Any = ray.remote(num_returns=2, max_retries=0, max_calls=1)(evaluate)
PING: Any = ray.remote(num_cpus=0, max_retries=0)(lambda: None)
ASKS_FOR_TOKEN: Any = ray.remote(num_cpus=0, max_retries=0)(asks_for_token)
IS_LAUNCHING: Any = ray.remote(num_cpus=0, max_retries=0)(is_launching)
START_NOTICES: Any = ray.remote(num_cpus=0)(StartNotices)
