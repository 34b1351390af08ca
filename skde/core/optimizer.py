"""The base class of every algorithm: the public face of a run."""

import dataclasses
import inspect
import math
import operator
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self, dataclass_transform

import numpy as np
from sklearn.base import BaseEstimator

from skde._checks import as_value, as_values, check_int, refusal
from skde._typing import Params
from skde.core.hooks import Algorithm
from skde.core.journal import Journal
from skde.core.journal.replay import Given, give, resume
from skde.core.plan import Plan, draw_seed
from skde.core.run import Run
from skde.core.stopping import Limits
from skde.core.trial import Batch, SearchExhausted, Trial
from skde.execution import ObjectiveEvaluator, RunSettings, run
from skde.execution.protocols import Evaluator

_FLOAT = np.dtype(np.float64)
_constructor = dataclasses.dataclass(kw_only=True, eq=False, repr=False)


@dataclass_transform(kw_only_default=True, eq_default=False)
class _Declarative:
    """Turns a subclass's annotated attributes into arguments of a constructor that only stores."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if inspect.get_annotations(cls):
            _constructor(cls)


class Optimizer(_Declarative, Algorithm, BaseEstimator):
    """The base class of every optimizer: `fit` it to an objective, or drive it by ask and tell.

    Parameters
    ----------
    space : list of (low, high), dict, or list of dicts
        Where to search.
    max_evals : int, optional
        How many trials to hand out. Without it, `fit` uses 10,000 per dimension, and `ask` has
        no limit.
    pop_size : int, optional
        The number of members. By default the algorithm's own, reduced for a small budget to a
        tenth of it, but not below 8.
    maximize : bool
        Whether higher values are better.
    constraints : callable or list of callables, optional
        Cheap functions of the parameters. Only points where all return ``<= 0`` are handed out.
    boundary : {"midpoint", "reflect", "clip", "resample", None}
        How a trial outside the bounds is brought back. With None a box only seeds the start.
    init : {"random", "lhs", "sobol"}, or points
        The starting points.
    target : float, optional
        Stop once a value is at least this good.
    patience : int, optional
        Stop after this many evaluations without a better best.
    tol : float, optional
        Stop once the members span at most this share of the box in every coordinate.
    journal : path, optional
        A file that keeps every trial, and from which a later run resumes.
    random_state : int, Generator or RandomState, optional
        The seed.

    Examples
    --------
    >>> import skde
    >>> optimizer = skde.JADE([(-5, 5)] * 2, max_evals=1000, pop_size=20, random_state=0)
    >>> while not optimizer.done:
    ...     trial = optimizer.ask()
    ...     optimizer.tell(trial, sum(trial.params**2))
    >>> optimizer.best_value_ < 1e-6
    True
    """

    space: Any = dataclasses.field(default=None, kw_only=False)
    max_evals: int | None = None
    pop_size: int | None = None
    maximize: bool = False
    constraints: Any = None
    boundary: str | None = "midpoint"
    init: Any = "random"
    target: float | None = None
    patience: int | None = None
    tol: float | None = None
    journal: str | os.PathLike | None = None
    random_state: Any = None

    # The constructor sets none of these: a run starts when it is first needed.
    _state = None  # type: Run | None
    _journal = None  # type: Journal | None
    _given = None  # type: list[Given] | None

    def ask(self) -> Trial:
        """Return the next trial, however many are pending.

        Raises
        ------
        SearchExhausted
            If the budget is spent, or a finite space is used up.
        """
        state = self._state or self._start()
        trial_id = state.ask_one(self)
        if trial_id is None:
            spent = state.ledger.n_asked >= state.plan.budget
            cause = "max_evals allows no more" if spent else "no other feasible point is left"
            raise SearchExhausted(f"{state.ledger.n_asked} trials are handed out, and {cause}.")
        brood, row, _ = state.ledger.singles[trial_id]
        trial = Trial(trial_id, state.params_of(trial_id, brood.x[row]))
        if self._journal is not None:
            self._journal.asked([trial])
        return trial

    def ask_batch(self, n: int | None = None) -> Batch:
        """Return `n` trials, or as many as are left.

        By default the algorithm's natural step, which for most is one generation.
        """
        batch = (self._state or self._start()).ask(self, n if n is None else check_int("n", n, 0))
        if self._journal is not None:
            self._journal.asked(batch)
        return batch

    def tell(self, trial_or_id: Trial | int, value: Any, violation: float = 0.0) -> None:
        """Report a trial's value: in any order, late, or never.

        None, NaN and the worst infinity mean that it failed. A `violation` above 0 says by how
        much the point proved infeasible.
        """
        state = self._state or self._start()
        trial_id = _trial_id(trial_or_id)
        if trial_id not in state.ledger.singles:
            state.ledger.check([trial_id])
        values = np.array((as_value(value, "value"),))
        feasible = type(violation) is float and violation == 0.0
        violations = None if feasible else np.array((as_value(violation, "violation"),))
        if self._journal is not None:
            return self._tell_journaled(self._journal, [trial_id], values, violations)
        return state.tell(self, trial_id, state.ledger.singles.pop(trial_id), values, violations)

    def tell_batch(self, batch: Any, values: Any, violations: Any = None) -> None:
        """Report the values of a `Batch`, or of a sequence of trials or ids, as `tell` does."""
        state = self._state or self._start()
        ids: Any = batch._ids if type(batch) is Batch else None
        span = state.ledger.batches.get(ids.start) if ids else None
        whole = span is not None and span[2] - span[1] == len(ids) and ids.step == 1
        if not whole:
            if not np.iterable(batch):
                raise TypeError(refusal("batch", batch, "a Batch, or a sequence of trials or ids"))
            ids = ids or [_trial_id(trial) for trial in batch]
            state.ledger.check(ids)
        n = len(ids)
        if type(values) is not np.ndarray or values.dtype is not _FLOAT or values.shape != (n,):
            values = as_values(values, n)
        if violations is not None:
            violations = as_values(violations, n, "violations")
        if self._journal is not None:
            return self._tell_journaled(self._journal, ids, values, violations)
        if whole:
            return state.tell(
                self, ids.start, state.ledger.batches.pop(ids.start), values, violations
            )
        return state.tell_many(self, ids, values, violations)

    def _tell_journaled(
        self, journal: Journal, ids: Sequence[int], values: Any, violations: Any
    ) -> None:
        state = self._run
        journal.telling(ids, values, violations)
        state.tell_many(self, ids, values, violations)
        if state.history.n_evals == state.ledger.n_asked and self.done:
            journal.rest()

    def enqueue(self, params: Params) -> None:
        """Try this point next, unless it is in a finite space and has been tried."""
        plan = self._run.plan
        x, exact = plan.locate(params)
        if plan.constraints is not None and (violation := plan.constraints.violation(exact)):
            allowed = f"a point that meets the constraints (its violation is {violation:g})"
            raise ValueError(refusal("params", params, allowed))
        self._give(Given(x, exact))

    def add_result(self, params: Params, value: Any, violation: float = 0.0) -> None:
        """Take in a result from elsewhere. It costs no budget."""
        plan = self._run.plan
        x, exact = plan.locate(params)
        self._give(Given(x, exact, as_value(value, "value"), as_value(violation, "violation")))

    def _give(self, given: Given) -> None:
        give(self, self._run, self._journal, given)
        self._given = self._given or []
        self._given.append(given)

    def fit(
        self,
        objective: Callable[[Any], Any],
        *,
        vectorized: bool = False,
        backend: Any = None,
        n_jobs: int | None = None,
        max_pending: int | None = None,
        asynchronous: bool = False,
        max_time: float | None = None,
        eval_timeout: float | None = None,
        on_error: str = "raise",
        callback: Callable[[Any], Any] | None = None,
        verbose: int = 0,
    ) -> Self:
        """Start afresh, or resume the journal, and evaluate `objective` until `done`.

        Points enqueued and results added before the call are kept.

        Parameters
        ----------
        objective : callable
            Takes a trial's parameters and returns a number.
        vectorized : bool
            Whether it takes a whole batch, ``(n, D)`` or a list of dicts, and returns ``(n,)``.
        backend : {"serial", "threads", "processes", "ray"}, Backend or Executor, optional
            Where it runs. By default serially, or in processes if `n_jobs` is not 1.
        n_jobs : int, optional
            The number of workers; -1 for all cores.
        max_pending : int, optional
            How many trials are in flight. By default a generation, and 4 for `ScreenedDE`.
        asynchronous : bool
            Tell each result on arrival. Workers stay busy, but the run depends on timing.
        max_time : float, optional
            Start no evaluation after this many seconds.
        eval_timeout : float, optional
            Kill an evaluation after this many seconds, and count it as failed.
        on_error : {"raise", "record"}
            Whether an exception in the objective ends the run, or makes a failed trial.
        callback : callable, optional
            Called with the optimizer after each tell. True stops the run.
        verbose : int
            1 shows a progress bar.

        Raises
        ------
        RuntimeError
            If every evaluation failed.
        """
        evaluator = ObjectiveEvaluator(objective, vectorized=vectorized, on_error=on_error)
        settings = RunSettings(
            backend=backend,
            n_jobs=n_jobs,
            max_pending=max_pending,
            asynchronous=asynchronous,
            max_time=max_time,
            eval_timeout=eval_timeout,
            callback=callback,
            verbose=verbose,
        )
        with self._session():
            self._drive(evaluator, settings)
        if self.n_evals_ and self.best_params_ is None and self.stop_reason_ != "callback":
            raise RuntimeError(
                f"All {self.n_evals_} evaluations failed: each raised an error, timed out, or "
                "returned None, NaN or an infinite value."
            )
        return self

    @contextmanager
    def _session(self, problem: dict[str, Any] | None = None) -> Iterator[Journal | None]:
        """Start a run for the loop. `problem` joins the journal's fingerprint."""
        self._start(problem, for_loop=True)
        if self._journal is None:
            yield None
        else:
            with self._journal.in_use():
                yield self._journal

    def _drive(self, evaluator: Evaluator, settings: RunSettings) -> None:
        """Run the loop, within a session."""
        state = self._run
        state.halted = None
        halted = run(
            self,
            evaluator,
            settings,
            window=self._window,
            budget=int(min(state.plan.budget, state.space.size or math.inf)),
            journal=self._journal,
            top_up=state.supply.mid_step,
        )
        state.halted = halted or state.halted

    def _start(self, problem: dict[str, Any] | None = None, for_loop: bool = False) -> Run:
        """Check the arguments and begin a run, from the journal if there is one."""
        plan = Plan(self.get_params(deep=False), self._sizes, to_end=for_loop)
        # Reading an attribute starts a run too, and that must not use up a generator's draw.
        last = self._state
        unused = last is not None and not last.ledger.n_asked and self.random_state is not None
        seed = last.seed if last is not None and unused else draw_seed(self.random_state)

        def begin(seed: int | None) -> Run:
            self._state = state = Run(plan, secrets.randbits(48) if seed is None else seed)
            self._setup(state.population)
            return state

        self._end()
        try:
            state = begin(seed)
            if self.journal is not None:
                self._journal = Journal(self.journal, plan.space, plan.sign < 0, problem)
                state = resume(self, self._journal, state, seed, begin, hold=for_loop)
            for given in self._given or ():
                give(self, state, self._journal, given)
        except BaseException:
            self._end()
            raise
        return state

    def _end(self) -> None:
        if self._journal is not None:
            self._journal.close()
        self._state = self._journal = None

    def set_params(self, **params: Any) -> Self:
        """Change arguments.

        A run under way goes on if only `max_evals`, `target`, `patience` or `tol` change.
        Any other change ends it, and a new space also drops enqueued points and added results.
        """
        if self._state is not None and params.keys() <= Limits.__dataclass_fields__.keys():
            self._state.plan.set_limits(self.get_params(deep=False) | params)
            self._state.halted = None
            if self._state.ledger.n_asked:
                return super().set_params(**params)
        super().set_params(**params)
        self._end()
        if "space" in params:
            self._given = None
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return self._state is not None and self._state.history.best_x is not None

    @property
    def _run(self) -> Run:
        return self._state or self._start()

    @property
    def done(self) -> bool:
        """Whether there is nothing more to ask. Pending trials can still be told."""
        return (self._state or self._start()).stop_reason() is not None

    @property
    def stop_reason_(self) -> str | None:
        """Why the run is done, or None.

        One of "max_evals", "target", "patience", "tol", "exhausted", "max_time" and "callback".
        """
        return self._run.stop_reason()

    @property
    def best_params_(self) -> Params:
        """The best point so far; None until a trial has succeeded."""
        state = self._run
        x = state.history.best_x
        return None if x is None else state.params_of(state.history.best_id, x)

    @property
    def best_value_(self) -> float:
        """Its value; NaN until a trial has succeeded."""
        state = self._run
        found = state.history.best_x is not None
        return state.plan.sign * float(state.history.best[0]) if found else math.nan

    @property
    def best_violation_(self) -> float:
        """Its violation, which is 0 as soon as any result was feasible."""
        history = self._run.history
        return math.nan if history.best_x is None else float(history.best[1])

    @property
    def n_evals_(self) -> int:
        """How many trials have been told. Added results are not among them."""
        return self._run.history.n_evals

    @property
    def pending_(self) -> list[Trial]:
        """The trials handed out and not yet told, in the order asked."""
        state = self._run
        pending = sorted(state.ledger.pending().items())
        return [Trial(i, state.params_of(i, brood.x[row])) for i, (brood, row, _) in pending]

    @property
    def population_(self) -> Any:
        """The members, best first: an ``(n, D)`` array, or a list of dicts."""
        population = self._run.population
        return self._run.space.decode(population.x[population.order()[: population.n_filled]])

    @property
    def history_(self) -> dict[str, np.ndarray]:
        """Columns ``n_evals``, ``best_value``, and whatever the algorithm learns.

        There is a row for each of the first 1,000 results, and then one per 0.5% more.
        """
        return self._run.history.columns(self._run.plan.sign, self._learned())


def _trial_id(trial: Any) -> int:
    if type(trial) is Trial:
        return trial.id
    if type(trial) is int:
        return trial
    if isinstance(trial, bool) or not hasattr(trial, "__index__") or np.ndim(trial):
        raise TypeError(refusal("The trial", trial, "a Trial from ask, or its integer id"))
    return operator.index(trial)
