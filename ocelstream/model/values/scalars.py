"""Single values as programs and data frames hold them, turned into Python's own.

NumPy, pandas and Arrow are recognised by what their values can do, and are never imported.
"""

import numbers
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import PurePath
from typing import Any
from uuid import UUID

from ocelstream.model.values.numbers import EXACT_INTEGERS
from ocelstream.model.values.times import plain_time, with_nanoseconds
from ocelstream.model.values.types import number_text

_PLAIN = frozenset({str, int, bool, type(None)})
_PANDAS_GAPS = ("NAType", "NaTType")


class Seconds(float):
    """A duration, for which OCEL has no type."""

    __slots__ = ()


def plain_scalar(raw: Any) -> Any:
    """None, str, bool, int, float, Seconds, a finite Decimal, a date or a datetime.

    Every way to say "no value" becomes None. What has no plain form is returned as it is.
    """
    if type(raw) in _PLAIN:
        return raw
    if type(raw) is float:
        return raw if raw == raw else None
    if isinstance(raw, Enum):
        return plain_scalar(raw.value)
    library = type(raw).__module__.partition(".")[0]
    if library == "numpy" and getattr(raw, "ndim", None) == 0:
        return _from_numpy(raw)
    if library == "pandas" and type(raw).__name__ in _PANDAS_GAPS:
        return None
    if library == "pyarrow" and hasattr(raw, "as_py"):
        return plain_scalar(raw.as_py())
    return _from_subclass(raw)


def plain_text(raw: object) -> str | None:
    """An id or a name. None unless it is text, or a number that cannot have been rounded."""
    if type(raw) is str:
        return raw
    value = plain_scalar(raw)
    if type(value) is float:
        narrow = {2: 2**11, 4: 2**24}.get(getattr(raw, "itemsize", 8))  # NumPy's short floats
        return number_text(value) if abs(value) < (narrow or EXACT_INTEGERS) else None
    if isinstance(value, Decimal):
        return number_text(value)
    return str(value) if type(value) in (str, int) else None


def _from_subclass(raw: Any) -> Any:
    if isinstance(raw, str):
        return str.__str__(raw)
    if isinstance(raw, numbers.Integral):
        return int(raw)
    if isinstance(raw, Decimal):
        return raw if raw.is_finite() else None if raw.is_nan() else float(raw)
    if isinstance(raw, numbers.Real):
        return plain_scalar(float(raw))
    if isinstance(raw, datetime):
        # pandas can hold years that Python cannot.
        return plain_time(raw) if date.min.year <= raw.year <= date.max.year else [raw]
    if isinstance(raw, timedelta):
        return Seconds(raw / timedelta(seconds=1))
    if isinstance(raw, UUID | PurePath | time):
        return str(raw)
    if isinstance(raw, bytes):
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw
    return raw


def _from_numpy(raw: Any) -> Any:
    if getattr(raw, "mask", False):
        return None
    raw, kind = raw[()] if hasattr(raw, "__setitem__") else raw, raw.dtype.kind
    if kind not in "mM":
        return plain_scalar(float(raw) if kind == "f" else raw.item() if kind != "O" else raw)
    if raw != raw:
        return None
    unit = raw.dtype.name.partition("[")[2].rstrip("]")
    if kind == "m":  # months and years have no fixed length
        return raw if unit in ("Y", "M") else Seconds(raw / type(raw)(1, "s"))
    value = raw.astype("datetime64[D]" if unit in ("Y", "M", "W", "D") else "datetime64[us]").item()
    if not isinstance(value, date):
        return raw
    if unit == "ns" and isinstance(value, datetime):
        return with_nanoseconds(value, int(raw.astype("int64")) % 1000)
    return value
