"""What the drivers of PostgreSQL and MySQL give, as cells that mean what the server means."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta, timezone
from decimal import Decimal
from struct import Struct
from typing import Any, NamedTuple

from ocelstream.building.tables.chunks import Bits, Cell, SessionTime
from ocelstream.model.values.times import EPOCH

MYSQL_TIMESTAMP, MYSQL_BIT, _MYSQL_FLOAT = 7, 16, 4
_POSTGRES_INSTANT, _POSTGRES_INTERVAL = 1184, 1186
# Dates, clocks, timestamps and intervals, each with the code of its arrays.
_POSTGRES_TIMES = {1082: 1182, 1083: 1183, 1114: 1115, 1184: 1185, 1186: 1187}
_SINGLE = Struct("f")


def _by_code(**codes: Sequence[int]) -> dict[int, str]:
    return {code: sql_type for sql_type, of_type in codes.items() for code in of_type}


# DuckDB's type for each code in a cursor's description. Any other is VARCHAR.
SQL_TYPES_BY_CODE = {
    "postgresql": _by_code(
        BOOLEAN=[16], BIGINT=[20, 21, 23], DOUBLE=[700, 701, 1186, 1700], JSON=[114, 3802],
        DATE=[1082], TIMESTAMP=[1114], TIMESTAMPTZ=[1184],
    ),
    "mysql": _by_code(
        BIGINT=[1, 2, 3, 8, 9, 13, 16], DOUBLE=[0, 4, 5, 11, 246], DATE=[10, 14], TIMESTAMP=[7, 12],
    ),
}  # fmt: skip


class Companion(NamedTuple):
    """A further column to ask for, since the server's text of a column does not say all."""

    sql: str  # with {} for the column
    cell: Callable[[Cell, Cell], object]  # from the cells of both
    doubt: tuple[str, str]  # the code and the end of the advice, if the server refuses


def companions(dialect: str, styles: Mapping[str, str]) -> dict[int, Companion]:
    """By the code of a type. `styles` are PostgreSQL's settings for writing times.

    Changing a session's settings instead would change what the query's own text means.
    """
    found = {}
    if dialect == "mysql":
        doubt = "naive-time", "has no zone; give `timezone` that of the session"
        found[MYSQL_TIMESTAMP] = Companion("UNIX_TIMESTAMP({})", _session_time, doubt)
        doubt = "rounded-value", "has only six digits; add 0e0 to it in SQL"
        found[_MYSQL_FLOAT] = Companion("{} + 0e0", _single_float, doubt)
    doubt = "bad-value", "is in a style that cannot be read; cast it to text in SQL"
    if not styles.get("DateStyle", "ISO").startswith("ISO"):
        found[_POSTGRES_INSTANT] = Companion("to_json({}) #>> '{{}}'", _from_iso, doubt)
    if styles.get("IntervalStyle", "postgres") != "postgres":
        # For drivers a year has 365 days, and for `epoch` a quarter more.
        seconds = "extract(epoch FROM {0}) - 21600 * extract(year FROM {0})"
        found[_POSTGRES_INTERVAL] = Companion(seconds, _from_seconds, doubt)
    return found


def allow_any_time(driver: str, connection: Any) -> None:
    """Lets a driver give the text of a time that Python cannot hold, such as infinity."""
    if driver == "psycopg":
        _adapt_psycopg(connection)
    elif driver == "psycopg2":
        _adapt_psycopg2(connection)


def _adapt_psycopg(connection: Any) -> None:
    from psycopg import DataError
    from psycopg.adapt import Loader
    from psycopg.pq import Format

    def tolerant(usual: Callable[..., Any]) -> type:
        class Tolerant(Loader):
            def __init__(self, oid: int, context: Any = None) -> None:
                super().__init__(oid, context)
                self._load = usual(oid, context).load

            def load(self, data: Any) -> Any:
                try:
                    return self._load(data)
                except (DataError, NotImplementedError):
                    return bytes(data).decode()

        return Tolerant

    for code in _POSTGRES_TIMES:
        usual = connection.adapters.get_loader(code, Format.TEXT)
        connection.adapters.register_loader(code, tolerant(usual))


def _adapt_psycopg2(connection: Any) -> None:
    """By itself, it gives the last time on the calendar for infinity, and 00:00 for 24:00."""
    from psycopg2 import NotSupportedError, extensions

    def tolerant(usual: Callable[..., Any]) -> Callable[..., Any]:
        def cast(text: str | None, cursor: Any) -> Any:
            if text is not None and not text.endswith("infinity"):
                with suppress(ValueError, OverflowError, NotSupportedError):
                    value = usual(text, cursor)
                    return text if isinstance(value, time) and text.startswith("24") else value
            return text

        return cast

    for code, of_arrays in _POSTGRES_TIMES.items():
        adapter = extensions.new_type(
            (code,), f"time{code}", tolerant(extensions.string_types[code])
        )
        extensions.register_type(adapter, connection)
        extensions.register_type(
            extensions.new_array_type((of_arrays,), "times", adapter), connection
        )


def _from_iso(_: object, text: str | None) -> object:
    with suppress(ValueError):  # as for infinity
        return text and datetime.fromisoformat(text)
    return text


def _from_seconds(_: object, seconds: Decimal | float | None) -> timedelta | None:
    return None if seconds is None else timedelta(microseconds=round(seconds * 10**6))


def _single_float(shown: float | None, exact: float | None) -> float | None:
    """The shortest number that is stored as the same 32 bits."""
    if shown is None or exact is None:
        return shown
    stored = _SINGLE.pack(exact)
    for number in (shown, *(float(f"{exact:.{digits}g}") for digits in (7, 8, 9))):
        with suppress(OverflowError):
            if _SINGLE.pack(number) == stored:
                return number
    return exact


def _session_time(clock: object, unix_time: int | Decimal | None) -> object:
    """MySQL shows a TIMESTAMP in the session's zone, without saying which that is."""
    if not isinstance(clock, datetime) or unix_time is None:
        return clock
    in_utc = EPOCH.replace(tzinfo=None) + timedelta(seconds=int(unix_time))
    offset = timezone(clock.replace(microsecond=0) - in_utc)
    cell = SessionTime(clock.isoformat())
    cell.offset = clock.replace(tzinfo=offset).isoformat()[len(cell) :]
    return cell


def bits(data: object, width: int | None) -> object:
    if not isinstance(data, bytes):
        return data
    try:
        cell = Bits(data.decode())
    except UnicodeDecodeError:
        cell = Bits(data.hex())
    cell.number = any(data) if width == 1 else int.from_bytes(data)
    return cell
