"""The machinery that every algorithm shares, and what a variant is written with."""

from skde.core.noise.repeats import Repeats
from skde.core.offspring import Generation, Offspring
from skde.core.optimizer import Optimizer
from skde.core.parts import LocalSearch, Parts, Proposer, Selection
from skde.core.population import Population
from skde.core.trial import Batch, SearchExhausted, Trial
from skde.operators.selection import NOBODY, WORST

Brood = Offspring  # its name in released programs

__all__ = [
    "NOBODY",
    "WORST",
    "Batch",
    "Brood",
    "Generation",
    "LocalSearch",
    "Offspring",
    "Optimizer",
    "Parts",
    "Population",
    "Proposer",
    "Repeats",
    "SearchExhausted",
    "Selection",
    "Trial",
]
