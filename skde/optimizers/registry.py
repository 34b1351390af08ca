"""The optimizers by name."""

from skde.core import Optimizer
from skde.optimizers.auto.screened import ScreenedDE
from skde.optimizers.baselines.de import DifferentialEvolution
from skde.optimizers.baselines.degl import DEGL
from skde.optimizers.baselines.gde3 import GDE3
from skde.optimizers.baselines.jade import JADE
from skde.optimizers.baselines.jde import JDE
from skde.optimizers.baselines.lshade import LSHADE
from skde.optimizers.baselines.lsrtde import LSRTDE
from skde.optimizers.baselines.mde_pbx import MDEpBX
from skde.optimizers.baselines.nsde import NSDE
from skde.optimizers.baselines.sade import SaDE
from skde.optimizers.baselines.sansde import SaNSDE
from skde.optimizers.papers.andi import ANDiDE
from skde.optimizers.papers.asr import ASRDE
from skde.optimizers.papers.deots import DEOTS
from skde.optimizers.papers.elitist import ElitistDE
from skde.optimizers.papers.sade_mmts import SaDEMMTS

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
