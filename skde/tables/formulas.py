"""The apostrophe that keeps a spreadsheet from running text as a formula."""

import re

# A spreadsheet runs a cell that begins like this. Where ; divides cells, one can begin after it.
# Text that has an apostrophe there already gets another, so that `unprotected` restores it.
_AT_START = r"(?='*[\t\r\n]|[\s']*[=+\-@\uff1d\uff0b\uff0d\uff20])"
_INSIDE = r"(?=[ ']*[=+\-@])"
_NEEDED = re.compile(rf"^{_AT_START}|(?<=[;\t\r\n]){_INSIDE}")
_ADDED = re.compile(rf"^'{_AT_START}|(?<=[;\t\r\n])'{_INSIDE}")


def protected(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would take for a formula."""
    return _NEEDED.sub("'", text)


def unprotected(text: str) -> str:
    """Undo `protected`."""
    return _ADDED.sub("", text) if "'" in text else text
