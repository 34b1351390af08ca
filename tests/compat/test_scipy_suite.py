"""SciPy's own tests of `differential_evolution`, loaded from the installed package."""

import importlib.util
import inspect
import re

import pytest

import skde

# These read or call the insides of SciPy's solver class, or pass it `maxfun`, which the public
# function lacks. test_arguments.py and test_search.py cover the public behaviour among them.
PRIVATE = """
    _currenttobest1 _ensure_constraint _mutate1 _mutate2 _randtobest1 _scale_parameters
    _strategy_resolves _unscale_parameters accept_trial best_solution_retrieval
    calculate_population_energies can_init_with_dithering constraint_population_feasibilities
    constraint_violation_fn constraint_wrapper constraint_wrapper_violation converged convergence
    deferred_updating equal_bounds immediate_updating impossible_constraint integrality_limits
    invalid_mutation_values_arent_accepted iteration matrix_linear_constraint maxfun_stops_solve
    maxiter_none_GH5731 parallel parallel_processes parallel_threads population_initiation
    quadratic reference_cycles select_samples strategy_fn
""".split()  # noqa: SIM905

# These pass on the luck of their seeds: under other seeds SciPy fails them too, as
# `python -m benchmarks.scipy_call --streams` shows.
STREAM = {
    "L1": "a loose tol, then bounds on the polished point that are near its accuracy",
    "L4": "needs trust-constr to converge from wherever a loose tol stops",
    "integrality": "needs two runs with the default tol to stop on the same integer",
}


class Solver:
    """Stands in for SciPy's private class, in tests that only build it and call `solve`."""

    def __init__(self, *args, **kwargs):
        self.solve = lambda: skde.differential_evolution(*args, **kwargs)


def load_suite():
    spec = importlib.util.find_spec("scipy.optimize.tests.test__differential_evolution")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.differential_evolution = skde.differential_evolution
    module.DifferentialEvolutionSolver = Solver
    del module._ConstraintWrapper
    return module.TestDifferentialEvolutionSolver


SUITE = load_suite()
NAMES = [name.removeprefix("test_") for name in vars(SUITE) if name.startswith("test_")]


@pytest.mark.parametrize("name", [name for name in NAMES if name not in (*PRIVATE, *STREAM)])
def test_scipy_passes_ours(name, global_seed):
    case = SUITE()
    case.setup_method()
    try:
        getattr(case, f"test_{name}")()
    finally:
        case.teardown_method()


def test_those_left_out_as_private_do_use_private_classes():
    for name in set(PRIVATE) & set(NAMES):
        source = inspect.getsource(getattr(SUITE, f"test_{name}"))
        assert re.search("DifferentialEvolutionSolver|dummy_solver|_ConstraintWrapper", source)
