"""The part of a noisy run that evaluates points again, so that the answer does not rest on luck.

Now and then, and at the end of the budget, it holds a round. A few points race, with repeats going
to those that may still win. Then the winner is measured in trials that decide nothing.

A short run cannot spare so many. It repeats a point only where that may change its `Decision`.
"""

import math

import numpy as np

from skde._typing import FloatArray
from skde.core.noise.decision import Decision, decision_start
from skde.core.noise.rounds import Round, RoundSchedule
from skde.core.noise.samples import Point, Samples
from skde.core.offspring import Generation
from skde.core.population import Population
from skde.problem.answer import Answer
from skde.problem.few_results import FEW, FEWEST
from skde.problem.identity import point_keys
from skde.problem.noise import finite_rows

_OPTIMISM, _CAUTION = 1.5, 1.0  # standard errors: while racing, and in picking the winner
_PROOF = 2.0  # standard errors, by which a constraint is missed beyond doubt
_MOST_AVERAGED, _RIVALS = 50, 3
_PROBE_EVERY = 8  # trials of a short run, until a repeat has shown noise


class Repeats:
    """Serves any algorithm with one objective. One that knows better overrides `nominate`.

    Attributes
    ----------
    race_length : float
        A race's trials for each measurement, in the rounds on the way.
    last_race_length : float
        The same in the last round.
    trust : float
        By how many standard errors another point must beat the nominee.
    """

    race_length, last_race_length, trust = 1.0, 1.2, 0.5

    def __init__(self, population: Population) -> None:
        self.samples = Samples(population.n_objectives, population.equality_tol)
        self._schedule = RoundSchedule(self.race_length, self.last_race_length)
        self._nominee: tuple[int, Point | None] = -1, None  # each with the id at which it was set
        self._winner: tuple[int, Point | None] = -1, None
        self._n_called = 0  # behind `n_asked` if trials were handed out elsewhere

    def propose(self, population: Population, must: bool) -> FloatArray | None:
        """Return the point to evaluate next, or None to let the algorithm choose.

        It is called before each trial. With `must`, the algorithm has run out of new points.
        """
        now = population.n_asked
        if self._is_short(population):
            return self._propose_sparingly(population, must)
        current = self._schedule.round_at(now, population.budget)
        if now > self._n_called:
            self._catch_up(current, now)
        self._n_called = now + 1
        if now < current.start and not must:
            return None
        point = self._choose(population, current, must)
        closing = now >= current.measure and current.end >= population.budget
        if point is None and (must or closing) and not self.samples.is_clean:
            waiting = [*filter(population.is_open, population.pending_points())]  # no result is in
            return waiting[-1 if closing else now % len(waiting)] if waiting else None
        return self._hand_out(population, point, must)

    def _is_short(self, population: Population) -> bool:
        """Whether the budget is too small for rounds, and yet large enough for a model."""
        return 2 * FEWEST <= population.budget <= FEW and not self.samples.is_clean

    def _propose_sparingly(self, population: Population, must: bool) -> FloatArray | None:
        now, samples = population.n_asked, self.samples
        start, ranked = decision_start(population.budget), samples.ranked()
        if len(ranked) < 2 or sum(len(point.rows) for point in ranked) < FEWEST:
            waiting = [*filter(population.is_open, population.pending_points())] if must else []
            if waiting and not ranked:
                return waiting[now % len(waiting)]
            fewest = min(ranked, key=lambda point: len(point.asked), default=None)
            return self._hand_out(population, fewest if must else None, must)
        if not samples.varies and now >= 2 * _PROBE_EVERY and now % _PROBE_EVERY == 0:
            return self._hand_out(population, ranked[0], must)  # to see if there is any noise
        if now < start and not must:
            return None
        decision = Decision(population, samples)
        if now == start and (x := decision.optimum()) is not None:
            return self._hand_out(population, self._point(population, x), must)
        point = decision.most_telling(must)
        return self._hand_out(population, point or (ranked[0] if must else None), must)

    def _hand_out(
        self, population: Population, point: Point | None, must: bool
    ) -> FloatArray | None:
        """Return the chosen point, unless the user has fixed other values than its own."""
        if point is not None and not population.is_open(point.x):
            others = [p for p in self.samples.ranked() if population.is_open(p.x)] if must else []
            point = min(others[:_RIVALS], key=lambda each: len(each.asked), default=None)
        if point is None:
            return None
        point.asked.add(population.n_asked)
        return point.x

    def observe(self, population: Population, outcomes: Generation, first_id: int) -> None:
        """See results that were measured at the highest fidelity. Their ids count up."""
        x, constraints, equalities = outcomes.x, outcomes.constraints, outcomes.equalities
        self.samples.expect(constraints.shape[1], equalities.shape[1])
        rows = finite_rows(outcomes.outputs(population.equality_tol), population.n_objectives)
        for i, key in enumerate(point_keys(population.space, x)):
            self.samples.add(self.samples.point(key, x[i]), first_id + i, rows[i])
        population.seems_exact = self.samples.is_clean

    def recommend(self, population: Population) -> Answer | None:
        """Return the optimizer's answer. By default it is the one that a journal gives too."""
        return population.answer()

    def is_sure_of(self, population: Population, target: float) -> bool:
        """Whether the answer is feasible, and below `target` by two standard errors."""
        answer = self.recommend(population)
        if answer is None or not len(answer.x) or answer.violations[0] > 0:
            return False
        return bool(answer.values[0, 0] + 2 * answer.errors[0, 0] <= target)

    def batch_limit(self, population: Population) -> float:
        """Return how many trials to ask for at most, so that a race sees the results it needs."""
        now = population.n_asked
        if self._is_short(population):
            wait = decision_start(population.budget) - now
            return wait if wait > 0 else math.inf
        current = self._schedule.round_at(now, population.budget)
        if self.samples.is_clean or now >= current.measure:
            return math.inf
        if current.end < population.budget:
            return current.measure - now if current.measure > current.start else math.inf
        step = math.ceil((current.measure - current.start) / 3)
        return current.start - now if now < current.start else min(step, current.measure - now)

    def nominate(
        self, population: Population, last: bool, refused: Point | None
    ) -> FloatArray | None:
        """Return a point that may beat all that were tried: the centre of the best results.

        `last` says if this is the last round. `refused` is the round's earlier nominee, if that
        failed or proved infeasible.
        """
        samples, space = self.samples, population.space
        best = samples.ranked()[: min(5 + population.n_evals // 20, _MOST_AVERAGED)]
        if len(best) < 4 or refused is not None:
            return None
        values = np.array([point.level[0] for point in best])
        x = np.array([point.x for point in best])[values <= values[2] + 2 * samples.deviation()[0]]
        if len(x) < 4:
            return None
        # Points of another basin, or with other choices, would drag the centre to a worse place.
        centre, cells = np.median(x, axis=0), np.nan_to_num(space.snap(x), nan=-1.0)
        gaps = (x - centre) / np.where(space.high > space.low, space.high - space.low, 1)
        for j in np.flatnonzero(space.categorical):
            usual = (cells[:, j, None] == cells[:, j]).sum(axis=1).argmax()
            centre[j], gaps[:, j] = x[usual, j], cells[:, j] != cells[usual, j]
        nearest = np.argsort((gaps * gaps).sum(axis=1), kind="stable")[: math.ceil(0.75 * len(x))]
        mean = x[nearest].mean(axis=0).clip(x.min(axis=0), x.max(axis=0))
        return np.where(space.categorical, centre, mean)

    def _catch_up(self, current: Round, now: int) -> None:
        """Tell from the results what another process, or an earlier one, chose in this round."""
        for point in self.samples.points.values() if now > current.start else ():
            if self._nominee[0] < current.start and current.start in point.asked:
                self._nominee = current.start, point
            if self._winner[0] < current.start and current.measure in point.asked:
                self._winner = current.measure, point

    # Choosing

    def _choose(self, population: Population, current: Round, must: bool) -> Point | None:
        now, samples = population.n_asked, self.samples
        last = current.end >= population.budget
        if samples.is_clean:  # one repeat will show if there is noise where the search now is
            due = now == current.start and (last or now.bit_length() % 2)
            return samples.ranked()[0] if due else None
        if now < current.start:
            return self._race(now, explore=now % 3 == 0)
        if self._needs_nominee(current, now):
            refused = self._nominee[1] if self._nominee[0] >= current.start else None
            self._nominee = (
                now,
                self._admitted(population, self.nominate(population, last, refused)),
            )
            if now < current.measure and self._nominee[1] is not None:
                return self._nominee[1] if now - 1 not in self._nominee[1].asked else None
        if now < current.measure:
            return self._race(
                now, explore=3 * (now - current.start) < current.measure - current.start
            )
        since, winner = self._winner
        if since < current.start or winner is None or self._has_let_down(winner):
            self._winner = now, self._pick_winner(raced=current.measure > current.start)
        return self._winner[1]

    def _needs_nominee(self, current: Round, now: int) -> bool:
        """Whether the round has none yet, or one that proved infeasible with time to replace it."""
        since, nominee = self._nominee
        if since < current.start:
            return True
        if nominee is None or now >= current.measure - 1:
            return False
        return self._is_infeasible(nominee) if nominee.rows else nominee.n_failed > 0

    def _is_infeasible(self, point: Point) -> bool:
        return bool(self.samples.judge([point], -_PROOF)[2][0] > 0)

    def _has_let_down(self, winner: Point) -> bool:
        """Whether it keeps failing, or proves infeasible while another point is feasible."""
        if winner.n_failed > len(winner.rows) + 1:
            return True
        if not (winner.rows and self._is_infeasible(winner)):
            return False
        return any(self.samples.judge([p], _CAUTION)[2][0] == 0 for p in self.samples.ranked()[:1])

    def _admitted(self, population: Population, x: FloatArray | None) -> Point | None:
        cheap = population.constraints
        if x is None or (cheap is not None and cheap.violations(x[None])[0] > 0):
            return None
        return self._point(population, x)

    def _race(self, now: int, explore: bool) -> Point | None:
        """Return the best point that has no repeat yet, or the one with the best chance to win."""
        ranked = self.samples.ranked()
        # Two trials in a row would count as a measurement.
        free = [point for point in ranked if now - 1 not in point.asked] or ranked
        unraced = [point for point in free if not point.n_repeats]
        raced = [point for point in free if point.n_repeats]
        if unraced and (explore or not raced):
            return unraced[0]
        if not raced:
            return None
        values, _, violations = self.samples.judge(raced, -_OPTIMISM)
        counts = np.array([point.n_repeats for point in raced])
        hopes = values[:, 0] - _OPTIMISM * self.samples.deviation()[0] / np.sqrt(counts)
        return raced[np.lexsort([counts, hopes, violations])[0]]

    def _pick_winner(self, raced: bool) -> Point | None:
        samples, nominee = self.samples, self._nominee[1]
        if nominee is not None and not nominee.rows and nominee.n_failed < 2:
            return nominee
        ranked = samples.ranked()
        field = [p for p in ranked if raced and p.n_fresh and not self._is_infeasible(p)]
        if not field:
            return ranked[0] if ranked else None
        values, errors, violations = samples.judge(field, _CAUTION)
        best = int(np.lexsort([(values + _CAUTION * errors)[:, 0], violations])[0])
        if nominee is None or nominee not in field:
            return field[best]
        own, missed = field.index(nominee), samples.judge([nominee], -_CAUTION)[2][0]
        lead = values[own, 0] - values[best, 0]
        beaten = lead > self.trust * np.hypot(errors[own, 0], errors[best, 0])
        return (
            field[best]
            if missed > violations[best] or (beaten and not violations[best])
            else nominee
        )

    def _point(self, population: Population, x: FloatArray) -> Point:
        return self.samples.point(point_keys(population.space, x[None])[0], x)
