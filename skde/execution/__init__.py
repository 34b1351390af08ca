"""The one run loop, and the backends on which it evaluates trials."""

from skde.execution.backends.base import Backend
from skde.execution.loop import run
from skde.execution.objective import ObjectiveEvaluator
from skde.execution.run_all import run_all
from skde.execution.settings import RunSettings

__all__ = ["Backend", "ObjectiveEvaluator", "RunSettings", "run", "run_all"]
