"""Trust-region searches and the scheduled solvers, as the one local search of a run."""

from skde.core import Generation, LocalSearch, Offspring, Population
from skde.local_search.scheduler import LocalScheduler
from skde.local_search.trust_region.searches import ModelSearches


class InTurn(LocalSearch):
    """The trust-region searches go first. The solvers wait until the population is whole."""

    observes_results = True

    def __init__(self, searches: ModelSearches, scheduler: LocalScheduler) -> None:
        self._searches, self._scheduler = searches, scheduler

    def observe(self, population: Population, outcomes: Generation) -> None:
        for part in (self._searches, self._scheduler):
            if part.observes_results:
                part.observe(population, outcomes)
        self.observes_results = self._searches.observes_results or self._scheduler.observes_results
        self.starts_early = self._searches.starts_early

    def propose(self, population: Population) -> Offspring | None:
        probes = self._searches.propose(population)
        if probes is None and population.n_filled == population.size:
            return self._scheduler.propose(population)
        return probes

    def tell(self, population: Population, outcomes: Generation) -> None:
        is_searches = "search" in outcomes.spans[0][0].notes
        (self._searches if is_searches else self._scheduler).tell(population, outcomes)
