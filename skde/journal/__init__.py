"""The journal: the one stored format. docs/journal.md specifies it."""

from skde.journal.contents import read_journal
from skde.journal.format import JournalError
from skde.journal.writer import Journal

__all__ = ["Journal", "JournalError", "read_journal"]
