"""Reading an algorithm's choices off the trials that it hands out."""

import numpy as np


def started(algorithm, size, seed=0, **settings):
    """Return an optimizer whose member k is the k-th unit vector, and has the value k + 1.

    A donor's coordinates are then the weights that it gives to the members.
    """
    optimizer = algorithm(
        [(-9, 9)] * size, init=np.eye(size), max_evals=10**6, random_state=seed, **settings
    )
    optimizer.tell_batch(optimizer.ask_batch(), np.arange(size) + 1.0)
    return optimizer


def losing(optimizer, generations=1):
    """Tell some batches that they all lost, and return their trials."""
    trials = []
    for _ in range(generations):
        batch = optimizer.ask_batch()
        optimizer.tell_batch(batch, np.full(len(batch), 1e9))
        trials.append(batch.params)
    return np.array(trials)


def learning_rates(algorithm, name, mean, **settings):
    """Over many seeds, return how far the mean F or CR moves towards `mean` of the winners'."""
    rates = []
    for seed in range(100):
        optimizer = started(algorithm, 10, seed, **settings)
        before = optimizer._learned()[f"mean_{name}"]
        batch = optimizer.ask_batch()
        drawn = optimizer.__skde_session__().run.pending.by_id()[batch.ids[0]][0].note(name)
        won = np.arange(10) < 3
        optimizer.tell_batch(batch, np.where(won, 0.0, 1e9))
        after = optimizer._learned()[f"mean_{name}"]
        rates.append((after - before) / (mean(drawn[won]) - before))
    return min(rates), max(rates)


def lehmer(values):
    return np.sum(values**2) / np.sum(values)


def power(values):
    return np.mean(values**1.5) ** (1 / 1.5)
