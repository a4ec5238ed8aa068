"""The general JSON parser: one value at a time, on ijson, with nothing rounded or dropped.

ijson refuses NaN, alters lone surrogates and crashes on very long integers. So those tokens, and
all numbers, are lifted out before it runs: it sees `null`, and a queue holds what stood there.
"""

import json
import re
from collections import deque
from contextlib import suppress
from io import BytesIO
from typing import Any

from ocelstream.formats.text.patterns import compile_possessive
from ocelstream.model.limits import MAX_DIGITS
from ocelstream.model.problems import OcelError, Place, error, show
from ocelstream.model.values.numbers import Numeral
from ocelstream.storage.input.encoding import encoding_error
from ocelstream.storage.input.scanner import place_within, too_deep

JsonObject = dict[str, Any]

_NEXT_LIFTED = compile_possessive(
    rb"""( (?: [^"\dNIn-]++
             | "(?:[^"\\]++ | \\[^u] | \\u(?![dD][89a-fA-F])
                 | \\u[dD][89abAB]..\\u[dD][c-fC-F] )*+" )*+ )
         ( "(?:[^"\\]++|\\.)*+" | null | NaN | -?Infinity
         | -?(?:0|[1-9]\d*+)((?:\.\d++)?(?:[eE][+-]?\d++)?) | .? )""",
    re.VERBOSE | re.DOTALL,
)
_CONSTANTS = {b"null": None, b"NaN": float("nan"), b"Infinity": 1e999, b"-Infinity": -1e999}


class RepeatedKey(str):
    """A key that its object already has. It equals only itself, so both values are kept."""

    __slots__ = ()
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other


def _float(text: str) -> float:
    number = float(text)
    return number if repr(number) == text else Numeral(text)


def _without_repeats(pairs: list[tuple[str, Any]]) -> JsonObject:
    found = {key: value if value == value else None for key, value in pairs}
    if len(found) < len(pairs):
        raise ValueError("a key is given twice")
    return found


# Keeps the spelling of numbers where a float would not, and takes NaN under a key for null.
EXACT_DECODER = json.JSONDecoder(parse_float=_float, object_pairs_hook=_without_repeats)


def parse_exactly(text: bytes, place: Place) -> Any:
    """Like `parse`, and quicker for the usual small value."""
    if len(text) <= MAX_DIGITS:
        with suppress(ValueError):
            return EXACT_DECODER.decode(text.decode())
    return parse(text, place)


def parse(text: bytes, place: Place) -> Any:
    """Floats come as `Numeral`. The caller has bounded the depth."""
    import ijson  # many runs never leave the block path

    try:
        text.decode()
        rest, lifted = _lift(text, place)
        return _build(ijson.basic_parse(BytesIO(rest), buf_size=len(rest) + 1), lifted)
    except (ijson.JSONError, ValueError):
        fallback = malformed("expected well-formed text", text, place)
        raise syntax_error(text, place) or fallback from None


def syntax_error(text: bytes, place: Place, *, partial: bool = False) -> OcelError | None:
    """The first fault in `text`. The standard parser finds it, as ijson gives no position."""
    try:
        decoded = text.decode()
    except UnicodeDecodeError as cause:
        if not partial or cause.end < len(text):
            return encoding_error(cause, position=place_within(place, text[: cause.start]))
        decoded = text[: cause.start].decode()
    try:
        json.loads(decoded, parse_int=len, parse_float=len)
    except json.JSONDecodeError as cause:
        at_the_end = cause.msg.startswith("Unterminated") or cause.pos >= len(decoded) - 12
        if partial and (at_the_end or cause.msg == "Extra data"):
            return None
        before = decoded[: cause.pos].encode()
        reason = cause.msg.removesuffix(" at").removesuffix(" starting")
        reason = reason[0].lower() + reason[1:]
        return malformed(reason, text[len(before) :], place_within(place, before))
    except RecursionError:
        return too_deep("JSON", place)
    return None


def malformed(reason: str, found: bytes, place: Place) -> OcelError:
    text = show(found[:24].decode(errors="replace")) if found else "the end"
    message = f"the JSON is malformed at {text}: {reason}; mend it there, or export it again"
    return error("malformed", message, position=place)


def _lift(text: bytes, place: Place) -> tuple[bytes, deque[object]]:
    lifted: deque[object] = deque()
    rest = bytearray()
    for match in _NEXT_LIFTED.finditer(text):
        before, token, fraction = match.groups()
        rest += before
        if not token:
            break
        if fraction:
            lifted.append(Numeral(token.decode()))
        elif fraction is None:
            lifted.append(_CONSTANTS[token] if token in _CONSTANTS else json.loads(token))
        elif len(token.lstrip(b"-")) <= MAX_DIGITS:
            lifted.append(int(token))
        else:
            message = f"a number has more than {MAX_DIGITS:,} digits; write it as text, in quotes"
            position = place_within(place, text[: match.start(2)])
            raise error("too-many-digits", message, position=position)
        rest += b"null"
    return bytes(rest), lifted


def _build(events: Any, lifted: deque[object]) -> object:
    top: list[object] = []
    open_containers: list[Any] = []
    container: Any = top
    key = ""
    for event, value in events:
        if event == "map_key":
            key = RepeatedKey(value) if value in container else value
        elif event in ("end_map", "end_array"):
            container = open_containers.pop()
        else:
            if event == "null":
                value = lifted.popleft()
            elif event[:5] == "start":
                value = {} if event == "start_map" else []
            if type(container) is list:
                container.append(value)
            else:
                container[key] = value
            if event[:5] == "start":
                open_containers.append(container)
                container = value
    return top[0]
