"""Minimize a costly objective on Ray: fit a predator-prey model to observations.

    python examples/ray_objective.py

It joins the cluster that ``ray start`` or ``RAY_ADDRESS`` points to, or starts Ray on this machine.
"""

import numpy as np
from scipy.integrate import solve_ivp

import skde

TIMES = np.linspace(0, 6, 30)
TRUE_RATES = {"birth": 1.1, "predation": 0.4, "death": 0.9}


def simulate(rates: dict[str, float]) -> np.ndarray:
    """Return the numbers of prey and predators over time."""

    def change(_: float, animals: np.ndarray) -> list[float]:
        prey, predators = animals
        eaten = rates["predation"] * prey * predators
        return [rates["birth"] * prey - eaten, 0.5 * eaten - rates["death"] * predators]

    return solve_ivp(change, (0, TIMES[-1]), [8, 2], t_eval=TIMES, rtol=1e-10).y


def main() -> None:
    observed = simulate(TRUE_RATES)
    optimizer = skde.minimize(
        lambda rates: np.mean((simulate(rates) - observed) ** 2),
        {name: skde.Real(0.1, 3, log=True) for name in TRUE_RATES},
        max_evals=150,
        backend="ray",
        asynchronous=True,  # no worker waits for a slower one
        eval_timeout=60,  # a simulation that hangs is killed, and counts as failed
        verbose=1,
    )
    print(f"Mean squared error after {optimizer.n_evals_} simulations: {optimizer.best_value_:.2g}")
    for name, rate in optimizer.best_params_.items():
        print(f"{name}: {rate:.2f} (true value {TRUE_RATES[name]})")


if __name__ == "__main__":
    main()
