"""Text as editors and solvers write it: its encoding, and the numbers in it."""

import codecs
import math
import re

_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|(?<=\d)([+-]\d{3}))?[,;]?", re.ASCII | re.I
)


def marked_encoding(start: bytes) -> str:
    """Return the encoding of a file that begins with these bytes: UTF-16 if marked, or UTF-8."""
    return _MARKS.get(start[:2], "utf-8")


def decode(data: bytes) -> tuple[str, str]:
    """Return the text of a whole file, and the encoding in which `encode` gives the same bytes."""
    try:
        return data.decode(marked_encoding(data)), marked_encoding(data)
    except UnicodeDecodeError:
        return data.decode("cp1252", "surrogateescape"), "cp1252"


def encode(text: str, encoding: str) -> bytes:
    """Undo `decode`."""
    return text.encode(encoding, "surrogateescape")


def read_number(text: str) -> float:
    """Return a finite number as a solver prints it, or raise a ValueError.

    Examples
    --------
    >>> read_number("1.0D-03"), read_number("-.5"), read_number("2.5-100")
    (0.001, -0.5, 2.5e-100)
    """
    match = _NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if match is not None and (match[3] is None or "." in match[1]):
        number = float(f"{match[1]}e{match[2] or match[3] or 0}")
        if math.isfinite(number):
            return number
    hint = " (a decimal mark must be a point)" if re.search(r"\d,\d", text) else ""
    raise ValueError(f"{text!r:.80} is not a finite number{hint}")
