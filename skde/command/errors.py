"""What can be wrong with a command's settings, and with one attempt to run it."""

import difflib
from collections.abc import Iterable
from typing import Any


class SettingError(ValueError):
    """Raised for a wrong setting. `key` is its path in a study, from which its line is found."""

    def __init__(self, message: str, *key: str) -> None:
        super().__init__(message)
        self.key = key


class AttemptFailed(Exception):
    """Raised with the reason why one run of the program gave no result."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest valid name, or else lists the valid ones."""
    names = list(known)
    by_folded = {each.casefold(): each for each in names}
    if close := difflib.get_close_matches(name.casefold(), by_folded, 1, cutoff=0.5):
        return f"Did you mean {by_folded[close[0]]!r}?"
    if not names:
        return "There is none."
    return f"The valid names are {', '.join(names[:40])}{', ...' * (len(names) > 40)}."


def check_table(table: Any, known: Iterable[str], *key: str) -> None:
    """Refuse anything but a dict whose keys are among the `known`."""
    where, names = ".".join(key), list(known)
    if not isinstance(table, dict):
        message = f"{where} must be a table with keys such as {names[0]!r}, got {table!r:.80}."
        raise SettingError(message, *key)
    for name in table:
        if name not in names:
            message = f"{where or 'A study'} has no key {name!r}. {suggest(str(name), names)}"
            raise SettingError(message, *key, name)
