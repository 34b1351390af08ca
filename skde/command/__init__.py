"""A program with input files, as an objective."""

from skde.command.command import Command

__all__ = ["Command"]
