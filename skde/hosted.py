"""An optimizer inside another tool, such as Optuna or Ray Tune.

That tool, the host, owns the budget and names the trials. It may run other parameters than those
that it was given, and may never report on a trial.
"""

import secrets
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from sklearn.base import clone

from skde._checks import refusal
from skde._typing import Params
from skde.core import Optimizer, SearchExhausted
from skde.core.config import draw_seed
from skde.optimizers.minimize import make_optimizer
from skde.space import Categorical, Ordinal, Real, Space
from skde.space.axes import is_number

_FIRST_BUDGET = 100
_LEFT_TO_THE_HOST = ("constraints", "journal", "target", "patience", "tol")

Value = float | Sequence[float]  # one for each objective


def check_optimizer(optimizer: Any, n_objectives: int | None = 1) -> str | Optimizer:
    """Return a name or a copy of an instance. Refuse settings that a host would not honour.

    `n_objectives` is the number of values that the host's trials have, or None until it is known.
    """
    if isinstance(optimizer, Optimizer):
        for name in _LEFT_TO_THE_HOST:
            if (value := getattr(optimizer, name)) is not None:
                allowed = "None, since storage, constraints and stopping are set up on the study"
                raise ValueError(refusal(f"optimizer.{name}", value, allowed))
        if optimizer.fidelity is not None:
            allowed = "left unset, since each trial here runs at full fidelity"
            raise ValueError(refusal("optimizer.fidelity", optimizer.fidelity, allowed))
        if n_objectives is not None and optimizer.n_objectives not in (1, n_objectives):
            allowed = f"left unset, since the number of objectives here is {n_objectives}"
            raise ValueError(refusal("optimizer.n_objectives", optimizer.n_objectives, allowed))
        if not isinstance(optimizer.init, str):
            raise ValueError(refusal("optimizer.init", optimizer.init, "the name of a design"))
        optimizer = clone(optimizer)
    made = make_optimizer({"x": Real(0, 1)}, optimizer, n_objectives=n_objectives, random_state=0)
    made.__skde_session__()
    return optimizer


def pick_seed(seed: Any, optimizer: str | Optimizer) -> int:
    """Return `seed` as an int. With None, return the optimizer's own seed or a random one."""
    try:
        drawn = draw_seed(getattr(optimizer, "random_state", None) if seed is None else seed)
    except (TypeError, ValueError) as error:
        raise type(error)(str(error).replace("random_state", "seed")) from None
    return secrets.randbits(48) if drawn is None else drawn


def positions(choices: Sequence[Any], when: dict[str, Any] | None) -> Ordinal | Categorical:
    """Return a dimension of the positions in `choices`, ordered by size if all are numbers."""
    if len(choices) and all(map(is_number, choices)):
        first = {choice: i for i, choice in reversed(list(enumerate(choices)))}
        return Ordinal([first[choice] for choice in sorted(first)], when=when)
    return Categorical(range(len(choices)), when=when)


class _Entry(NamedTuple):
    params: Params
    trial_id: int
    result: tuple[Value, float] | None = None  # the value and the violation


class HostedSearch:
    """Ask and tell by the host's own keys, without limit.

    `budget` is only planned for. Once the trials outgrow it, a new optimizer that plans for the
    next power of ten takes them over.
    """

    def __init__(
        self,
        optimizer: str | Optimizer,
        space: Space,
        *,
        budget: int | None,
        seed: int,
        maximize: bool = False,
        n_objectives: int = 1,
        constraints: Any = None,
    ) -> None:
        self._prototype, self._space, self._seed = optimizer, space, seed
        self._arguments = {
            "maximize": maximize,
            "n_objectives": n_objectives,
            "constraints": constraints,
        }
        self._entries: dict[Hashable, _Entry] = {}
        self._added: list[tuple[Params, float]] = []
        self._withdrawn: list[Params] = []  # in a finite space
        self._plan_for(budget or getattr(optimizer, "max_evals", None) or _FIRST_BUDGET)

    def _plan_for(self, budget: int) -> None:
        self.optimizer = make_optimizer(
            self._space,
            self._prototype,
            max_evals=budget,
            random_state=self._seed,
            **self._arguments,
        )
        self._budget, self._seed = budget, self._seed + 1
        for params, value in self._added:
            self.optimizer.add_result(params, value)
        entries, self._entries = self._entries, {}
        for key, (params, _, result) in entries.items():
            self.watch(key, params)
            if result is not None:
                self.tell(key, params, *result)

    def ask(self, key: Hashable) -> Params | None:
        """Return a point for the trial `key`, or None if a finite space is used up."""
        self.withdraw(key)
        if len(self._entries) >= self._budget:
            self._plan_for(10 ** len(str(len(self._entries))))
        try:
            trial = self.optimizer.ask()
        except SearchExhausted:
            return self._ask_withdrawn(key)
        self._entries[key] = _Entry(trial.params.copy(), trial.id)
        return trial.params

    def _ask_withdrawn(self, key: Hashable) -> Params | None:
        """Return a point that was withdrawn after the optimizer had counted it as used up."""
        while self._withdrawn:
            params = self._withdrawn.pop()
            if not self._is_taken(params):
                self.watch(key, params)
                return params.copy()
        return None

    def _is_taken(self, params: Params) -> bool:
        return any(params == other for other, *_ in (*self._entries.values(), *self._added))

    def watch(self, key: Hashable, params: Params) -> None:
        """Count the trial `key` as pending at `params`, whatever was asked for it."""
        session, entry = self.optimizer.__skde_session__(), self._entries.get(key)
        params = self._space.locate(params)[1]
        if entry is not None and entry.result is None and entry.params == params:
            return
        self.withdraw(key)
        # A new one stands in for a waiting trial, or else each of many processes would work through
        # a whole design or generation of its own, long after the others' results were in.
        self._entries[key] = _Entry(params, session.adopt(params, in_place_of_next=entry is None))

    def tell(self, key: Hashable, params: Params, value: Value, violation: float = 0.0) -> None:
        """Report what the trial `key` found at `params`. A second result replaces the first."""
        entry = self._entries.get(key)
        if entry and entry.result and entry.params == self._space.locate(params)[1]:
            self.optimizer.correct(entry.trial_id, value, violation)
        else:
            self.watch(key, params)
            entry = self._entries[key]
            self.optimizer.tell(entry.trial_id, value, violation)
        self._entries[key] = entry._replace(result=(value, violation))

    def add(self, params: Params, value: float) -> None:
        """Take in a result that is none of the host's trials."""
        self.optimizer.add_result(params, value)
        self._added.append((params, value))

    def withdraw(self, key: Hashable) -> None:
        """Forget a pending trial, if there is one. Its point may be asked again."""
        entry = self._entries.get(key)
        if entry is None or entry.result is not None:
            return
        del self._entries[key]
        is_free = not self._is_taken(entry.params)
        self.optimizer.__skde_session__().withdraw(entry.trial_id, is_free)
        if is_free and self._space.size is not None:
            self._withdrawn.append(entry.params)
