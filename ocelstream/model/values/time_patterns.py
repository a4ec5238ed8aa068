"""A `--time-format` pattern, in the language of `strptime`.

`strptime` itself goes by the machine's locale and zone, ignores PM after `%H`, drops the names of
zones, and reads 130 under `%H%M` as 13:00. So the patterns are compiled here.
"""

import re
from datetime import date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

MONTHS = "january february march april may june july august september october november december"
WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_SHORTHANDS = {
    "%c": "%a %b %d %H:%M:%S %Y",
    "%x": "%m/%d/%y",
    "%X": "%H:%M:%S",
    "%D": "%m/%d/%y",
    "%F": "%Y-%m-%d",
    "%T": "%H:%M:%S",
    "%R": "%H:%M",
    "%e": "%d",
    "%h": "%b",
}
# Text in a pattern that has a meaning of its own, which must not be lost by matching it as text.
_MEANINGFUL = re.compile(
    r"""(?P<keep> %[^HIMSf] )
      | (?P<clock> %[HIMSf]\ ? ) (?: (?P<offset> Z\b | [-+]\d\d:?\d\d ) | (?P<half> [AP]M\b ) )?
      | (?P<name> \b(?:UTC|GMT)\b )""",
    re.VERBOSE | re.ASCII,
)
_WIDTHS = {"j": 3, "u": 1, "w": 1} | dict.fromkeys("dmHIMSUWV", 2)
_OTHERS = {
    "Y": r"\d{4}",
    "G": r"\d{4}",
    "y": r"\d\d",
    "f": r"\d{1,100}",
    "p": "am|pm",
    "z": r"z|[-+]\d\d(?::?[0-5]\d(?::?[0-5]\d)?)?",
    "Z": r"[a-z]+(?:/[a-z_-]+)*",
    "B": MONTHS.replace(" ", "|"),
    "b": "|".join(name[:3] for name in MONTHS.split()),
    "A": WEEKDAYS.replace(" ", "|"),
    "a": "|".join(name[:3] for name in WEEKDAYS.split()),
}
_MONTH_NUMBERS = {name[:3]: number for number, name in enumerate(MONTHS.split(), 1)}
_WEEKDAY_NUMBERS = {name[:3]: number for number, name in enumerate(WEEKDAYS.split(), 1)}
_USUAL_FIELDS = "YmdHMS"
_USUAL_SETS = [{*_USUAL_FIELDS[:count]} for count in (3, 5, 6)]
_LAST_CENTURY_FROM = 69  # for a year of two digits, as in POSIX


class TimeFields(NamedTuple):
    """What a text says. The hour may be 24, and the second 60."""

    day: date
    hour: int
    minute: int
    second: int
    fraction: str | None  # the digits after the second
    offset: tzinfo | None
    zone_name: str | None = None


class TimePattern:
    """Use `pattern_for`."""

    def __init__(self, pattern: str) -> None:
        expanded = re.sub("%.", lambda found: _SHORTHANDS.get(found[0], found[0]), pattern)
        pieces, follows_number = [], False
        for token in re.findall(r"%.?|\s+|.", _MEANINGFUL.sub(_as_directive, expanded), re.DOTALL):
            pieces.append(_expression(token, follows_number=follows_number))
            follows_number = token[1:] in _WIDTHS or token[1:] in ("Y", "G", "y")
        try:
            self._expression = re.compile("".join(pieces).strip(), re.IGNORECASE)
        except re.error:
            raise ValueError("it has a directive twice") from None
        if self._expression.groupindex.keys().isdisjoint("YGy"):
            raise ValueError("it has no year")
        self.order = "".join(re.findall("%([dmyY])", expanded)).lower()  # such as "dmy"
        self._usual = _usual_expression(expanded)

    def as_iso(self, text: str) -> str | None:
        """A quick way for plain digits at their full width. The result may be on no calendar."""
        if self._usual is None or (found := self._usual.fullmatch(text)) is None:
            return None
        iso = "{}-{}-{}T{}:{}:{}".format(*found.group(*_USUAL_FIELDS))
        return iso.removesuffix(":").removesuffix("T:")

    def read(self, text: str) -> TimeFields | None:
        """None unless the text fits, is on the calendar, and does not contradict itself."""
        if (found := self._expression.fullmatch(text)) is None:
            return None
        given = found.groupdict()
        try:
            hour = hour_of_day(int(given.get("H") or given.get("I") or 0), given.get("p", ""))
            clock = hour, int(given.get("M", 0)), int(given.get("S", 0))
            if clock[1] > 59 or clock[2] > 60 or clock > (24, 0, 0):
                return None
            offset = offset_in(given["z"]) if "z" in given else None
            return TimeFields(_day(given), *clock, given.get("f"), offset, given.get("Z"))
        except (ValueError, OverflowError):
            return None


@lru_cache(256)
def pattern_for(pattern: str) -> TimePattern:
    """Raises ValueError for a pattern that cannot be used."""
    return TimePattern(pattern.strip())


def _usual_expression(pattern: str) -> re.Pattern[str] | None:
    """For a day, perhaps with a clock, and nothing but signs between the numbers."""
    letters = re.findall("%(.)", pattern)
    if {*letters} not in _USUAL_SETS or not re.fullmatch(r"(%\w[-./: T]?)+", pattern):
        return None
    pieces = re.findall("%.|.", pattern)
    fields = {
        f"%{letter}": rf"(?P<{letter}>\d{{{4 if letter == 'Y' else 2}}})" for letter in letters
    }
    lacking = [f"(?P<{letter}>)" for letter in _USUAL_FIELDS if letter not in letters]
    expression = [fields.get(piece, re.escape(piece)) for piece in pieces]
    return re.compile("".join(expression + lacking), re.ASCII)


def month_number(name: str) -> int:
    if name[:3].lower() not in _MONTH_NUMBERS:
        raise ValueError("no such month")
    return _MONTH_NUMBERS[name[:3].lower()]


def _as_directive(found: re.Match[str]) -> str:
    if found["name"]:
        return "%Z"
    meaning = "%z" if found["offset"] else "%p" if found["half"] else ""
    return found["keep"] or found["clock"] + meaning


def _expression(token: str, *, follows_number: bool) -> str:
    if token.isspace():
        return r"\s+"
    if token == "%%" or not token.startswith("%"):
        return re.escape(token[-1])
    letter = token[1:]
    if letter in _WIDTHS:
        # Of numbers that nothing separates, only the first can have lost its leading zero.
        width = _WIDTHS[letter]
        digits = rf"\d{{{width}}}" if follows_number else rf"\d{{1,{width}}}"
        return rf"(?P<{letter}>{digits}| \d)" if letter == "d" else f"(?P<{letter}>{digits})"
    if letter not in _OTHERS:
        raise ValueError(f"there is no directive {token}")
    return f"(?P<{letter}>{_OTHERS[letter]})"


def hour_of_day(hour: int, half: str) -> int:
    """`half` starts with a or p, unless it is empty."""
    half = half[:1].lower()
    if half == "a" and hour > 12:
        raise ValueError("no such time of day")
    if not half or hour > 12:
        return hour
    return hour % 12 + (12 if half == "p" else 0)


def _day(given: dict[str, str]) -> date:
    if "y" in given:
        year = int(given["y"]) + (1900 if int(given["y"]) >= _LAST_CENTURY_FROM else 2000)
    else:
        year = int(given.get("Y") or given["G"])
    weekday = _weekday(given)
    if "j" in given:
        day = date(year, 1, 1) + timedelta(days=int(given["j"]) - 1)
        if day.year != year:
            raise ValueError
    elif "V" in given and "d" not in given:
        day = date.fromisocalendar(year, int(given["V"]), weekday or 1)
    elif (week := "U" if "U" in given else "W") in given and "d" not in given:
        numbers = f"{year:04} {given[week]} {weekday or (7 if week == 'U' else 1)}"
        day = datetime.strptime(numbers, f"%Y %{week} %u").date()
    else:
        name = given.get("b") or given.get("B")
        month = month_number(name) if name else int(given.get("m", 1))
        day = date(year, month, int(given.get("d", 1)))
    if weekday not in (None, day.isoweekday()):
        raise ValueError
    return day


def _weekday(given: dict[str, str]) -> int | None:
    """Monday is 1."""
    if name := given.get("a") or given.get("A"):
        return _WEEKDAY_NUMBERS.get(name[:3].lower(), 0)
    number = given.get("u") or given.get("w")
    return None if number is None else int(number) or 7


def offset_in(text: str) -> tzinfo:
    digits = text[1:].replace(":", "").ljust(6, "0")
    size = timedelta(hours=int(digits[:2]), minutes=int(digits[2:4]), seconds=int(digits[4:]))
    return timezone(-size if text[0] == "-" else size)
