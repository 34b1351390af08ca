"""Differential evolution for scikit-learn pipelines, simulators and Ray clusters."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from skde._version import __version__

if TYPE_CHECKING:
    from skde import plot as plot
    from skde.command.command import Command
    from skde.compat import curve_fit, differential_evolution
    from skde.core import Batch, Optimizer, SearchExhausted, Trial
    from skde.execution import Backend
    from skde.journal import JournalError, read_journal
    from skde.model_selection import DESearchCV, OneOf, default_models, default_space
    from skde.optimizers import OPTIMIZERS, make_optimizer, minimize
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
    from skde.optimizers.profiling import profile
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
    "OneOf",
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
    "curve_fit",
    "default_models",
    "default_space",
    "differential_evolution",
    "make_optimizer",
    "minimize",
    "profile",
    "read_journal",
    "report",
]

# Each name loads on first use, so that reading a journal, or a worker that only needs `Result`,
# does not wait for scikit-learn.
_HOMES = {
    "curve_fit": "skde.compat",
    "differential_evolution": "skde.compat",
    "Batch": "skde.core",
    "Optimizer": "skde.core",
    "SearchExhausted": "skde.core",
    "Trial": "skde.core",
    "Backend": "skde.execution",
    "JournalError": "skde.journal",
    "read_journal": "skde.journal",
    "DESearchCV": "skde.model_selection",
    "OneOf": "skde.model_selection",
    "default_models": "skde.model_selection",
    "default_space": "skde.model_selection",
    "OPTIMIZERS": "skde.optimizers",
    "minimize": "skde.optimizers",
    "profile": "skde.optimizers.profiling",
    "make_optimizer": "skde.optimizers",
    "ANDiDE": "skde.optimizers.papers.andi",
    "ASRDE": "skde.optimizers.papers.asr",
    "DifferentialEvolution": "skde.optimizers.baselines.de",
    "DEGL": "skde.optimizers.baselines.degl",
    "DEOTS": "skde.optimizers.papers.deots",
    "ElitistDE": "skde.optimizers.papers.elitist",
    "GDE3": "skde.optimizers.baselines.gde3",
    "JADE": "skde.optimizers.baselines.jade",
    "JDE": "skde.optimizers.baselines.jde",
    "LSHADE": "skde.optimizers.baselines.lshade",
    "LSRTDE": "skde.optimizers.baselines.lsrtde",
    "MDEpBX": "skde.optimizers.baselines.mde_pbx",
    "NSDE": "skde.optimizers.baselines.nsde",
    "SaDE": "skde.optimizers.baselines.sade",
    "SaDEMMTS": "skde.optimizers.papers.sade_mmts",
    "SaNSDE": "skde.optimizers.baselines.sansde",
    "ScreenedDE": "skde.optimizers.auto.screened",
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
