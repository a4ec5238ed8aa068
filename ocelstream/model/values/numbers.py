"""What text is a number, and which numbers a float can hold.

The *plain* notation is that of programs: a sign, digits, a decimal point and an exponent. Under a
declared type, any plain text is a number. Without one, text is a number only if nothing of its
spelling is lost. Tables also have other notations, which are first rewritten as plain.
"""

import math
import re
from decimal import Decimal
from enum import Enum
from typing import Self

from ocelstream.model.limits import MAX_DIGITS

EXACT_INTEGERS = 2**53  # beyond this, floats skip integers

_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,6})?", re.ASCII | re.IGNORECASE)
_AS_PROGRAMS_PRINT = re.compile(
    r"-?(?:0|[1-9]\d{0,330})(?P<fraction>\.\d{1,340})?(?P<exponent>[eE][-+]\d{2,3})?", re.ASCII
)
_WITH_MARK = {
    ",": re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?([eE][-+]?\d+)?", re.ASCII),
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?([eE][-+]?\d+)?", re.ASCII),
}


# As in 1 259,90 and 1'259.90 and 3,00-, which mean the same in every country.
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ \xa0\u202f\u2009'\u2019]\d{3})+(?:[.,]\d+)?", re.ASCII)
_WITH_SIGNS = re.compile(
    r"""\(?[-+\u2212]?\s*(?:[$\xa2-\xa5\u20a0-\u20bf]|[A-Z]{3}\s)?\s*[-\u2212]?
    (?:\d+|\d{1,3}(?:[\s.,'\u2019]\d{3})+)?[.,]?\d+(?:[eE][-+]\d+)?
    \s*(?:[$%\xa2-\xa5\u20a0-\u20bf]|\s[A-Z]{3})?-?\)?""",
    re.VERBOSE,
)
_LONGEST_WITH_SIGNS = 40


class Notation(Enum):
    """How spreadsheets write numbers. A text has the first notation that fits it."""

    COMMA_OR_THOUSANDS = r"[1-9]\d{0,2},\d{3}"  # 1,234
    POINT_OR_THOUSANDS = r"[1-9]\d{0,2}\.\d{3}"  # 1.234
    THOUSANDS = r"[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d+)?|(?:\.\d{3}){2,})"  # 1,234.5 and 1.234.567
    COMMA = r"(?:0|[1-9]\d*|[1-9]\d{0,2}(?:\.\d{3})+),\d+(?:E[-+]\d{2,3})?"  # 2,5 and 1.234,5
    POINT = r"\d\.\d+E[-+]\d{2,3}"  # 2.5E+00
    EXPONENT = r"\dE[-+]\d{2,3}"  # 2E+00


_NOTATIONS = re.compile(
    "-?(?:{})".format("|".join(f"(?P<{each.name}>{each.value})" for each in Notation)),
    re.ASCII | re.IGNORECASE,
)


class Numeral(float):
    """A number that remembers its spelling, for when it turns out to be an id or a string."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = text
        return number

    def __repr__(self) -> str:
        return self.text


def exact_number(text: str) -> Decimal | None:
    """The number that a plain text spells, with all its digits."""
    return Decimal(text.strip()) if _PLAIN.fullmatch(text.strip()) else None


def lossless_number(text: str) -> int | float | None:
    """None for `007`, `+5` and `1e3`, and for more digits than 64 bits hold. `1.50` is a number."""
    if not (number := _AS_PROGRAMS_PRINT.fullmatch(text)):
        return None
    if not number.lastindex:
        return int(text) if -(2**63) <= int(text) < 2**63 and text != "-0" else None
    shortest = repr(float(text))
    if shortest == text.lower() or (not number["exponent"] and Decimal(shortest) == Decimal(text)):
        return float(text)
    return None


def notation_of(text: str) -> Notation | None:
    """None for a number that only has the plain meaning, and for what is no number."""
    found = _NOTATIONS.fullmatch(text)
    return found and Notation[str(found.lastgroup)]


def with_point(text: str) -> str:
    """The plain notation, for a number in which any comma is known to be the decimal mark."""
    return text.replace(".", "").replace(",", ".") if "," in text else text


def plain_notation(text: str, decimal_mark: str) -> str | None:
    """None unless the text is a number with that mark, and perhaps with groups of thousands."""
    if not _WITH_MARK[decimal_mark].fullmatch(text):
        return None
    return text.replace(",", "") if decimal_mark == "." else text.replace(".", "").replace(",", ".")


def tidied(text: str) -> str:
    """With a trailing minus put in front, and without spaces between groups of thousands."""
    text = text.replace("\u2212", "-")
    if text.endswith("-") and text[:1].isdigit():
        text = "-" + text[:-1].rstrip()
    return re.sub(r"[^-+\d.,]", "", text) if _SPACED.fullmatch(text) else text


def resembles_number(text: str) -> bool:
    """Whether people would see a number in it, perhaps with a currency sign or in brackets."""
    return len(text) <= _LONGEST_WITH_SIGNS and _WITH_SIGNS.fullmatch(text) is not None


def is_rounded_by_float(number: int | Decimal) -> bool:
    """Whether the number may come back from a float with other digits."""
    if isinstance(number, int):
        return abs(number) > EXACT_INTEGERS
    return Decimal(repr(float(number))) != number


def is_a_spelling_of(exact: Decimal, number: float) -> bool:
    """Whether printing the float, to any number of digits, can give exactly this."""
    digits = len(exact.as_tuple().digits)
    return exact in (Decimal(repr(number)), Decimal(f"{number:.{digits - 1}e}"))


def natural_number(decimal: Decimal) -> int | float | str:
    """A float, unless it is a whole number that a float would round. Text if it is too large."""
    if decimal.adjusted() < MAX_DIGITS and decimal == decimal.to_integral_value():
        return int(decimal) if is_rounded_by_float(decimal) else float(decimal)
    return str(decimal) if math.isinf(float(decimal)) else float(decimal)
