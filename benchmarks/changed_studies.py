"""Half a cold start's budget after a change, beside Optuna with the same old results.

    python -m benchmarks.changed_studies [--methods skde TPE GP] [--suites functions tables]

The cold start has 40 evaluations, and every other method 20. The old results are those of "auto"
on the problem as it was. Optuna's GP sampler is slow, so it runs on the held-out problems alone,
with one seed. Of 2,000 old results it gets the best 100 and 100 others. TPE has one seed there.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

import skde
from benchmarks import old_results
from benchmarks.old_results import N_OLD, SOLVED
from benchmarks.runner import Job, Record, load_records, markdown_table, run_jobs
from benchmarks.tuning import tables
from benchmarks.tuning.searchers import suggest

BUDGET, MOST_FOR_GP = 40, 200
SEEDS = (3, 5)  # they give a function 6 and 10 dimensions
METHODS = ("skde", "TPE", "GP")
CHANGES = {"functions": ("narrower", "fixed", "tighter"), "tables": ("narrower", "fixed")}
PROBLEMS = {"functions": [*old_results.FUNCTIONS], "tables": [*tables.DEVELOPMENT, *tables.ASIDE]}
HELD_OUT = {*old_results.HELD_OUT, *tables.ASIDE}
_INFEASIBLE = 1e3  # the error of a run without a feasible result

Params = dict[str, Any]


class Study(NamedTuple):
    """A problem as it is now, whose least value is 0, and the points tried before the change."""

    space: dict[str, Any]
    objective: Callable[[Params], skde.Result]
    old: list[Params]


def _function_study(name: str, change: str, n_old: int, seed: int) -> Study:
    kind = "limit" if change == "tighter" else "plain"
    problem = old_results.Problem(name, kind, change, seed)
    space = {f"x{j}": skde.Real(*ends) for j, ends in enumerate(problem.box.tolist())}

    def objective(params: Params) -> skde.Result:
        result = problem(np.array([params[key] for key in space]))
        return result if kind == "limit" else skde.Result(result)

    old = old_results.old_results(name, kind, change, seed, n_old) if n_old else []
    return Study(space, objective, [dict(zip(space, x.tolist(), strict=True)) for x, _ in old])


def _table_study(name: str, change: str, n_old: int, seed: int) -> Study:
    """The old space leaves out the optimum: in a third of the settings, or by fixing one."""
    space, regrets = tables.load(name)
    rng, best = np.random.default_rng(seed), np.unravel_index(regrets.argmin(), regrets.shape)
    before, keys = dict(space), list(space)
    for j in rng.permutation(len(keys))[: round(len(keys) / 3) if change == "narrower" else 1]:
        below, above = space[keys[j]][: best[j]], space[keys[j]][best[j] + 1 :]
        left = below + above if isinstance((below + above)[0], str) else max(below, above, key=len)
        before[keys[j]] = left if change == "narrower" else [left[len(left) // 2]]

    def objective(params: Params) -> skde.Result:
        return skde.Result(regrets[tuple(space[key].index(params[key]) for key in keys)])

    old: list[Params] = []

    def recorded(params: Params) -> skde.Result:
        old.append(params)
        return objective(params)

    if n_old:
        skde.minimize(recorded, before, max_evals=n_old, random_state=seed)
    return Study(space, objective, old)


@lru_cache(1)
def _study(suite: str, *case: Any) -> Study:
    return (_table_study if suite == "tables" else _function_study)(*case)


def _error(result: skde.Result) -> float:
    return _INFEASIBLE if max(result.constraints, default=0) > 0 else float(result.value)


def _skde(study: Study, budget: int, seed: int) -> list[float]:
    search = skde.make_optimizer(study.space, max_evals=budget, random_state=seed)
    if results := list(map(study.objective, study.old)):
        table = {name: [params[name] for params in study.old] for name in study.space}
        if len(results[0].constraints):
            table["constraint_0"] = [result.constraints[0] for result in results]
        search.add_results(table | {"value": [result.value for result in results]})
    return [_error(study.objective(search.fit(study.objective).best_params_))]


def _optuna(name: str, study: Study, budget: int, seed: int) -> list[float]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    old = sorted(study.old, key=lambda params: _error(study.objective(params)))
    if name == "GP" and len(old) > MOST_FOR_GP:
        half = MOST_FOR_GP // 2
        old = old[:half] + old[half :: (len(old) - half) // half][:half]
    options: Params = {"multivariate": True} if name == "TPE" else {"deterministic_objective": True}
    if len(study.objective(old[0]).constraints):
        options["constraints_func"] = lambda trial: trial.user_attrs["constraints"]
    peer = optuna.create_study(
        sampler=getattr(optuna.samplers, f"{name}Sampler")(seed=seed, **options)
    )
    errors = []

    def objective(trial: Any) -> float:
        result = study.objective(suggest(trial, [study.space]))
        trial.set_user_attr("constraints", list(result.constraints))
        errors.append(_error(result))
        return float(result.value)

    for params in old:  # `suggest` draws a choice by its index
        listed = {key: own for key, own in study.space.items() if isinstance(own, list)}
        peer.enqueue_trial(params | {key: own.index(params[key]) for key, own in listed.items()})
    peer.optimize(objective, len(old) + budget)
    return errors


def run(suite: str, problem: str, change: str, n_old: int, seed: int, method: str) -> Record:
    """Return the least error. The method "old" spends nothing, and "cold" has no old results."""
    with warnings.catch_warnings(action="ignore"):
        study = _study(suite, problem, change, n_old, seed)
        if method == "old":
            errors = [_error(study.objective(params)) for params in study.old]
        elif method in ("skde", "cold"):
            errors = _skde(study, BUDGET // 2 if n_old else BUDGET, 100 + seed)
        else:
            errors = _optuna(method, study, BUDGET // 2, 100 + seed)
    return {"error": max(min(errors), SOLVED)}


def jobs(suite: str, methods: Sequence[str]) -> Iterator[Job]:
    """Yield the runs, with those that share their old results together."""
    cases = itertools.product(PROBLEMS[suite], CHANGES[suite], SEEDS, (0, *N_OLD))
    for problem, change, seed, n_old in cases:
        for method in ("old", *methods) if n_old else ["cold"]:
            is_slow = method == "GP" or (method == "TPE" and n_old == max(N_OLD))
            if (seed == SEEDS[0] or not is_slow) and (method != "GP" or problem in HELD_OUT):
                case = {"suite": suite, "problem": problem, "change": change, "seed": seed}
                yield case | {"n_old": n_old, "method": method}


def _against(ours: Sequence[Record], theirs: Sequence[Record]) -> str | None:
    """Give our error as a share of theirs, and our wins, ties and losses.

    The share is a geometric mean on functions, and the ratio of the mean regrets on tables.
    """
    own = {(r["problem"], r["change"], r["seed"]): r["error"] for r in ours}
    cases = (((r["problem"], r["change"], r["seed"]), r["error"]) for r in theirs)
    if not (pairs := [(own[case], error) for case, error in cases if case in own]):
        return None
    a, b = np.transpose(pairs)
    share = a.mean() / b.mean() if ours[0]["suite"] == "tables" else np.exp(np.log(a / b).mean())
    return f"{share:.2g} ({sum(a < b)}/{sum(a == b)}/{sum(a > b)})"


def main() -> None:
    """Run what is missing, and print skde's error as a share of each other method's."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--methods", nargs="*", default=METHODS, choices=METHODS)
    parser.add_argument("--suites", nargs="+", default=list(CHANGES), choices=CHANGES)
    given, rows, others = parser.parse_args(), [], ("cold", "old", "TPE", "GP")
    for suite in given.suites:
        run_jobs("changed-studies", run, jobs(suite, given.methods))
        every = load_records("changed-studies", jobs(suite, METHODS))
        for n_old, part in itertools.product(N_OLD, ("all", "held out", *CHANGES[suite])):
            found = [r for r in every if r["n_old"] in (0, n_old)]
            if part != "all":
                found = [
                    r
                    for r in found
                    if part in (r["change"], "held out" * (r["problem"] in HELD_OUT))
                ]
            of = {name: [r for r in found if r["method"] == name] for name in ("skde", *others)}
            rows.append([suite, n_old, part, *(_against(of["skde"], of[name]) for name in others)])
    print(markdown_table(["suite", "old", "problems", *others], rows))


if __name__ == "__main__":
    main()
