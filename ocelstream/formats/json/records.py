"""From a parsed JSON record of any shape to the decoder. Shared with JSON Lines."""

from collections.abc import Iterator

from ocelstream.formats.json.parsing import RepeatedKey
from ocelstream.formats.reading import Reading
from ocelstream.model.batches import Records
from ocelstream.model.intake.decoding import Decoder, UnusableRecordError
from ocelstream.model.intake.plain import Raw
from ocelstream.model.problems import Place, show
from ocelstream.model.records import Kind

_RECORD_KEYS = {
    "object": ("id", "type", "attributes", "relationships"),
    "event": ("id", "type", "time", "attributes", "relationships"),
}


def decode_type(reading: Reading, kind: Kind, raw: Raw, text: bytes, place: Place) -> None:
    decoder = reading.decoder
    raw = {"name": raw} if isinstance(raw, str) else raw
    try:
        _begin(decoder, f"{kind} type", raw, "name", place)
        skip_other_keys(decoder, raw, ("name", "attributes"))
        entries = _entries(decoder, raw, "attributes", ("name", "type", "value"))
        # The specification's prose calls the value type `value`.
        decoder.declare(kind, [(name, word or other) for name, word, other in entries])
    except UnusableRecordError as unusable:
        reading.set_aside(unusable, place, text.decode)


def decode_record(reading: Reading, kind: Kind, raw: Raw, text: bytes, place: Place) -> Records:
    decoder = reading.decoder
    try:
        _begin(decoder, kind, raw, "id", place)
        skip_other_keys(decoder, raw, _RECORD_KEYS[kind])
        links = _entries(decoder, raw, "relationships", ("objectId", "qualifier"))
        if kind == "event":
            values = _entries(decoder, raw, "attributes", ("name", "value"))
            return [decoder.event(raw.get("type"), raw.get("time"), values, links)]
        changes = _entries(decoder, raw, "attributes", ("name", "value", "time"))
        history = [(name, time, value) for name, value, time in changes]
        return [decoder.object_(raw.get("type"), history, links)]
    except UnusableRecordError as unusable:
        reading.set_aside(unusable, place, text.decode)
        return []


def _begin(decoder: Decoder, what: str, raw: object, key: str, place: Place) -> None:
    decoder.begin(what, raw.get(key) if isinstance(raw, dict) else None, place)
    if not isinstance(raw, dict):
        raise decoder.unusable("missing-id", f"it is {show(raw)}, not a JSON object")


def skip_other_keys(decoder: Decoder, raw: dict[str, object], known: tuple[str, ...]) -> None:
    for key, value in raw.items():
        if isinstance(key, RepeatedKey):
            name = str.__str__(key)
            message = f"the key {show(name)} is given twice; skipped the second, {show(value)}"
            decoder.warn("repeated-key", message, name)
        elif key not in known:
            decoder.skip_unknown("key", key)


def _entries(decoder: Decoder, raw: Raw, key: str, fields: tuple[str, ...]) -> Iterator[Raw]:
    """The fields of each entry in a list such as `attributes`, with None for those left out."""
    entries = raw.get(key)
    padding = (None,) * len(fields)
    if isinstance(entries, dict) and key == "attributes":
        for name, value in entries.items():
            yield (str.__str__(name), value, *padding)[: len(fields)]
        return
    if not isinstance(entries, list):
        entries = [] if entries in (None, {}, "") else [entries]
    for entry in entries:
        if isinstance(entry, dict):
            skip_other_keys(decoder, entry, fields)
            yield tuple(map(entry.get, fields))
        elif key == "relationships" and not isinstance(entry, list):
            yield entry, None
        else:
            decoder.warn("incomplete-entry", f"skipped {show(entry)} in its {key}")
