"""The one run loop, and the backends on which it evaluates trials."""

from skde.execution.backends.base import Backend
from skde.execution.objective import ObjectiveEvaluator
from skde.execution.runs import run, run_all
from skde.execution.settings import RunSettings

__all__ = ["Backend", "ObjectiveEvaluator", "RunSettings", "run", "run_all"]
