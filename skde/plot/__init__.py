"""Pictures of a run. They need matplotlib, which is imported when the first one is drawn."""

from skde.plot.curves import adaptation, convergence
from skde.plot.scatter import parameters
from skde.plot.workers import timeline

__all__ = ["adaptation", "convergence", "parameters", "timeline"]
