"""Values as bytes that sort like them, and whose end can be told when others follow."""

from collections.abc import Iterable
from datetime import datetime
from itertools import repeat
from operator import sub

from ocelstream.model.values.times import EPOCH, instant

END = b"\xff"  # which UTF-8 never has
NUMBER_SIZE = 6
TIME_SIZE = 9


def text_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")


def text_of(data: bytes) -> str:
    return data.decode("utf-8", "surrogatepass")


def text_key(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass") + END


def number_key(number: int) -> bytes:
    return number.to_bytes(NUMBER_SIZE)


def number_at(item: bytes, start: int = 0) -> int:
    return int.from_bytes(item[start : start + NUMBER_SIZE])


def time_key(time: datetime) -> bytes:
    """Sorts by instant, which text does not across offsets. Nanoseconds outgrow 64 bits."""
    return (instant(time) + 2**70).to_bytes(TIME_SIZE)


def time_keys(times: list[datetime]) -> Iterable[bytes]:
    """`time_key` for each, with fewer calls."""
    if set(map(type, times)) != {datetime}:
        return map(time_key, times)
    spans = map(sub, times, repeat(EPOCH))  # dividing one by a microsecond would be slower
    numbers = ((s.days * 86_400 + s.seconds) * 10**9 + s.microseconds * 1000 + 2**70 for s in spans)
    return map(int.to_bytes, numbers, repeat(TIME_SIZE))
