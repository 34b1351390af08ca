"""What evaluations return, and the table and the history that keep it."""

from skde.results.batch import Results
from skde.results.fields import ResultFields
from skde.results.result import Result, ResultError

__all__ = ["Result", "ResultError", "ResultFields", "Results"]
