"""What a run's table says: as sentences, as a page, and as the data behind the pictures."""

from skde.reporting.page import report

__all__ = ["report"]
