"""Looks for a program's own messages of trouble, for `fail_pattern` and `retry_on`."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from skde._checks import refusal
from skde.command import logs
from skde.command.errors import SettingError
from skde.command.note import AttemptNote


def compile_pattern(name: str, value: Any) -> re.Pattern[str]:
    """Return a user's regular expression, in which ``^`` and ``$`` match at each line."""
    if not isinstance(value, str) or not value:
        raise TypeError(refusal(name, value, "text"))
    try:
        return re.compile(value, re.MULTILINE)
    except re.error as error:
        raise ValueError(refusal(name, value, f"a regular expression ({error})")) from None


class Messages:
    """A pattern or a list of them, given as the setting `key`.

    Attributes
    ----------
    patterns : list of re.Pattern
    """

    def __init__(self, given: Any, key: str) -> None:
        listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
        try:
            self.patterns = [compile_pattern(key, each) for each in listed]
        except (TypeError, ValueError) as error:
            raise SettingError(str(error), key) from None
        for pattern in self.patterns:
            if pattern.search(""):
                allowed = "a pattern that does not match empty text"
                raise SettingError(refusal(key, pattern.pattern, allowed), key)

    def find(self, folder: Path, files: Iterable[str], note: AttemptNote) -> str | None:
        """Say which message the program wrote to which of the `files`, or return None."""
        for name in files if self.patterns else ():
            if (skip := note.old_bytes(name)) is None or not (folder / name).is_file():
                continue
            for text, start, stop in logs.windows(folder / name, True, skip=skip):
                for pattern in self.patterns:
                    if (match := pattern.search(text, start)) and match.start() < stop:
                        return f"{name} has {' '.join(match[0].split())!r:.80}"
        return None
