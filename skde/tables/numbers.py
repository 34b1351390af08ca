"""Numbers as people write them, with a decimal point or comma and with thousands set apart."""

import re

GAPS = {"", "-", "--", "---", "\u2013", "\u2014", "?", ".", "missing", "none", "null", "nil"}
GAPS |= {"n/a", "na", "n.a.", "n.a", "nan", "-nan", "<na>", "nat", "\\n"}
GAPS |= {"#n/a", "#na", "#nv", "#div/0!", "#num!", "#value!"}  # a spreadsheet's own
MARKS = ".,"

# Such as 1,234: over a thousand or just over one, depending on the decimal mark.
AMBIGUOUS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_SPACERS = " '\u2019\u00a0\u2009\u202f"


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    # Groups of two before the last are how India writes lakhs and crores.
    whole = (
        rf"[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+|[1-9]\d?(?:[{grouping}]\d\d)+[{grouping}]\d{{3}}"
    )
    return re.compile(
        rf"([-+\u2212]?)(?=[{mark}]?\d)({whole}|\d*)(?:[{mark}](\d*))?(?:[eEdD]([-+\u2212]?\d+))?"
    )


_PATTERNS = {".": _pattern(".", f",{_SPACERS}"), ",": _pattern(",", f".{_SPACERS}")}


def parse(text: str, mark: str) -> float | None:
    """Return the number that `text` is with this decimal mark, or None.

    Examples
    --------
    >>> parse("1.234,5", ","), parse("1 234.5", "."), parse("1,5", ".")
    (1234.5, 1234.5, None)
    """
    if (match := _PATTERNS[mark].fullmatch(text)) is None:
        return None
    sign, whole, fraction, exponent = match.groups("")
    if exponent and not whole.isdigit() and whole:  # 1.234E+05 has no thousands
        return None
    digits = "".join(filter(str.isdigit, whole))
    return float(f"{sign}0{digits}.{fraction}e{exponent or 0}".replace("\u2212", "-"))


def marks_shown(texts: list[str]) -> set[str]:
    """Return the decimal marks that some of `texts` can only be read with."""
    joined = "".join(texts)
    present = [mark for mark in MARKS if mark in joined]
    shown: set[str] = set()
    for text in texts if present else ():
        if ("." in text or "," in text) and not AMBIGUOUS.fullmatch(text):
            shown.update(mark for mark in MARKS if parse(text, mark) is not None)
            if shown.issuperset(present):
                break
    return shown
