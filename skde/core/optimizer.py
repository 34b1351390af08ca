"""The base class of every algorithm: the public face of a run."""

import contextlib
import copy
import dataclasses
import inspect
import operator
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, dataclass_transform

import numpy as np

from skde._checks import check_int, refusal
from skde._estimator import BaseEstimator
from skde._typing import Params
from skde.core import budget
from skde.core.algorithm import Algorithm
from skde.core.attributes import Attributes
from skde.core.config import RunConfig, draw_seed
from skde.core.session.amending import Correction
from skde.core.session.driver import drive, retry_after_outage
from skde.core.session.journalled import JournalSession
from skde.core.session.session import Given, Session
from skde.core.trial import Batch, Trial
from skde.execution import ObjectiveEvaluator, RunSettings
from skde.importing import Imported
from skde.problem.definition import Problem
from skde.results.trials import own_id

# A variant from an earlier release may have declared a newer argument's name for its own use.
_SINCE_PARTS = {"n_objectives", "noisy", "fidelity", "equality_tol"}
_OF_FITS = {"loss", "f_scale", "absolute_sigma"}
_SINCE_REVISIONS = {*_OF_FITS, "allow_changes", "previous_values", "warm_start_from"}
_constructor = dataclasses.dataclass(kw_only=True, eq=False, repr=False)


@dataclass_transform(kw_only_default=True, eq_default=False)
class _Declarative:
    """Turns a subclass's annotated attributes into arguments of a constructor that only stores."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if inspect.get_annotations(cls):
            _constructor(cls)


class Optimizer(_Declarative, Algorithm, Attributes, BaseEstimator):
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
    maximize : bool, or a sequence with one for each objective
        Whether higher values are better.
    n_objectives : int
        How many values the objective returns. With several, the answer is `pareto_params_`.
    noisy : bool
        Whether the objective gives other values for the same point. Points may then be evaluated
        again, and `best_value_` is an estimate of the best one's mean.
    fidelity : (low, high), optional
        The objective takes ``fidelity=``, and an evaluation costs ``fidelity / high`` of
        `max_evals`. Only a result at `high` can be the best.
    constraints : callable or list of callables, optional
        Cheap functions of the parameters. Only points where all return ``<= 0`` are handed out.
    equality_tol : float
        How far from 0 each of a `Result`'s equalities may be.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable
        What turns a `Result`'s residuals into its value, as in `scipy.optimize.least_squares` but
        without the factor of a half. All but "linear" give outliers less weight.
    f_scale : float
        The size of residual from which such a loss gives less weight.
    absolute_sigma : bool
        Whether residuals are divided by known standard errors. Otherwise `best_errors_` are scaled
        by the variance that the residuals show.
    boundary : {"midpoint", "reflect", "clip", "resample", None}
        How a trial outside the bounds is brought back. With None, the bounds only place the first
        population, and trials may leave them.
    init : {"random", "lhs", "sobol"}, or points
        The starting points.
    target : float, optional
        Stop once a value is at least this good.
    patience : int, optional
        Stop after this many evaluations without a better best. With `fidelity`, only those at the
        highest count.
    tol : float, optional
        Stop once the members span at most this share of the box in every coordinate.
    journal : path, optional
        A file that keeps every trial, and from which a later run resumes.
    allow_changes : bool
        Whether to go on with a journal whose problem was another: other bounds, choices,
        parameters or direction. Its results are judged again.
    previous_values : dict, optional
        What each newly searched parameter was in the journal's results.
    warm_start_from : DataFrame, dict of columns, path, or fitted optimizer or search, optional
        Results of a related objective, such as last month's. They say where to look first, for as
        long as the new results bear them out. None of them can be the answer.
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
    maximize: Any = False
    n_objectives: int = 1
    noisy: bool = False
    fidelity: tuple[float, float] | None = None
    constraints: Any = None
    equality_tol: float = 1e-4
    loss: Any = "linear"
    f_scale: float = 1.0
    absolute_sigma: bool = False
    boundary: str | None = "midpoint"
    init: Any = "random"
    target: float | None = None
    patience: int | None = None
    tol: float | None = None
    journal: str | os.PathLike | None = None
    allow_changes: bool = False
    previous_values: Mapping[Any, Any] | None = None
    warm_start_from: Any = None
    random_state: Any = None

    # The constructor sets neither: a run starts when it is first needed. Python mangles these
    # names, so no attribute of a subclass can collide with them.
    __session = None  # type: Session | None
    __given = None  # type: list[Given | Imported] | None

    def ask(self, fixed: Mapping[Any, Any] | None = None) -> Trial:
        """Return the next trial, however many are pending.

        It has the values in `fixed`, a dict of names or of a box's indices, and the others are
        chosen to suit them.

        Raises
        ------
        SearchExhausted
            If the budget is spent, or a finite space is used up.
        """
        if fixed is not None:
            return self.__skde_session__().ask_fixed(self, fixed)
        return (self.__session or self.__skde_session__()).ask(self)

    def ask_batch(self, n: int | None = None, fixed: Mapping[Any, Any] | None = None) -> Batch:
        """Return `n` trials, or as many as are left.

        By default the algorithm's natural step, which for most is one generation. `fixed` is as
        for `ask`.
        """
        n = n if n is None else check_int("n", n, 0)
        return self.__skde_session__().ask_batch(self, n, fixed)

    def tell(
        self, trial_or_id: Trial | int, value: Any, violation: float = 0.0, *, params: Params = None
    ) -> None:
        """Report a trial's value or `Result`: in any order, late, or never.

        It has failed if the value is None, NaN or masked, `inf` when minimizing, or `-inf` when
        maximizing. A `violation` above 0 says by how much the point proved infeasible. `params`
        are what was really run, if that differs; in a dict, only the names that differ are needed.
        """
        trial_id = trial_or_id.id if type(trial_or_id) is Trial else _trial_id(trial_or_id)
        if params is None:
            return (self.__session or self.__skde_session__()).tell(
                self, trial_id, value, violation
            )
        session = self.__skde_session__()
        results = session.held.read_one(trial_id, value, violation)
        return session.tell_results(
            self, [trial_id], results, session.moved(self, trial_id, params)
        )

    def tell_batch(self, batch: Any, values: Any, violations: Any = None) -> None:
        """Report the results of a `Batch`, or of a sequence of trials or ids, as `tell` does.

        `values` holds a number or a `Result` for each, or is one `Result` with a row for each.
        """
        if type(batch) is Batch:
            ids: Any = batch.id_range
        elif np.iterable(batch):
            ids = [_trial_id(trial) for trial in batch]
        else:
            raise TypeError(refusal("batch", batch, "a Batch, or a sequence of trials or ids"))
        self.__skde_session__().tell_batch(self, ids, values, violations)

    def enqueue(self, params: Params) -> None:
        """Try this point next. In a finite space, a point that was tried is not tried again."""
        problem = self.__skde_session__().run.problem
        self.__give(Given(problem.locate_feasible(params, "params").params))

    def add_result(self, params: Params, value: Any, violation: float = 0.0) -> None:
        """Take in a value or a `Result` from elsewhere. It costs no budget."""
        session = self.__skde_session__()
        exact = session.run.problem.locate(params).params
        results = session.fields.one(value, violation, earlier=True)
        self.__give(Given(exact, session.fields.as_told(results)))

    def add_results(self, source: Any) -> int:
        """Take in a table of results of the same objective. They cost no budget.

        Rows that the run has already are passed over. A row may lie off the grid. One outside the
        bounds is kept but cannot be the answer, and a warning says so.

        Parameters
        ----------
        source : DataFrame, dict of columns, path, or fitted optimizer or search
            The path is that of a CSV file or a journal. A table has a column for each parameter,
            and ``value``. It may also be `results_`, `cv_results_` or Optuna's
            ``trials_dataframe()``. It has 1,000,000 rows at most.

        Returns
        -------
        int
            How many results were new.
        """
        session = self.__skde_session__()
        intake = session.take_in(self, source)
        if session.journal is None and intake.n_edited:  # `fit` adds them again
            self.__given = session.given_as_they_stand(self.__given or [])
        elif session.journal is None and len(intake.added):
            self.__skde_give_later__([intake.added])
        if not intake.is_plain:
            warnings.warn(intake.summary, stacklevel=2)
        return intake.n_new

    @property
    def done(self) -> bool:
        """Whether there is nothing more to ask. Pending trials can still be told."""
        run = (self.__session or self.__skde_session__()).run
        return run.budget.stop_reason(run) is not None

    def __give(self, given: Given) -> None:
        self.__skde_session__().give(self, given)
        self.__skde_give_later__([given])

    def __skde_give_later__(self, given: Sequence[Given | Imported]) -> None:
        """Hand checked points to every run that starts from now on."""
        self.__given = self.__given or []
        self.__given += given

    def correct(
        self,
        trial_or_id: Trial | int,
        result: Any,
        violation: float = 0.0,
        *,
        params: Params = None,
    ) -> None:
        """Replace a trial's result with a value or a `Result`, or withdraw it with None.

        Added results have the ids -1, -2 and so on, in the order of `results_`. `params` are as
        for `tell`. A journal keeps the old result too. The algorithm starts anew from all results.
        """
        session, trial_id = self.__skde_session__(), own_id(_trial_id(trial_or_id))
        results = (
            None if result is None else session.fields.one(result, violation, earlier=trial_id < 0)
        )
        point = None if params is None else session.moved(self, trial_id, params)
        session.correct(self, [Correction(trial_id, results, point)])
        if trial_id < 0 and session.journal is None:  # `fit` adds them again
            self.__given = session.given_as_they_stand(self.__given or [])

    def retry(self, ids: Any = "failed") -> list[int]:
        """Let failed trials be tried again, at no cost to the budget. Returns their ids.

        `ids` is "failed" for all of them, or one or more trials or ids. `ask` and `fit` then hand
        them out first, under the same ids.
        """
        if isinstance(ids, str) and ids != "failed":
            raise ValueError(refusal("ids", ids, "'failed', or one or more trials or ids"))
        listed = None if isinstance(ids, str) else ids if np.iterable(ids) else [ids]
        own = None if listed is None else [own_id(_trial_id(trial)) for trial in listed]
        return self.__skde_session__().retry(self, own)

    def fit(
        self,
        objective: Callable[..., Any],
        *,
        args: tuple[Any, ...] = (),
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

        Points enqueued and results added before the call are kept. After `retry`, the run goes on.

        Parameters
        ----------
        objective : callable
            Takes a trial's parameters and returns a number or a `Result`.
        args : tuple
            Further arguments, for the call ``objective(params, *args)``.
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
        evaluator = ObjectiveEvaluator(
            objective, args=args, vectorized=vectorized, on_error=on_error
        )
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
        is_program = hasattr(type(objective), "__skde_evaluator__") and not (args or vectorized)
        session = self.__skde_start__(driven=True, objective=objective if is_program else None)
        problem = session.run.problem
        evaluator.prepare(session.fields, noisy=problem.noisy, staged=problem.fidelity is not None)
        with contextlib.ExitStack() as stack:
            if is_program:
                own = objective.__skde_evaluator__(self, settings)  # type: ignore[attr-defined]
                evaluator = stack.enter_context(own)
            retry_after_outage(self)
            drive(self, evaluator, settings)
        history = session.run.history
        cut_off = ("callback",) if problem.fidelity is None else ("callback", "max_time")
        if history.n_evals and history.best_x is None and self.stop_reason_ not in cut_off:
            raise RuntimeError(session.why_no_answer())
        if history.best_id < -1:
            session.warn_if_unchecked(history.best_id)
        return self

    def __skde_session__(self) -> Session:
        """Return the session under way, up to date with every `tell`, or start one."""
        session = self.__session or self.__skde_start__()
        if session.postponed.values:
            session.flush(self)
        return session

    def __skde_config__(
        self, finite: bool = False, objective: Any = None, **more: Any
    ) -> RunConfig:
        """Check the arguments. `more` holds other fields of the `Problem`.

        An `objective` such as a `Command` may bring fields and arguments of its own.
        """
        arguments = self.__arguments()
        if arguments["warm_start_from"] is self:
            raise ValueError("warm_start_from is this optimizer itself. Give its results_ instead.")
        if hasattr(type(objective), "__skde_problem__") and self.space is not None:
            more |= objective.__skde_problem__(arguments)
        problem = Problem.of(arguments, **more)
        return RunConfig(arguments, problem, budget.Budget(arguments, problem, finite), self._sizes)

    def __skde_start__(
        self, *, driven: bool = False, endless: bool = False, skip_replay: bool = False, **more: Any
    ) -> Session:
        """Begin a run, from the journal if there is one.

        One that is `driven` is meant for `driver.drive`, and has a budget unless it is `endless`.
        `skip_replay` loads the results without refitting a model for each. `more` is as for
        `__skde_config__`.
        """
        last = self.__session and self.__skde_session__()
        if last is not None and last.journal is None and last.run.to_retry:
            last.driven, last.run.budget.finite = driven, driven
            last.run.budget.update(self.__arguments())
            return last
        config, self.__session = self.__skde_config__(driven and not endless, **more), None
        # Reading an attribute starts a run too, and that must not use up a generator's draw.
        unused = last is not None and not last.run.pending.n_asked and self.random_state is not None
        seed = last.run.seed if last is not None and unused else draw_seed(self.random_state)
        if self.journal is None:
            session = Session(self, config, seed, driven)
        else:
            session = JournalSession(self, config, seed, driven, self.journal, skip_replay)
        session.give_all(self, self.__given or ())
        self.__session = session
        return session

    def __arguments(self) -> dict[str, Any]:
        """Return the common arguments, without those that a variant has for its own use."""
        arguments = {field.name: getattr(self, field.name) for field in _COMMON}
        newer = _SINCE_PARTS | _SINCE_REVISIONS
        for cls in type(self).__mro__:
            if cls.__module__.startswith("skde."):
                break
            newer = _SINCE_REVISIONS if "_make_parts" in vars(cls) else newer
            own = newer & inspect.get_annotations(cls).keys()
            if "__init__" in vars(cls) and "__dataclass_fields__" not in vars(cls):
                taken = inspect.signature(vars(cls)["__init__"]).parameters
                own |= _OF_FITS & taken.keys()
            arguments |= {name: getattr(Optimizer, name) for name in own}
        return arguments

    def set_params(self, **params: Any) -> Self:
        """Change arguments.

        A run under way goes on if only `max_evals`, `target`, `patience` or `tol` change.
        Any other change ends it, and a new space also drops enqueued points and added results.
        """
        if self.__session is not None and params.keys() <= budget.ARGUMENTS:
            run = self.__skde_session__().run
            run.budget.update(self.__arguments() | params)
            if run.pending.n_asked:
                return super().set_params(**params)
        super().set_params(**params)
        self.__session = None
        if "space" in params:
            self.__given = None
        return self

    def __sklearn_clone__(self) -> Self:
        """Share the source of a warm start, whose own clone would have no results."""
        from sklearn.base import clone

        if (source := self.warm_start_from) is None:
            return super().__sklearn_clone__()
        plain = copy.copy(self)
        plain.warm_start_from = None
        (made := clone(plain)).warm_start_from = source
        return made

    def __sklearn_is_fitted__(self) -> bool:
        return self.__session is not None and self.__skde_session__().run.history.best_x is not None


_COMMON = dataclasses.fields(Optimizer)  # type: ignore[arg-type]


def _trial_id(trial: Any) -> int:
    if type(trial) is Trial:
        return trial.id
    if type(trial) is int:
        return trial
    if isinstance(trial, bool) or not hasattr(trial, "__index__") or np.ndim(trial):
        raise TypeError(refusal("The trial", trial, "a Trial from ask, or its integer id"))
    return operator.index(trial)
