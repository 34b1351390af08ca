"""Pictures of a run. They need matplotlib, which is imported when the first one is drawn."""

from skde.plot.curves import adaptation, convergence
from skde.plot.front import pareto
from skde.plot.ranking import importance
from skde.plot.scatter import parameters
from skde.plot.workers import timeline

__all__ = ["adaptation", "convergence", "importance", "parameters", "pareto", "timeline"]
