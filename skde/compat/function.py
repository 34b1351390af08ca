"""The function `differential_evolution`, which checks its arguments and runs the search."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from skde.compat.adapter import OptimizerAdapter
from skde.compat.arguments import Evaluation, random_source, warn_overridden
from skde.compat.constraints import SciPyConstraints
from skde.compat.evolution import SciPyEvolution
from skde.compat.immediate import ImmediateEvolution
from skde.compat.objective import never_masked
from skde.compat.polish import can_polish, improve, polisher
from skde.compat.population import ScipyPopulation
from skde.compat.result import Report
from skde.compat.strategies import CallableStrategy, NamedStrategy
from skde.compat.unit_cube import UnitCube
from skde.core import Optimizer
from skde.core.config import draw_seed
from skde.execution import run


def differential_evolution(
    func: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    strategy: str | Callable[..., Any] = "best1bin",
    maxiter: int | None = 1000,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: Any = (0.5, 1),
    recombination: float = 0.7,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: bool | Callable[..., Any] = True,
    init: Any = "latinhypercube",
    atol: float = 0,
    updating: str = "immediate",
    workers: int | Callable[..., Any] = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
    optimizer: str | Optimizer | None = None,
    backend: Any = None,
) -> OptimizeResult:
    """Minimize `func` within `bounds`, in place of `scipy.optimize.differential_evolution`.

    Every argument but `optimizer` and `backend` is SciPy's, with SciPy's meaning. Below, N is the
    number of coordinates and S the number of members.

    Parameters
    ----------
    func : callable
        ``func(x, *args)`` returns a number. NaN and a masked value count as infinity.
    bounds : sequence of (min, max), or Bounds
        Finite limits for each coordinate.
    args : tuple
        Further arguments of `func`.
    strategy : str or callable
        "best1", "best2", "rand1", "rand2", "randtobest1" or "currenttobest1", followed by "bin"
        or "exp". Or ``strategy(candidate, population, rng=None)``, which returns the trial for
        row `candidate`; row 0 is the best.
    maxiter : int
        How many iterations of S trials may follow the first members.
    popsize : int
        S is this times the number of coordinates that are not fixed, and at least 5.
    tol, atol : float
        Stop once the members' values have ``std <= atol + tol * abs(mean)``.
    mutation : float or (min, max)
        F, in [0, 2). A pair draws it anew for each iteration.
    recombination : float
        CR, in [0, 1].
    rng, seed : int, Generator or RandomState, optional
        The seed, under its new or its old name. With neither, NumPy's global state is drawn on.
    callback : callable, optional
        ``callback(intermediate_result)``, with that very name, or ``callback(x, convergence)``.
        It is called after each iteration, and stops them by a true value or `StopIteration`.
    disp : bool
        Print the best value after each iteration.
    polish : bool or callable
        Finish with L-BFGS-B, or with trust-constr under constraints. A callable is used instead,
        as ``polish(func, x, bounds=..., constraints=...)``, and returns an `OptimizeResult`.
    init : {"latinhypercube", "sobol", "halton", "random"}, or array of shape (S, N)
        The first members. "sobol" rounds S up to a power of 2; an array is clipped to the bounds.
    updating : {"immediate", "deferred"}
        Whether a winning trial is bred from at once, or from the next iteration on. `workers`,
        `backend` and `vectorized` need "deferred", and switch to it with a warning.
    workers : int or callable
        A number of processes, -1 for all cores, or a map called as ``workers(func, points)``.
    constraints : NonlinearConstraint, LinearConstraint or Bounds, or a collection of them
        During the search, `func` is called only where they are met.
    x0 : array of shape (N,), optional
        Takes the place of the first member.
    integrality : array of N booleans, optional
        Which coordinates are whole numbers.
    vectorized : bool
        Whether `func` and the constraints take ``(N, S)`` arrays, with a point in each column.
    optimizer : str or Optimizer, optional
        A name in `OPTIMIZERS`, "auto" or an instance. It takes the place of `strategy`,
        `mutation`, `recombination` and `updating`.
    backend : {"serial", "threads", "processes", "ray"}, Backend or Executor, optional
        Where `func` runs: on all of its workers, unless `workers` is above 1.

    Returns
    -------
    OptimizeResult
        With ``x``, ``fun``, ``success``, ``message``, ``nit``, ``nfev``, ``population`` and
        ``population_energies``; ``jac`` if the polish helped; and under constraints ``constr``,
        ``constr_violation`` and ``maxcv``.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from skde import differential_evolution
    >>> result = differential_evolution(rosen, [(0, 2)] * 3, rng=0)
    >>> result.success, result.x.round(6).tolist()
    (True, [1.0, 1.0, 1.0])
    """
    updates = updating if optimizer is None else None
    evaluation = Evaluation(func, args, updates, workers, vectorized, backend)
    cube = UnitCube(bounds, integrality)
    source = random_source(rng, seed)
    generator = np.random.default_rng(draw_seed(source))
    start = cube.start(init, popsize, x0, generator)
    limits = SciPyConstraints(constraints, cube.points(start[:1])[0], evaluation.vectorized)
    report = Report(cube, limits, maxiter, tol, atol, callback, disp)

    if optimizer is not None:
        if (strategy, np.ravel(mutation).tolist(), recombination) != ("best1bin", [0.5, 1], 0.7):
            warn_overridden("optimizer", "strategy, mutation and recombination", 3)
        adapter = OptimizerAdapter(optimizer, start, (report.maxiter + 1) * len(start), generator)
        evolution = SciPyEvolution(adapter, report, len(start), evaluation.vectorized)
    elif callable(strategy):
        custom = CallableStrategy(strategy, cube, source)
        evolution = _with_strategy(custom, start, report, evaluation)
    else:
        named = NamedStrategy(strategy, mutation, recombination, cube, len(start), generator)
        evolution = _with_strategy(named, start, report, evaluation)
    # Ctrl-C can't wait for ask to return: that takes many iterations if no trial is feasible.
    # The warning of idle workers would name arguments that this call lacks.
    run(
        evolution,
        evaluation.evaluator,
        evaluation.settings,
        hold_interrupts=False,
        warn_of_idling=False,
    )

    result = report.result(*evolution.breeder.members(), evolution.message, evolution.success)
    if callable(polish) and can_polish(result, cube):
        improve(result, polish, never_masked(func), cube, constraints, limits.violations)
    elif polish and can_polish(result, cube):
        search = polisher(bool(limits.listed), disp)
        improve(result, search, evaluation.at, cube, limits.listed, limits.violations)
    return report.conclude(result, evolution.success)


def _with_strategy(
    strategy: NamedStrategy | CallableStrategy,
    start: np.ndarray,
    report: Report,
    evaluation: Evaluation,
) -> SciPyEvolution:
    n_components = report.constraints.size
    breeder = ScipyPopulation(strategy, start, n_components, evaluation.immediate)
    if evaluation.immediate and isinstance(strategy, NamedStrategy) and not n_components:
        return ImmediateEvolution(breeder, strategy, report)
    return SciPyEvolution(breeder, report, len(start), evaluation.vectorized)
