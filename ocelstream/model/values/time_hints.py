"""For a time that cannot be read: the `--time-format` with which it could."""

import re
from collections.abc import Sequence
from contextlib import suppress

from ocelstream.model.problems import for_shell, printable
from ocelstream.model.values.time_patterns import pattern_for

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
    r"(?<![\d.])\d\d?(?P<colon>:|\.(?!\d\d\.\d{4}))\d\d(?!\d)"
    r"(?P<seconds>(?P=colon)\d\d(?:(?P<point>[.,:])\d{1,9}(?!\d))?)?(?P<half>\s*[AP]M\b)?"
    r"(?:(?P<gap>\s*)(?:(?P<offset>Z\b|[-+]\d\d:?\d\d)|(?P<name>[A-Z]{3,5}$|UTC|GMT)))?",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)([a-z]*day)?\b", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(%[dm])(\W)(%[dm])(?=\2%[yY])")
_DATE_FIELD = re.compile(r"(?<!%)(\d+|[^\W\d_]{3,})")


def explain_unread_time(text: str, formats: Sequence[str], *, is_number: bool) -> str:
    """Completes the sentence "the time ..."."""
    is_number = is_number or re.fullmatch(r"\d+,\d+", text) is not None
    fitting = _number_formats(text) if is_number else patterns_that_fit(text)
    choices = " or ".join(map(for_shell, fitting))
    if formats:
        given = " or ".join(for_shell(printable(format)) for format in formats)
        return f"is not ISO 8601 and does not fit --time-format {given}{_remedy(formats, fitting)}"
    what = "is a bare number" if is_number else "is not ISO 8601"
    if len(fitting) > 1 and not is_number:
        what += ", and the order of day and month is never guessed"
    if fitting:
        return f"{what}; pass --time-format {choices}"
    kinds = "excel, epoch-s or epoch-ms" if is_number else "a strptime pattern"
    return f"{what}; if it is a time, pass --time-format with {kinds}"


def explain_two_readings(first: str, second: str) -> str:
    """Completes the sentence "the time ..."."""
    both = " and ".join(for_shell(printable(format)) for format in (first, second))
    return f"fits both {both}, so day and month may be swapped; give only the right --time-format"


def in_the_other_order(pattern: str, formats: Sequence[str]) -> list[str]:
    """Those of the formats that would take its day for the month."""
    in_pattern = _DAY_AND_MONTH.search(pattern)
    others = ((name, _DAY_AND_MONTH.search(_swapped(name))) for name in formats)
    return [name for name, other in others if in_pattern and other and in_pattern[0] == other[0]]


def _remedy(formats: Sequence[str], fitting: list[str]) -> str:
    if addable := [pattern for pattern in fitting if not in_the_other_order(pattern, formats)]:
        return f"; add --time-format {' or '.join(map(for_shell, addable))}"
    wrong = in_the_other_order(fitting[0], formats) if fitting else []
    pairs = (map(for_shell, map(printable, (name, _swapped(name)))) for name in wrong)
    changes = " and ".join(f"{old} with {new}" for old, new in pairs)
    return f"; day and month are in the other order, so replace {changes}" if wrong else ""


def _swapped(pattern: str) -> str:
    return _DAY_AND_MONTH.sub(r"\3\2\1", pattern)


def explain_decimal_hour(text: str) -> str:
    """Completes the sentence "the time ..."."""
    remedy = "".join(f" {for_shell(pattern)}" for pattern in patterns_that_fit(text)[:1])
    return f"has a fraction of an hour; if those are minutes, pass --time-format{remedy}"


def _number_formats(text: str) -> list[str]:
    compact = _COMPACT_PATTERNS.get(len(text))
    found = [compact] if compact and text[:2] in ("19", "20") and _fits(text, compact) else []
    size = abs(float(text.replace(",", ".")))
    return found + [name for low, high, name in _NUMBER_FORMATS if low <= size < high]


def patterns_that_fit(text: str) -> list[str]:
    """Found by trying each meaning for the three fields of the date."""
    template = text.replace("%", "%%")
    # A date with dots looks like a clock too, so the clock is the last that does.
    if clock := max(_CLOCK.finditer(template), key=_likelihood, default=None):
        with_clock = template[: clock.start()] + _clock_pattern(clock) + template[clock.end() :]
        template = with_clock if len(_DATE_FIELD.findall(with_clock)) >= 3 else template
    template = _WEEKDAY.sub(lambda day: "%A" if day[2] else "%a", template, count=1)
    pieces = _DATE_FIELD.split(template)
    if len(pieces) != 7 or not text.isprintable():
        return []
    found = []
    for order in ["ymd"] if len(pieces[1]) == 4 and pieces[1].isdigit() else ["dmy", "mdy", "ymd"]:
        directives = [_directive(role, field) for role, field in zip(order, pieces[1::2])]
        pattern = "".join(map(str.__add__, pieces[::2], [*directives, ""]))
        is_unheard_of = directives[:2] in (["%y", "%b"], ["%y", "%B"])
        if not is_unheard_of and _fits(text, pattern):
            found.append(pattern)
    return found


def _likelihood(clock: re.Match[str]) -> tuple[bool, int]:
    return clock["colon"] == ":", clock.start()


def _directive(role: str, field: str) -> str:
    if role == "m":
        return "%m" if field.isdigit() else "%b" if len(field) == 3 else "%B"
    return "%d" if role == "d" else "%Y" if len(field) == 4 else "%y"


def _clock_pattern(clock: re.Match[str]) -> str:
    pattern = f"{'%I' if clock['half'] else '%H'}{clock['colon']}%M"
    pattern += f"{clock['colon']}%S" if clock["seconds"] else ""
    pattern += f"{clock['point']}%f" if clock["point"] else ""
    pattern += f"{clock['half'][:-2]}%p" if clock["half"] else ""
    zone = "%z" if clock["offset"] else "%Z" if clock["name"] else ""
    return pattern + (clock["gap"] or "") + zone


def _fits(text: str, pattern: str) -> bool:
    with suppress(ValueError):
        return pattern_for(pattern).read(text) is not None
    return False
