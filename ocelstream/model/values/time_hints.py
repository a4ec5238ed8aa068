"""For a time that cannot be read: the `--time-format` with which it could."""

import re
from contextlib import suppress
from datetime import datetime

# Each covers the years from about 1973 to 2280.
_NUMBER_FORMATS = (
    (1e4, 2e5, "excel"),
    (1e8, 1e10, "epoch-s"),
    (1e11, 1e13, "epoch-ms"),
    (1e14, 1e16, "epoch-us"),
    (1e17, 1e19, "epoch-ns"),
)
_COMPACT_PATTERNS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_CLOCK = re.compile(
    r"(?<!\d)\d\d?:\d\d(?P<seconds>:\d\d(?:(?P<point>[.,:])\d{1,6}(?!\d))?)?(?P<half>\s*[AP]M\b)?"
    r"(?:(?P<gap>\s*)(?:(?P<offset>Z\b|[-+]\d\d:?\d\d)|(?P<name>UTC|GMT)))?",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)([a-z]*day)?\b", re.IGNORECASE)
_DATE_FIELD = re.compile(r"(?<!%)(\d+|[^\W\d_]{3,})")


def explain_unread_time(text: str, time_format: str | None, *, is_number: bool) -> str:
    """Completes the sentence "the time ..."."""
    is_number = is_number or re.fullmatch(r"\d+,\d+", text) is not None
    fitting = _number_formats(text) if is_number else _patterns(text)
    choices = " or ".join(f"'{found}'" if "%" in found else found for found in fitting)
    if time_format is not None:
        hint = f"; it fits --time-format {choices}" if fitting else ""
        return f"is not ISO 8601 and does not fit --time-format {time_format!r}{hint}"
    what = "is a bare number" if is_number else "is not ISO 8601"
    if len(fitting) > 1 and not is_number:
        what += ", and the order of day and month is never guessed"
    if fitting:
        return f"{what}; pass --time-format {choices}"
    kinds = "excel, epoch-s or epoch-ms" if is_number else "a strptime pattern"
    return f"{what}; if it is a time, pass --time-format with {kinds}"


def _number_formats(text: str) -> list[str]:
    compact = _COMPACT_PATTERNS.get(len(text))
    found = [compact] if compact and text[:2] in ("19", "20") and _fits(text, compact) else []
    size = abs(float(text.replace(",", ".")))
    return found + [name for low, high, name in _NUMBER_FORMATS if low <= size < high]


def _patterns(text: str) -> list[str]:
    """Those that read the text, found by trying each meaning for the three fields of its date."""
    template = _CLOCK.sub(_clock_pattern, text.replace("%", "%%"), count=1)
    template = _WEEKDAY.sub(lambda day: "%A" if day[2] else "%a", template, count=1)
    pieces = _DATE_FIELD.split(template)
    if len(pieces) != 7 or not text.isprintable():
        return []
    found = []
    # A year of two digits is taken to come last.
    for order in ["ymd"] if len(pieces[1]) == 4 and pieces[1].isdigit() else ["dmy", "mdy"]:
        directives = [_directive(role, field) for role, field in zip(order, pieces[1::2])]
        pattern = "".join(map(str.__add__, pieces[::2], [*directives, ""]))
        if _fits(text, pattern):
            found.append(pattern)
    return found


def _directive(role: str, field: str) -> str:
    if role == "m":
        return "%m" if field.isdigit() else "%b" if len(field) == 3 else "%B"
    return "%d" if role == "d" else "%Y" if len(field) == 4 else "%y"


def _clock_pattern(clock: re.Match[str]) -> str:
    pattern = "%I:%M" if clock["half"] else "%H:%M"
    pattern += ":%S" if clock["seconds"] else ""
    pattern += f"{clock['point']}%f" if clock["point"] else ""
    pattern += f"{clock['half'][:-2]}%p" if clock["half"] else ""
    zone = "%z" if clock["offset"] else "%Z" if clock["name"] else ""
    return pattern + (clock["gap"] or "") + zone


def _fits(text: str, pattern: str) -> bool:
    with suppress(ValueError, re.error):
        datetime.strptime(text, pattern)
        return True
    return False
