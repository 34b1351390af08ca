"""A population of unit vectors, in which a donor spells out the weight of each member."""

import numpy as np


def on_unit_vectors(algorithm, size, **arguments):
    """Start `algorithm` with member k at the k-th unit vector, and of value k."""
    optimizer = algorithm(
        [(0, 1)] * size, init=np.eye(size), boundary=None, random_state=0, **arguments
    )
    optimizer.tell_batch(optimizer.ask_batch(), np.arange(size))
    return optimizer


def untold_trials(optimizer, n_generations):
    """Return trials by generation, target and coordinate. Nothing is learned from them."""
    return np.array([optimizer.ask_batch().params for _ in range(n_generations)])


def learned(optimizer):
    """Return what is in force now, which `history_` shows beside the next result."""
    optimizer.tell(optimizer.ask(), None)
    return {name: column[-1] for name, column in optimizer.history_.items()}
