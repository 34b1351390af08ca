"""Differential evolution for scikit-learn pipelines, simulators and Ray clusters."""

import importlib
from typing import TYPE_CHECKING, Any

from skde._version import __version__
from skde.core import Batch, Optimizer, SearchExhausted, Trial
from skde.core.journal import JournalError, read_journal
from skde.execution import Backend
from skde.optimizers import OPTIMIZERS, minimize
from skde.optimizers.andi import ANDiDE
from skde.optimizers.asr import ASRDE
from skde.optimizers.de import DifferentialEvolution
from skde.optimizers.degl import DEGL
from skde.optimizers.deots import DEOTS
from skde.optimizers.elitist import ElitistDE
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
from skde.space import Categorical, Integer, Ordinal, Real

if TYPE_CHECKING:
    from skde import plot as plot
    from skde.compat import differential_evolution
    from skde.model_selection import DESearchCV

__all__ = [
    "ASRDE",
    "DEGL",
    "DEOTS",
    "JADE",
    "JDE",
    "LSHADE",
    "LSRTDE",
    "NSDE",
    "OPTIMIZERS",
    "ANDiDE",
    "Backend",
    "Batch",
    "Categorical",
    "DESearchCV",
    "DifferentialEvolution",
    "ElitistDE",
    "Integer",
    "JournalError",
    "MDEpBX",
    "Optimizer",
    "Ordinal",
    "Real",
    "SaDE",
    "SaDEMMTS",
    "SaNSDE",
    "ScreenedDE",
    "SearchExhausted",
    "Trial",
    "__version__",
    "differential_evolution",
    "minimize",
    "read_journal",
]

# These bring in large parts of scikit-learn and SciPy, so they load on first use.
_LAZY = {"DESearchCV": "skde.model_selection", "differential_evolution": "skde.compat"}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("skde.plot")
    if name not in _LAZY:
        raise AttributeError(f"module 'skde' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY, "plot"})
