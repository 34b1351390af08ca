"""One of skde's optimizers, in the place of SciPy's strategies."""

from typing import Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray
from skde.optimizers.minimize import make_optimizer

# The arguments of an optimizer that SciPy's call has no place for, with the values that pass.
_NOT_SERVED: dict[str, tuple[Any, ...]] = {
    "maximize": (False,),
    "journal": (None,),
    "constraints": (None,),
    "n_objectives": (1, None),
    "noisy": (False,),
    "fidelity": (None,),
}


class OptimizerAdapter:
    """A `Breeder` that asks and tells an `Optimizer`, which searches the unit cube."""

    def __init__(
        self, optimizer: Any, start: FloatArray, budget: int, rng: np.random.Generator
    ) -> None:
        cube = [(0.0, 1.0)] * start.shape[1]
        seed = int(rng.integers(2**48))
        made = make_optimizer(cube, optimizer, max_evals=budget, init=start, random_state=seed)
        for name, unset in _NOT_SERVED.items():
            if (value := getattr(made, name, unset[0])) not in unset:
                allowed = f"{unset[0]} in differential_evolution (skde.minimize takes it)"
                raise ValueError(refusal(f"optimizer.{name}", value, allowed))
        # Beyond the cube every point is clipped to the bounds, so the objective would be flat.
        self._optimizer = made.set_params(boundary=made.boundary or "clip")
        self._population = made.__skde_session__().run.population

    @property
    def stop_reason(self) -> str | None:
        reason = self._optimizer.stop_reason_
        return None if reason == "max_evals" else reason

    def propose(self, n_tried: int) -> FloatArray:
        self._batch = self._optimizer.ask_batch()
        return self._batch.params

    def learn(self, values: FloatArray, violations: FloatArray) -> None:
        total = violations.sum(axis=1)
        # An infeasible trial has no value, but an infinite one would rank it with the failures.
        self._optimizer.tell_batch(self._batch, np.where(total > 0, 0.0, values), total)

    def members(self) -> tuple[FloatArray, FloatArray]:
        population = self._population
        best_x, best_fitness = population.best_so_far
        rows = population.order()[: max(population.n_filled, 1)]
        x, (values, violations) = population.x[rows], population.fitness[:, rows]
        if best_x is not None:  # after a restart, the best point may be no member
            x[0], (values[0], violations[0]) = best_x, best_fitness
        return x, np.where(violations > 0, np.inf, values)
