"""The code that runs on the cluster. It is pickled by value, so a node need not have skde."""

import sys

import cloudpickle
import ray.cloudpickle

import skde.execution.worker

cloudpickle.register_pickle_by_value(sys.modules[__name__])
ray.cloudpickle.register_pickle_by_value(sys.modules[__name__])
ray.cloudpickle.register_pickle_by_value(skde.execution.worker)
