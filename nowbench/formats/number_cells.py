"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5 and 1'234.5."""

import re

MISSING = ("", "NA", "N/A", "#N/A", "#NV", "NaN", "<NA>", "NaT", "NULL", "None", "-", ".", "\u2013")
_MISSING = frozenset(spelling.lower() for spelling in MISSING)
_SPACES = "'\u2019 \u00a0\u202f\u2009"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+)"
    number = rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(number, re.ASCII)


_STYLES = {
    "point": (_pattern(".", ","), str.maketrans("", "", "," + _SPACES)),
    "comma": (_pattern(",", "."), str.maketrans(",", ".", "." + _SPACES)),
}


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def parse_number(text: str, decimal: str) -> float | None:
    """The number, with `decimal` "point" or "comma"; None if it is not one."""
    pattern, plain = _STYLES[decimal]
    text = text.replace("\u2212", "-")
    return float(text.translate(plain)) if pattern.fullmatch(text) else None
