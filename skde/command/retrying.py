"""`retry_on`: failures that are not the point's fault, such as a missing licence."""

import warnings
from typing import Any

from skde._checks import refusal
from skde.command.errors import SettingError
from skde.command.messages import Messages

# Seconds before each retry. After the last, about an hour in all, the trial fails.
DELAYS = tuple(float(min(2**k, 300)) for k in range(20))


class RetryOn:
    """The exit codes and the messages after which a program is run again.

    Attributes
    ----------
    codes : set of int
    messages : Messages
    """

    def __init__(self, entries: Any = ()) -> None:
        listed = entries if isinstance(entries, list | tuple) else [entries]
        if not all(isinstance(e, str) or (type(e) is int and e != 0) for e in listed):
            allowed = (
                'a list of exit codes other than 0 and of patterns, such as [75, "no licence"]'
            )
            raise SettingError(refusal("retry_on", entries, allowed), "retry_on")
        self.codes = {entry for entry in listed if type(entry) is int}
        self.messages = Messages([entry for entry in listed if isinstance(entry, str)], "retry_on")


def warn_of_waiting(cause: str) -> None:
    """Tell the user why nothing seems to happen."""
    warnings.warn(
        f"Waiting to run a trial again, since {cause}. It is retried up to {len(DELAYS)} times "
        f"over {sum(DELAYS) / 60:.0f} minutes, at no cost to the budget.",
        stacklevel=2,
    )
