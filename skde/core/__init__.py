"""The machinery that every algorithm shares."""

from skde.core.brood import Brood, Generation
from skde.core.optimizer import Optimizer
from skde.core.population import Population
from skde.core.trial import Batch, SearchExhausted, Trial

__all__ = ["Batch", "Brood", "Generation", "Optimizer", "Population", "SearchExhausted", "Trial"]
