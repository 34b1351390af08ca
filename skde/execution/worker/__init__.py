"""The code that runs in a worker.

These modules are pickled by value, and import nothing from the rest of skde. So a worker starts
without the second that importing scikit-learn takes, and a cluster's nodes need only the
objective's packages.
"""

import sys

import cloudpickle

cloudpickle.register_pickle_by_value(sys.modules[__name__])
