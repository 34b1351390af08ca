"""Adaptive search range DE. Equation numbers are those of its paper."""

from collections.abc import Mapping

import numpy as np

from skde._checks import check_bool, check_choice, check_int, check_number
from skde._typing import BoolArray, FloatArray, IntArray
from skde.core import Generation, Offspring, Optimizer, Parts, Population
from skde.operators.adaptation import draw_F_CR, lehmer_mean
from skde.operators.jit import kernel
from skde.operators.leaders import among_best, current_to_leader, drift, pbest_partners, power_mean
from skde.operators.streams import Stream, below, uniform
from skde.optimizers.papers.asr_focus import FocusedSearch

_MEANS = {"lehmer": lehmer_mean, "power": power_mean}


class ASRDE(Optimizer):
    """DE that widens its search when it stalls, after Hsieh, Chiu and Yen (2014).

    Each donor moves its target towards one of the better members. When the best has stalled, a few
    donors instead move towards a new random point (*real-random* mutation), or redraw one
    coordinate within the range of the members (*sharing* mutation).

    It also takes the arguments of `Optimizer`. The default population is 100. Crossover grows
    greedier as the budget is spent, so give it `max_evals`. `history_` gains ``mean_F`` and
    ``mean_CR``.

    Parameters
    ----------
    q : float, default=0.15
        The share of the population that donors move towards.
    stall : int, default=3
        The generations without a better best after which donors are disturbed: the paper's G.
    disturbance : float, default=0.05
        The share of donors that then take real-random or sharing mutation: the paper's T.
    focused_search : bool, default=True
        Whether each generation is followed by one or two trials that move the best member along
        one coordinate. They run one at a time, so turn them off to keep many workers busy.
    F_mean : {"lehmer", "power"}, default="lehmer"
        How the successful values of F are averaged. The Lehmer mean leans more to large values.
        Eq. 16 prints the power mean.
    CR_mean : {"lehmer", "power"}, default="power"
        How the successful values of CR are averaged. The paper has the power mean.

    Notes
    -----
    The paper is "Adaptive Search Range and Multi-Mutation Strategies for Differential Evolution".
    It names no crossover, so that of `MDEpBX` is used. F and CR are brought into range as in
    `JADE`. The paper's table is that of runs with ``boundary=None``.

    Examples
    --------
    >>> from skde import ASRDE
    >>> de = ASRDE([(-5, 5)] * 5, max_evals=10_000, random_state=0)
    >>> de.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-12
    True
    """

    q: float = 0.15
    stall: int = 3
    disturbance: float = 0.05
    focused_search: bool = True
    F_mean: str = "lehmer"
    CR_mean: str = "power"

    def _setup(self, population: Population) -> None:
        self._n_best = max(round(check_number("q", self.q, 0, 1, above=True) * population.size), 1)
        self._stall = check_int("stall", self.stall, 1) * population.size
        self._disturbance = check_number("disturbance", self.disturbance, 0, 1)
        check_choice("F_mean", self.F_mean, tuple(_MEANS))
        check_choice("CR_mean", self.CR_mean, tuple(_MEANS))
        self._ordered = ~population.space.categorical
        searched = self._ordered & check_bool("focused_search", self.focused_search)
        self._focus = FocusedSearch(population.box, searched, self.boundary is not None)
        self._means = np.array([[0.5, 0.6]])

    def _make_parts(self, population: Population) -> Parts:
        return Parts(local_search=self._focus)

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        stream, order, n = population.stream, population.order(), len(targets)
        F, CR = draw_F_CR(stream, n, self._means)  # Eq. 15
        leaders = among_best(stream, order, self._n_best, n)
        rows = current_to_leader(stream, targets, leaders, population.size)  # Eq. 19
        if population.n_stalled >= self._stall:
            first = population.spare(n)
            pool, box = population.pool, population.box
            disturb(stream, pool, first, rows, box, self._ordered, self._disturbance)
        partners = pbest_partners(stream, order, population.progress, n)  # Eq. 14
        return population.trials(targets, rows, F, CR, partners=partners)

    def _adapt(self, population: Population, generation: Generation) -> None:
        stream, won, means = population.stream, generation.won, self._means[0]
        F = _MEANS[self.F_mean](generation["F"], won)
        CR = _MEANS[self.CR_mean](generation["CR"], won)
        means[0] = drift(stream, means[0], F, 0.0, 0.2)  # Eqs. 16 and 17
        means[1] = drift(stream, means[1], CR, 0.0, 0.1)
        self._focus.advance()

    def _learned(self) -> Mapping[str, float]:
        return {"mean_F": self._means[0, 0], "mean_CR": self._means[0, 1]}


@kernel
def disturb(
    stream: Stream,
    pool: FloatArray,
    size: int,
    rows: IntArray,
    box: FloatArray,
    ordered: BoolArray,
    share: float,
) -> None:
    """Give a `share` of the donors in `rows` real-random or sharing mutation, with even odds.

    `pool` holds `size` members, and then a spare row for each donor.
    """
    for i in range(len(rows)):
        if uniform(stream) >= share:
            continue
        target, spare = rows[i, 0], size + i
        for column in range(rows.shape[1]):
            rows[i, column] = target
        if uniform(stream) < 0.5:  # Eq. 20: x + F (newborn - x)
            rows[i, 1] = spare
            for j in range(len(ordered)):
                pool[spare, j] = _between(stream, box[0, j], box[1, j])
            continue
        rows[i, 0] = spare  # Section 3.3: x, with one coordinate from the range of the members
        for j in range(len(ordered)):
            pool[spare, j] = pool[target, j]
        j = below(stream, len(ordered))
        low = high = pool[below(stream, size), j]  # categories have no range: one is copied
        for member in range(size if ordered[j] else 0):
            low, high = min(low, pool[member, j]), max(high, pool[member, j])
        pool[spare, j] = _between(stream, low, high)


@kernel
def _between(stream: Stream, low: float, high: float) -> float:
    return low + uniform(stream) * (high - low)
