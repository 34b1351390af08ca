"""Turns results from elsewhere into a problem's points and results. Start at `read_results`."""

from skde.importing.imported import Imported as Imported
from skde.importing.layout import NamedOutputs as NamedOutputs
from skde.importing.reading import read_results as read_results
