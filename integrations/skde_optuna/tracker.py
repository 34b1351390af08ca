"""Keeping an optimizer in step with a study that others may be writing to as well."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

from optuna.trial import FrozenTrial, TrialState

from skde.hosted import HostedSearch
from skde.space import Space
from skde_optuna.distributions import Distribution
from skde_optuna.outcomes import Outcomes
from skde_optuna.study_space import StudyLayout, StudySpace

Point = dict[str, Any]
_Key = tuple[tuple[str, Any], ...]


class Proposal(NamedTuple):
    """The point asked for a trial, in the layout of that time."""

    layout: StudyLayout
    point: Point


class StudyTracker:
    """Learns from the study's trials alone, whoever ran them.

    When the space changes, a new search takes in all trials that fit the new one.
    """

    def __init__(self, *signs: float) -> None:
        self.space = StudySpace()
        self.proposals: dict[int, Proposal] = {}  # for this process's unfinished trials
        self._outcomes = Outcomes(*signs)
        self._layout: StudyLayout | None = None
        self._search: HostedSearch | None = None
        # How far the space and the search have each taken in a trial, by its number.
        self._names_read: dict[int, set[str]] = {}
        self._read: set[int] = set()
        self._n_watched: dict[int, int] = {}
        self.told: set[int] = set()
        self._attempts: dict[int, tuple[_Key, TrialState]] = {}  # in a finite space

    def read(self, trials: Sequence[FrozenTrial]) -> None:
        """Bring the space up to date."""
        for trial in trials:
            if trial.number in self._read:
                continue
            names = self._names_read.setdefault(trial.number, set())
            if len(names) < len(trial.distributions):
                for name, distribution in _distributions(trial).items():
                    if name not in names:
                        names.add(name)
                        self.space.see(name, distribution)
            if trial.state == TrialState.COMPLETE:
                self.space.conditions.see(trial, self.space.latest)
                self._outcomes.see(trial)
            if trial.state.is_finished():
                self._read.add(trial.number)
                del self._names_read[trial.number]

    def search(
        self,
        trials: Sequence[FrozenTrial],
        static: Mapping[str, Distribution],
        begin: Callable[[Space], HostedSearch],
    ) -> tuple[HostedSearch, StudyLayout] | None:
        """Return a search that knows all `trials`, or None while nothing is known to vary."""
        self.read(trials)
        layout = self.space.layout(static)
        if self._layout is None or self._search is None or layout != self._layout:
            if not layout:
                return None
            self._search, self._layout = begin(layout.space), layout
            self._n_watched, self.told, self._attempts = {}, set(), {}
        for trial in trials:
            if trial.number not in self.told:
                self._pass_on(trial, self._search, self._layout)
        return self._search, self._layout

    def without_result(self, claimed: Sequence[Point]) -> tuple[Point | None, bool]:
        """Return the point most worth another trial, and whether that is known to be a repeat.

        A trial whose process was killed stays running for ever, or is marked as failed by its
        heartbeat. So the points of unfinished trials come first, with those that such trials have
        only `claimed`. Then each point that has failed once gets a second attempt.
        """
        states: dict[_Key, list[TrialState]] = {_key(point): [] for point in claimed}
        for _, (key, state) in sorted(self._attempts.items()):
            states.setdefault(key, []).append(state)
        unfinished = [key for key, own in states.items() if not any(s.is_finished() for s in own)]
        failed = [key for key, own in states.items() if own == [TrialState.FAIL]]
        if not (unfinished or failed):
            return None, True
        key = min(unfinished or failed, key=lambda key: len(states[key]))
        return dict(key), not unfinished or len(states[key]) > 1

    def _pass_on(self, trial: FrozenTrial, search: HostedSearch, layout: StudyLayout) -> None:
        number, finished = trial.number, trial.state.is_finished()
        if not finished and len(trial.params) == self._n_watched.get(number, 0):
            return
        params = dict(trial.params)  # another thread may be adding to them
        proposal = self.proposals.get(number)
        proposed = proposal.point if proposal and proposal.layout is layout else {}
        point = layout.point(params, _distributions(trial), proposed) if params else None
        if point is None:
            search.withdraw(number)
        elif finished:
            search.tell(number, point, *self._outcomes.of(trial))
        else:
            search.watch(number, point)
        self._attempts.pop(number, None)
        if point is not None and layout.space.size is not None:
            self._attempts[number] = _key(layout.space.locate(point)[1]), trial.state
        self._n_watched[number] = len(params)
        if finished:
            self.told.add(number)
            del self._n_watched[number]
            self.proposals.pop(number, None)


def _key(point: Point) -> _Key:
    return tuple(sorted(point.items()))


def _distributions(trial: FrozenTrial) -> dict[str, Distribution]:
    return cast(dict[str, Distribution], dict(trial.distributions))
