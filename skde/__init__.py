"""Differential evolution for scikit-learn pipelines, simulators and Ray clusters."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from skde._version import __version__

if TYPE_CHECKING:
    from skde import plot as plot
    from skde.command.command import Command
    from skde.compat import differential_evolution
    from skde.core import Batch, Optimizer, SearchExhausted, Trial
    from skde.execution import Backend
    from skde.journal import JournalError, read_journal
    from skde.model_selection import DESearchCV, default_space
    from skde.optimizers import OPTIMIZERS, make_optimizer, minimize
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
    from skde.reporting import report
    from skde.results import Result
    from skde.space import Categorical, Integer, Ordinal, Real

__all__ = [
    "ASRDE",
    "DEGL",
    "DEOTS",
    "GDE3",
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
    "Command",
    "DESearchCV",
    "DifferentialEvolution",
    "ElitistDE",
    "Integer",
    "JournalError",
    "MDEpBX",
    "Optimizer",
    "Ordinal",
    "Real",
    "Result",
    "SaDE",
    "SaDEMMTS",
    "SaNSDE",
    "ScreenedDE",
    "SearchExhausted",
    "Trial",
    "__version__",
    "default_space",
    "differential_evolution",
    "make_optimizer",
    "minimize",
    "read_journal",
    "report",
]

# Each name loads on first use, so that reading a journal, or a worker that only needs `Result`,
# does not wait for scikit-learn.
_HOMES = {
    "differential_evolution": "skde.compat",
    "Batch": "skde.core",
    "Optimizer": "skde.core",
    "SearchExhausted": "skde.core",
    "Trial": "skde.core",
    "Backend": "skde.execution",
    "JournalError": "skde.journal",
    "read_journal": "skde.journal",
    "DESearchCV": "skde.model_selection",
    "default_space": "skde.model_selection",
    "OPTIMIZERS": "skde.optimizers",
    "minimize": "skde.optimizers",
    "make_optimizer": "skde.optimizers",
    "ANDiDE": "skde.optimizers.andi",
    "ASRDE": "skde.optimizers.asr",
    "DifferentialEvolution": "skde.optimizers.de",
    "DEGL": "skde.optimizers.degl",
    "DEOTS": "skde.optimizers.deots",
    "ElitistDE": "skde.optimizers.elitist",
    "GDE3": "skde.optimizers.gde3",
    "JADE": "skde.optimizers.jade",
    "JDE": "skde.optimizers.jde",
    "LSHADE": "skde.optimizers.lshade",
    "LSRTDE": "skde.optimizers.lsrtde",
    "MDEpBX": "skde.optimizers.mde_pbx",
    "NSDE": "skde.optimizers.nsde",
    "SaDE": "skde.optimizers.sade",
    "SaDEMMTS": "skde.optimizers.sade_mmts",
    "SaNSDE": "skde.optimizers.sansde",
    "ScreenedDE": "skde.optimizers.screened",
    "Result": "skde.results",
    "Command": "skde.command.command",
    "report": "skde.reporting",
    "Categorical": "skde.space",
    "Integer": "skde.space",
    "Ordinal": "skde.space",
    "Real": "skde.space",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
        return globals()[name]
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"skde.{name}"):
        return importlib.import_module(f"skde.{name}")
    raise AttributeError(f"module 'skde' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES, "plot"})
