"""The word by which a row of a sheet is known as one trial of one study."""

import hashlib
import re
from typing import Any

from skde.journal.format import canonical

_LETTERS = "bcdfghjklmnpqrstvwxz"  # a spreadsheet takes no word of these for a date or a number
_TICKET = re.compile(rf"t(\d{{1,15}})-[{_LETTERS}]{{6}}")


def ticket_of(seed: int, trial_id: int, asked: Any, n_retries: int) -> str:
    """Return the ticket of one attempt at a trial, whose parameters are in their JSON form."""
    digest = hashlib.sha256(canonical([seed, trial_id, asked, n_retries]).encode()).digest()
    return f"t{trial_id}-{''.join(_LETTERS[byte % len(_LETTERS)] for byte in digest[:6])}"


def id_in(text: str) -> int | None:
    """Return the trial that a ticket names, or None if the text is no ticket."""
    return int(match[1]) if (match := _TICKET.fullmatch(text)) else None
