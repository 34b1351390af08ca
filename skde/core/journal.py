"""Where released programs find the journal's names. They live in `skde.journal`."""

from skde.journal import Journal, JournalError, read_journal

__all__ = ["Journal", "JournalError", "read_journal"]
