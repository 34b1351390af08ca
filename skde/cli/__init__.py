"""The ``skde`` command. Data goes to the standard output, and messages to the standard error."""

from skde.cli.entry import console, main

__all__ = ["console", "main"]
