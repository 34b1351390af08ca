"""The journal: the one stored format. docs/journal.md specifies it."""

from skde.core.journal.columns import read_journal
from skde.core.journal.file import JournalError
from skde.core.journal.writer import Journal

__all__ = ["Journal", "JournalError", "read_journal"]
