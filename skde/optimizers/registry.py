"""The optimizers by name."""

from skde.core import Optimizer
from skde.optimizers.de import DifferentialEvolution
from skde.optimizers.jade import JADE
from skde.optimizers.lshade import LSHADE
from skde.optimizers.screened import ScreenedDE

OPTIMIZERS: dict[str, type[Optimizer]] = {
    "de": DifferentialEvolution,
    "jade": JADE,
    "lshade": LSHADE,
    "screened": ScreenedDE,
}
