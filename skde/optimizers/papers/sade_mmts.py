"""SaDE-MMTS: self-adaptive differential evolution with modified multi-trajectory search."""

from collections.abc import Mapping

import numpy as np

from skde._checks import check_bool, check_choice, check_int, check_number
from skde._typing import IntArray
from skde.core import Generation, LocalSearch, Offspring, Optimizer, Parts, Population
from skde.operators.donors import current_to_pbest
from skde.operators.strategies import EPSILON, MAX_PERIOD, StrategyMemory
from skde.operators.trials import BINOMIAL, EXPONENTIAL
from skde.optimizers.papers.sade_mmts_search import WIDE_STEP, LineSearch, clearing, mean_distance

_MUTATIONS = ("rand-to-pbest/1", "current-to-pbest/1")
_FIRST_CR = {"exp": 0.9, "bin": 0.2, "none": None}
_CROSSOVERS = np.array([EXPONENTIAL, BINOMIAL, BINOMIAL])
_FIRST_FACTORS, _LAST_FACTOR = np.array([1.0, 5.0, 10.0, 20.0, 40.0]), 0.02  # the paper's LRF

# What the paper leaves open.
_CYCLE = 200  # evaluations per dimension
_LEAST_CYCLES = 4  # in a budget too small for that
_LEAST_SHARE = 0.1  # of a cycle, for either method
_RADIUS = 0.5  # of a niche, in mean distances

_DE, _MMTS = 0, 1


class SaDEMMTS(Optimizer):
    """SaDE in turns with a line search, for many dimensions, after Zhao et al. (2011).

    The budget is spent in cycles. In the first part of each, DE learns which of three crossovers
    to use. In the second, a few good members, the *agents*, move along one coordinate after
    another. The part that improved more often gets more of the next cycle. Give it `max_evals`,
    which its schedules follow.

    It also takes the arguments of `Optimizer`. The default population is 60, and values out of
    bounds are redrawn. `history_` gains each crossover's probability (``p_exp``, ``p_bin``,
    ``p_none``), ``mean_CR_exp``, ``mean_CR_bin`` and ``line_search_share``.

    Parameters
    ----------
    mutation : {"rand-to-pbest/1", "current-to-pbest/1"}, default="rand-to-pbest/1"
        The paper gives both: the first in Eq. 9, the second, which is JADE's own, in Table 1.
    p : float, default=0.5
        The share of the population that counts as the best.
    learning_period : int, default=50
        How many past generations count when crossovers and CR are learned.
    exp_CR : float or None, default=0.9
        The mean CR of exponential crossover. With None it is learned, as in the paper, and tends to
        fall until a trial changes only one or two variables.
    line_search : bool, default=True
        Whether the line search runs. While it does, a natural batch holds 1 to 4 trials.
    shrink_on : {"failure", "success"}, default="failure"
        When the step along a coordinate halves: when both of its moves lose, or, as the paper
        prints it, when one improves.
    wide_steps : bool, default=True
        Whether the best agent starts each cycle with steps of 20 to 40% of the box. With False, as
        in the paper, every agent's steps follow the distance between members, which soon vanishes.
        It has no effect on a budget under 800 evaluations per dimension.
    extrapolate : bool, default=True
        Whether an agent that has tried every coordinate goes on in the direction of its whole move.
        The paper's agents do not.

    Notes
    -----
    The paper leaves these open. A cycle is 200 evaluations per dimension, or a quarter of a smaller
    budget. Each part gets at least a tenth of it, and only strict improvements count as successes.
    The mean distance between members is one number for all coordinates, and agents lie at least
    half of it apart. Each agent draws its own reducing factor. A move that ties is kept.

    References
    ----------
    S.-Z. Zhao, P. N. Suganthan and S. Das, "Self-adaptive differential evolution with
    multi-trajectory search for large-scale optimization", Soft Computing 15, 2011.

    Examples
    --------
    >>> from skde import SaDEMMTS
    >>> optimizer = SaDEMMTS([(-5, 5)] * 10, max_evals=20_000, random_state=0)
    >>> optimizer.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-9
    True
    """

    boundary: str | None = "resample"
    mutation: str = "rand-to-pbest/1"
    p: float = 0.5
    learning_period: int = 50
    exp_CR: float | None = 0.9
    line_search: bool = True
    shrink_on: str = "failure"
    wide_steps: bool = True
    extrapolate: bool = True

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return 4, 60

    def _setup(self, population: Population) -> None:
        check_choice("mutation", self.mutation, _MUTATIONS)
        p = check_number("p", self.p, 0, 1, above=True)
        period = check_int("learning_period", self.learning_period, 1, MAX_PERIOD)
        self._n_best = max(round(p * population.size), 1)
        self._memory = StrategyMemory(_FIRST_CR, period, population.size)
        if self.exp_CR is not None:
            self._memory.hold("exp", check_number("exp_CR", self.exp_CR, 0, 1))
        check_choice("shrink_on", self.shrink_on, ("failure", "success"))
        for name in ("line_search", "wide_steps", "extrapolate"):
            check_bool(name, getattr(self, name))
        rules = self.shrink_on == "success", bool(self.extrapolate)
        search = LineSearch(population.box, population.categories, *rules)
        self._turns = Turns(population, search, self.line_search, self.wide_steps)

    def _make_parts(self, population: Population) -> Parts:
        return Parts(local_search=self._turns)

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        stream, order = population.stream, population.order()
        strategy, F, CR = self._memory.draw(stream, len(targets))  # Table 1, step 2
        rows = current_to_pbest(stream, targets, order, self._n_best, population.n_archived)
        if self.mutation == "rand-to-pbest/1":  # Eq. 9: two random members in the target's places
            rows[:, 0:3:2] = population.draw(targets, 2)
        return population.trials(targets, rows, F, CR, _CROSSOVERS[strategy], strategy=strategy)

    def _adapt(self, population: Population, generation: Generation) -> None:
        self._memory.learn(generation["strategy"], generation["CR"], generation.won)
        self._turns.count(population, generation)

    def _learned(self) -> Mapping[str, float]:
        return self._memory.columns() | {"line_search_share": self._turns.share}


class Turns(LocalSearch):
    """Splits each cycle between DE and the line search, and runs the line search in its turn."""

    def __init__(
        self, population: Population, search: LineSearch, enabled: bool, wide_steps: bool
    ) -> None:
        self._search = search
        n_dims = self._search.n_coordinates
        self.share = 0.5 if enabled and n_dims else 0.0
        self._cycle = min(_CYCLE * n_dims, population.horizon / _LEAST_CYCLES)
        # In a shortened cycle, wide steps would have no time to become fine ones.
        self._wide_steps = wide_steps and self._cycle == _CYCLE * n_dims
        self._new_cycle(population)

    def _new_cycle(self, population: Population) -> None:
        population.keep_archive(population.size)
        self._improved, self._tried = [0, 0], [0, 0]
        # Every result counts against the phase under way, so a lost probe cannot hold it up.
        self._searching, self._left = False, (1 - self.share) * self._cycle

    def count(self, population: Population, generation: Generation) -> None:
        """Count a generation of DE, and start the line search when DE's turn is over."""
        self._improved[_DE] += int(np.count_nonzero(generation.gain))
        self._tried[_DE] += len(generation)
        self._left -= len(generation)
        if self._left <= 0 and self.share and not self._searching:
            self._start(population)

    def _start(self, population: Population) -> None:
        """Table 1, step 5."""
        progress, unit = population.progress, self._search.to_unit(population.x)
        distance = mean_distance(unit)  # AveDis
        agents = clearing(unit, population.order(), _RADIUS * distance, round(4 - 3 * progress))
        first = population.rng.choice(_FIRST_FACTORS, len(agents))
        steps = (first + progress * (_LAST_FACTOR - first)) * distance
        if self._wide_steps:  # of a random length, so that no cycle repeats the last one's probes
            steps[0] = WIDE_STEP * 0.5 ** population.rng.random()
        self._search.start(agents, steps)
        population.archive_size = 0  # or an agent's every step would push a member out of it
        self._searching, self._left = True, self.share * self._cycle

    def propose(self, population: Population) -> Offspring | None:
        if self._searching and self._left <= 0:
            self.share = line_search_share(self._improved, self._tried)
            self._new_cycle(population)
        if not self._searching:
            return None
        x, members, ids = self._search.propose(
            population.stream, population.pool, population.boundary
        )
        return Offspring(x, members, {"agent": ids}) if len(x) else None

    def tell(self, population: Population, outcomes: Generation) -> None:
        ids = outcomes["agent"]
        self._improved[_MMTS] += self._search.advance(ids, outcomes.won, outcomes.gain)
        self._tried[_MMTS] += len(ids)
        self._left -= len(ids)


def line_search_share(improved: list[int], tried: list[int]) -> float:
    """Split the next cycle between DE and the line search by their success rates, as in Eq. 10."""
    de, mmts = (n / max(total, 1) + EPSILON for n, total in zip(improved, tried, strict=True))
    return min(max(mmts / (de + mmts), _LEAST_SHARE), 1 - _LEAST_SHARE)
