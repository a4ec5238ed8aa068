"""Marks on a value type, by which a declaration says how its values came about.

A marked type equals the plain word and is written as that. So marks pass through every stage
unseen, and through a program's lists and pickles, but no file keeps them.
"""

from enum import Flag, auto
from typing import cast

from ocelstream.model.values.types import ValueType


class Mark(Flag):
    INFERRED = auto()  # nobody declared it, so it yields to a type that somebody did
    FROM_TEXT = auto()  # its values were text, whose spelling is in the notes of their records
    BUILT = auto()  # from tables, so a value at the epoch is today's, and not how the object began
    SNAPSHOT = auto()  # a value that repeats the one before is no change


NO_MARKS = Mark(0)


class _MarkedType(str):
    __slots__ = ("marks",)
    marks: Mark

    def __reduce__(self) -> tuple[object, ...]:
        return marked, (str(self), self.marks)


def marked(value_type: ValueType, marks: Mark) -> ValueType:
    """With these marks, and no others."""
    if not marks:
        return cast(ValueType, str(value_type))
    result = _MarkedType(value_type)
    result.marks = marks
    return cast(ValueType, result)


def retyped(old: ValueType, new: ValueType) -> ValueType:
    """The type that a user gives in place of `old`. How its values came about stays true."""
    return marked(new, marks_of(old) & (Mark.BUILT | Mark.SNAPSHOT))


def marks_of(value_type: object) -> Mark:
    return value_type.marks if isinstance(value_type, _MarkedType) else NO_MARKS


def is_inferred(value_type: object) -> bool:
    return isinstance(value_type, _MarkedType) and Mark.INFERRED in value_type.marks


def inferred(value_type: ValueType, *, from_text: bool = False) -> ValueType:
    """Strings and whole numbers are written as they were read, so they have no other spelling."""
    has_spellings = from_text and value_type not in ("string", "integer")
    return marked(value_type, Mark.INFERRED | Mark.FROM_TEXT if has_spellings else Mark.INFERRED)
