"""Kernels give the same results as Python and compiled, and no fault of the cache ends a run."""

import copy
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import Bounds, rosen

import skde
from skde.operators import compiler, jit, trial_arrays, trials
from skde.operators.interpreter import NeedsCompiler

MIXED = {
    "a": skde.Real(-1, 1),
    "n": skde.Integer(0, 50),
    "c": ["x", "y", "z"],
    "b": skde.Real(1e-3, 1, log=True),
    "d": [True, False],
}


def state(value):
    """Return what must be equal: types, and bits except those of a NaN."""
    if isinstance(value, tuple | list):
        return [state(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, np.where(value == value, value, 7).tobytes()
    return repr(value)


def search(name, space, boundary):
    """Return every point of a search in which some evaluations fail and some tie."""
    seen = []

    def objective(params):
        seen.append(repr(params if space is MIXED else params.tolist()))
        a, b = (params["a"], params["b"] * params["n"]) if space is MIXED else params[:2]
        return math.nan if len(seen) % 17 == 0 else max((a - 0.9) ** 2 + abs(b), 0.01)

    budget = 20 if name == "screened" else 150
    arguments = {"pop_size": 10, "boundary": boundary, "max_evals": budget, "random_state": 0}
    skde.OPTIMIZERS[name](space, **arguments).fit(objective)
    return seen


@pytest.fixture
def as_python(monkeypatch):
    """Return a function after which all kernels run as Python, even those already compiled."""

    def switch():
        monkeypatch.setattr(jit, "_seconds_left", 600.0)
        for module in [m for name, m in sys.modules.items() if name.startswith("skde.")]:
            for name, kernel in list(vars(module).items()):
                if isinstance(kernel, jit._Kernel):
                    monkeypatch.setattr(module, name, copies.setdefault(kernel, uncompiled(kernel)))

    def uncompiled(kernel):
        twin = jit._lazy(kernel.__wrapped__, **kernel.options)
        twin.array_module, twin.interpreter = kernel.array_module, kernel.interpreter
        twin.dispatcher = kernel
        return twin

    copies = {}
    monkeypatch.setattr(jit, "_seconds_left", 0.0)
    return switch


@pytest.mark.parametrize("name", skde.OPTIMIZERS)
def test_every_optimizer_asks_the_same_as_python_and_compiled(name, as_python):
    problems = [(MIXED, "midpoint"), ([(-1, 1)] * 3, "reflect"), ([(-1, 1)] * 2, "resample")]
    problems = problems[: 1 if name == "screened" else None]
    compiled = [search(name, *problem) for problem in problems]
    as_python()
    assert [search(name, *problem) for problem in problems] == compiled
    assert 0 < jit._seconds_left < 600


@pytest.mark.parametrize(
    "arguments",
    [{}, {"strategy": "rand2exp", "constraints": Bounds(0, 9), "integrality": [0, 1, 0]}],
)
def test_scipys_call_is_the_same_as_python_and_compiled(arguments, as_python):
    def solve():
        box, options = [(-2, 2)] * 3, {"maxiter": 6, "popsize": 4, "polish": False, "rng": 0}
        return state(skde.differential_evolution(rosen, box, **options, **arguments).population)

    compiled = solve()
    as_python()
    assert solve() == compiled


@pytest.mark.parametrize("seed", range(40))
def test_the_array_form_of_the_trial_kernel_is_exact(seed):
    rng = np.random.default_rng(seed)
    n, n_dims, n_pairs = rng.integers(1, [30, 9, 4])
    categories = np.array([[0, 3], [n_dims - 1, 2]][:n_dims]) if seed % 2 else None
    arguments = [
        np.empty((n, n_dims)),
        rng.integers(2**64, size=1, dtype=np.uint64),
        rng.random((8, n_dims)).round(1),
        rng.integers(8, size=n),
        rng.integers(8, size=(n, 2 * n_pairs + 1)),
        rng.normal(size=(rng.choice([1, n]), rng.choice([1, n_pairs]))),
        rng.random(rng.choice([1, n])),
        np.array([trials.BINOMIAL]),
        np.outer([0.0, 1.0], np.ones(n_dims)),
        [trials.UNBOUNDED, trials.MIDPOINT, trials.CLIP][seed % 3],
        categories,
        np.empty(n_dims),
    ]
    own = copy.deepcopy(arguments)
    assert trial_arrays.make_trials(*own) is trials.make_trials.dispatcher(*arguments) is True
    assert state(own[:2]) == state(arguments[:2])


def halve_then_divide(x, divisor):
    for i in range(len(x)):
        x[i] /= 2
    return 1.0 / divisor


def test_where_python_would_raise_the_compiled_kernel_starts_afresh(monkeypatch):
    monkeypatch.setattr(jit, "_seconds_left", 60.0)
    kernel, x = jit.kernel(halve_then_divide), np.array([8.0])
    assert (kernel(x, 2.0), x[0], "dispatcher" in vars(kernel)) == (0.5, 4, False)
    assert (kernel(x, 0.0), x[0]) == (math.inf, 2)
    assert kernel.func is kernel.dispatcher


def test_a_call_that_takes_too_long_is_undone():
    x = np.ones(5000)
    with pytest.raises(NeedsCompiler):
        jit.kernel(halve_then_divide).interpreter.call((x, 1.0), {}, seconds=-1)
    assert (x == 1).all()


@pytest.mark.parametrize(
    "function", [lambda x: x[0] ** 2, lambda x: x.sum(), lambda x: np.exp(x), lambda x: x @ x]
)
def test_what_numba_rounds_differently_never_runs_as_python(function):
    with pytest.raises(NeedsCompiler):
        jit.kernel(function).interpreter.call((np.ones(3),), {}, seconds=60)


def test_a_short_search_leaves_numba_unimported():
    code = (
        "import sys, skde, skde.operators.jit as jit; jit._seconds_left = 60;"
        "space = {'x': skde.Real(0, 1), 'n': skde.Integer(1, 9), 'c': ['a', 'b']};"
        "skde.minimize(lambda p: p['x'], space, max_evals=50); sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def successor(n):
    return n + 1


@pytest.fixture
def cached(tmp_path, monkeypatch):
    """Return a function that compiles a kernel anew, and tells whether the cache supplied it."""
    monkeypatch.setattr(compiler.numba.config, "CACHE_DIR", str(tmp_path))

    def call(version="1"):
        dispatcher = compiler.compile_lazily(successor, {}, version)
        assert dispatcher(1) == 2
        return bool(dispatcher.stats.cache_hits)

    return call


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda data: data[:50], lambda data: data.replace(b"\x00" * 8, b"\xff" * 8) + b"."]
)
def test_a_damaged_cache_is_replaced(cached, tmp_path, suffix, damage):
    assert (cached(), cached()) == (False, True)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes())[: None if suffix == "nbc" else -20])
    assert (cached(), cached()) == (False, True)


def test_code_of_another_version_is_not_loaded(cached):
    assert (cached("1"), cached("2"), cached("2")) == (False, False, True)


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_cache_that_cannot_be_written_is_done_without(cached):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1024, limits[1]))
    try:
        hits = cached(), cached()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert hits == (False, False)


def test_a_cache_with_no_folder_is_done_without(cached, monkeypatch):
    def refuse(*args, **kwargs):
        raise PermissionError

    monkeypatch.setattr(os, "makedirs", refuse)
    assert (cached(), cached()) == (False, False)
