"""What the drivers of PostgreSQL and MySQL give, as cells that mean what the server means."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from typing import Any

from ocelstream.building.tables.chunks import Bits, SessionTime
from ocelstream.model.values.times import EPOCH

MYSQL_TIMESTAMP, MYSQL_BIT = 7, 16


def _by_code(**codes: Sequence[int]) -> dict[int, str]:
    return {code: sql_type for sql_type, own in codes.items() for code in own}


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


def allow_open_ends(connection: Any) -> None:
    """psycopg raises at a time that Python cannot hold, such as infinity. Let it give the text."""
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
                except DataError:
                    return bytes(data).decode()

        return Tolerant

    adapters = connection.adapters
    for name in ("date", "time", "timestamp", "timestamptz"):
        usual = adapters.get_loader(adapters.types[name].oid, Format.TEXT)
        adapters.register_loader(name, tolerant(usual))


def session_time(clock: object, unix_time: int | Decimal | None) -> object:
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
