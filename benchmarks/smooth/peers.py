"""Local solvers. Each takes a judge, a start, and whether to scale the variables to the box."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.smooth.judge import Judge
from benchmarks.smooth.model import Outputs
from skde._typing import FloatArray

Peer = Callable[[Judge, FloatArray, bool], None]

_PENALTY = 1e30  # in place of a failure


def restarted(peer: Peer, judge: Judge, start: FloatArray, seed: int, scaled: bool | None) -> None:
    """Run a peer from `start` and then from random points. None scales every second run."""
    rng, model = np.random.default_rng(seed), judge.model
    for count in range(judge.budget):
        peer(judge, start, bool(count % 2) if scaled is None else scaled)
        start = rng.uniform(model.low, model.high)


class _View:
    """A problem in a peer's variables. Asking again for a recent point's outputs is free."""

    def __init__(self, judge: Judge, start: FloatArray, scaled: bool) -> None:
        self._judge, low, high = judge, judge.model.low, judge.model.high
        self._origin: Any = low if scaled else 0.0
        self._unit: Any = high - low if scaled else 1.0
        self.low, self.high, self.start = (
            (x - self._origin) / self._unit for x in (low, high, start)
        )
        self.bounds = optimize.Bounds(self.low, self.high)
        self._recall = functools.lru_cache(100)(self._evaluate)
        # The first radius of the model-based peers, as DFO-LS chooses it.
        size = 1.0 if scaled else max(np.abs(start).max(), 1.0)
        self.radius = min(0.1 * size, 0.49 * (self.high - self.low).min())

    def _evaluate(self, key: bytes) -> Outputs:
        outputs = self._judge(self._origin + self._unit * np.frombuffer(key))
        return Outputs(*(np.nan_to_num(part, nan=_PENALTY).clip(-1e60, 1e60) for part in outputs))

    def __call__(self, z: FloatArray) -> Outputs:
        return self._recall(np.array(z, float).tobytes())

    def value(self, z: FloatArray, *_: Any) -> float:
        """Return the value, which for a fit is the sum of squares."""
        found = self(z).simulated
        return float(found[0] if self._judge.model.measured is None else found @ found)

    def slopes(self, function: Callable[[FloatArray], Any]) -> Callable[[FloatArray], Any]:
        """Return forward differences, with a spacing that suits the outputs' digits."""

        def differences(z: FloatArray) -> Any:
            size = np.abs(self._origin + self._unit * z)
            least = np.minimum(1e-3 * (self.high - self.low) * self._unit, 1.0)
            steps = (3e-3 if self._judge.digits else 1.5e-8) * np.maximum(size, least) / self._unit
            steps = np.where(z + steps <= self.high, steps, -steps)
            here = function(z)
            return np.array([function(z + step) - here for step in np.diag(steps)]).T / steps

        return differences


def least_squares(judge: Judge, start: FloatArray, scaled: bool) -> None:
    """SciPy's trust-region reflective method. Scaled, it follows the Jacobian's columns."""
    view = _View(judge, start, False)

    def residuals(z: FloatArray) -> FloatArray:
        return view(z).simulated

    optimize.least_squares(
        residuals, view.start, view.slopes(residuals), view.bounds, ftol=1e-10, xtol=1e-10,
        gtol=1e-12, x_scale="jac" if scaled else 1.0, max_nfev=judge.budget,
    )  # fmt: skip


def dfols(judge: Judge, start: FloatArray, scaled: bool) -> None:
    """DFO-LS."""
    import dfols

    view = _View(judge, start, scaled)
    try:
        dfols.solve(
            lambda z: view(z).simulated, view.start, bounds=(view.low, view.high),
            rhobeg=view.radius, rhoend=min(1e-8, 1e-4 * view.radius), maxfun=judge.budget + 1,
            do_logging=False, user_params={"model.abs_tol": 1e-30},
        )  # fmt: skip
    except (np.linalg.LinAlgError, ValueError):  # on outputs that overflow
        return


def bobyqa(judge: Judge, start: FloatArray, scaled: bool) -> None:
    """NLopt's BOBYQA. Unscaled, it chooses its own first steps from the start and the bounds."""
    import nlopt

    view, solver = _View(judge, start, scaled), nlopt.opt(nlopt.LN_BOBYQA, len(start))
    solver.set_min_objective(view.value)
    solver.set_lower_bounds(view.low)
    solver.set_upper_bounds(view.high)
    solver.set_xtol_rel(1e-9)
    solver.set_maxeval(judge.budget + 1)
    if scaled:
        solver.set_initial_step(view.radius)
    try:
        solver.optimize(view.start.clip(view.low, view.high))
    except (nlopt.RoundoffLimited, nlopt.runtime_error, nlopt.invalid_argument):
        return


def _constraints(view: _View, with_slopes: bool) -> list[dict[str, Any]]:
    functions = {"ineq": lambda z: -view(z).inequalities, "eq": lambda z: view(z).equalities}
    return [
        {"type": kind, "fun": function} | ({"jac": view.slopes(function)} if with_slopes else {})
        for kind, function in functions.items()
        if len(function(view.start))
    ]


def cobyqa(judge: Judge, start: FloatArray, scaled: bool) -> None:
    """SciPy's COBYQA."""
    view = _View(judge, start, scaled)
    options = {"initial_tr_radius": view.radius, "final_tr_radius": min(1e-8, 1e-4 * view.radius)}
    try:
        optimize.minimize(
            view.value, view.start, method="COBYQA", bounds=view.bounds,
            constraints=_constraints(view, False), options=options | {"maxfev": judge.budget + 1},
        )  # fmt: skip
    except (np.linalg.LinAlgError, ValueError):
        return


def slsqp(judge: Judge, start: FloatArray, scaled: bool) -> None:
    """SciPy's SLSQP. Scaled, its value is also divided by the first gradient's size."""
    view = _View(judge, start, scaled)
    slopes = view.slopes(view.value)
    size = float(np.abs(slopes(view.start)).max() or 1.0) if scaled else 1.0
    optimize.minimize(
        lambda z: view.value(z) / size, view.start, jac=lambda z: slopes(z) / size, method="SLSQP",
        bounds=view.bounds, constraints=_constraints(view, True),
        options={"ftol": 1e-12 / max(size, 1.0), "maxiter": judge.budget},
    )  # fmt: skip


def lbfgsb(judge: Judge, start: FloatArray, scaled: bool) -> None:
    """SciPy's L-BFGS-B."""
    view = _View(judge, start, scaled)
    optimize.minimize(
        view.value, view.start, jac=view.slopes(view.value), method="L-BFGS-B", bounds=view.bounds,
        options={"ftol": 1e-13, "gtol": 1e-10, "maxcor": 30},
    )  # fmt: skip


def random_search(judge: Judge, start: FloatArray, scaled: bool) -> None:
    """A control, which only evaluates its start."""
    judge(start)


PEERS: dict[str, Peer] = {
    "least_squares": least_squares,
    "DFO-LS": dfols,
    "BOBYQA": bobyqa,
    "COBYQA": cobyqa,
    "SLSQP": slsqp,
    "L-BFGS-B": lbfgsb,
    "random": random_search,
}
