"""The optimizers by name."""

from skde.core import Optimizer
from skde.optimizers.andi import ANDiDE
from skde.optimizers.asr import ASRDE
from skde.optimizers.de import DifferentialEvolution
from skde.optimizers.degl import DEGL
from skde.optimizers.deots import DEOTS
from skde.optimizers.elitist import ElitistDE
from skde.optimizers.gde3 import GDE3
from skde.optimizers.jade import JADE
from skde.optimizers.jde import JDE
from skde.optimizers.lshade import LSHADE
from skde.optimizers.lsrtde import LSRTDE
from skde.optimizers.mde_pbx import MDEpBX
from skde.optimizers.nsde import NSDE
from skde.optimizers.sade import SaDE
from skde.optimizers.sade_mmts import SaDEMMTS
from skde.optimizers.sansde import SaNSDE
from skde.optimizers.screened import ScreenedDE

OPTIMIZERS: dict[str, type[Optimizer]] = {
    "de": DifferentialEvolution,
    "deots": DEOTS,
    "sade-mmts": SaDEMMTS,
    "elitist": ElitistDE,
    "asr": ASRDE,
    "andi": ANDiDE,
    "jde": JDE,
    "sade": SaDE,
    "nsde": NSDE,
    "sansde": SaNSDE,
    "jade": JADE,
    "degl": DEGL,
    "mde-pbx": MDEpBX,
    "lshade": LSHADE,
    "lsrtde": LSRTDE,
    "gde3": GDE3,
    "screened": ScreenedDE,
}
