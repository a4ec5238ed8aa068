"""OCEL 1.0 as JSON, with the keys that pm4py adds for qualifiers, relations and changes."""

from collections.abc import Iterator

from ocelstream.formats.json import scanning
from ocelstream.formats.json.parsing import parse_exactly
from ocelstream.formats.json.records import skip_other_keys
from ocelstream.formats.ocel1.defaults import skip_default
from ocelstream.formats.tabular.assembly import Assembly
from ocelstream.formats.text.document import trailing_data
from ocelstream.model.intake.decoding import name_text
from ocelstream.model.intake.plain import Raw
from ocelstream.model.problems import show
from ocelstream.model.records import Kind
from ocelstream.model.values.types import find_value_type
from ocelstream.storage.input.other_files import describe, not_a_log
from ocelstream.storage.input.scanner import Scanner

_EVENT_KEYS = ("activity", "timestamp", "vmap", "omap", "typedOmap", "id")
_OBJECT_KEYS = ("type", "ovmap", "o2o", "id")
_CHANGE_KEYS = ("ocel:oid", "ocel:type", "ocel:field", "ocel:timestamp", "@@cumcount")
_LOG_KEYS = ("ocel:version", "ocel:ordering", "ocel:attribute-names", "ocel:object-types")
_TYPE_KEYS: dict[str, Kind] = {"ocel:eventTypes": "event", "ocel:objectTypes": "object"}


def load(scanner: Scanner, assembly: Assembly) -> None:
    if scanner.skip_blanks() != b"{":
        raise not_a_log(describe(scanner.peek(64)))
    loader = _Loader(assembly)
    runs = {
        "ocel:events": loader.event,
        "ocel:objects": loader.object_,
        "ocel:objectChanges": loader.change,
    }
    is_log = False
    for key in _members(scanner):
        place = scanner.place()
        if key in runs:
            is_log = True
            for id in _members(scanner):
                place = scanner.place()
                runs[key](id, parse_exactly(scanning.take_value(scanner), place), str(place))
        elif key in _TYPE_KEYS or str(key).startswith("ocel:global-"):
            content = parse_exactly(scanning.take_value(scanner), place)
            loader.preamble(str(key), content, str(place))
        else:
            scanning.check_and_skip(scanner)
            message = f"skipped the section {show(key)}, which is not OCEL 1.0"
            assembly.reading.reporter.warn("unknown-section", message, None, place, key)
    if not is_log:
        raise not_a_log("JSON with neither ocel:events nor ocel:objects")
    if scanner.skip_blanks():
        raise trailing_data(scanner)


def _members(scanner: Scanner) -> Iterator[str | None]:
    if scanner.peek(4) == b"null":
        scanner.take(4)
    else:
        yield from scanning.members(scanner)


class _Loader:
    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self._decoder = assembly.reading.decoder

    def event(self, id: object, raw: object, position: str) -> None:
        id, fields = self._begin("event", id, raw, _EVENT_KEYS, position)
        activity, time, values, plain, typed = fields
        values, links = self._values(values), self._links(typed)
        qualified = {name_text(target) for target, _ in links}
        links += [link for link in self._links(plain) if name_text(link[0]) not in qualified]
        self._assembly.observe("event", activity, values)
        self._assembly.add_event(id, activity, time, values, links, position)

    def object_(self, id: object, raw: object, position: str) -> None:
        id, (type_name, values, links) = self._begin("object", id, raw, _OBJECT_KEYS, position)
        values = self._values(values)
        self._assembly.observe("object", type_name, values)
        history = [(name, None, value) for name, value in values]
        self._assembly.add_object(id, type_name, history, self._links(links), position)

    def change(self, _: object, raw: Raw, position: str) -> None:
        change = raw if isinstance(raw, dict) else {}
        id, type_name, name, time, _ = map(change.get, _CHANGE_KEYS)
        self._decoder.begin("object", id, position)
        if not isinstance(name, str) or name not in change:
            self._decoder.warn("incomplete-entry", f"skipped the change {show(raw)}")
            return
        filled = dict(entry for entry in self._values(change) if entry[1] is not None)
        skip_other_keys(self._decoder, filled, (*_CHANGE_KEYS, name))
        value = filled.get(name)
        self._assembly.observe("object", type_name, [(name, value)])
        self._assembly.add_changes(id, name_text(type_name), [(name, time, value)], position)

    def preamble(self, key: str, raw: object, position: str) -> None:
        reporter = self._assembly.reading.reporter
        for name, value in raw.items() if isinstance(raw, dict) else [(key, raw)]:
            if key in _TYPE_KEYS and isinstance(value, dict):
                hints = {str(n): find_value_type(word) or "string" for n, word in value.items()}
                self._assembly.hint(_TYPE_KEYS[key], name, hints)
            elif name == "ocel:object-types" and isinstance(value, list):
                for type_name in value:
                    self._assembly.observe("object", type_name, ())
            elif name not in _LOG_KEYS:
                skip_default(name, value, position, reporter)

    def _begin(
        self, kind: Kind, id: object, raw: object, keys: tuple[str, ...], position: str
    ) -> tuple[object, list[Raw]]:
        known = tuple(f"ocel:{key}" for key in keys)
        record = raw if isinstance(raw, dict) else {}
        *fields, own_id = map(record.get, known)
        id = own_id if id is None else id
        self._decoder.begin(kind, id, position)
        if own_id is not None and name_text(own_id) != name_text(id):
            self._decoder.warn("repeated-key", f"skipped its second id, {show(own_id)}", "ocel:id")
        skip_other_keys(self._decoder, record, known)
        return id, fields

    def _values(self, raw: object) -> list[tuple[str, Raw]]:
        if isinstance(raw, dict):
            return [(str.__str__(name), v if v == v else None) for name, v in raw.items()]
        if raw:
            self._decoder.warn("incomplete-entry", f"skipped {show(raw)} in place of its values")
        return []

    def _links(self, raw: object) -> list[tuple[Raw, Raw]]:
        links = []
        for entry in raw if isinstance(raw, list) else [] if raw in (None, {}, "") else [raw]:
            if isinstance(entry, dict):
                skip_other_keys(self._decoder, entry, ("ocel:oid", "ocel:qualifier"))
                links.append((entry.get("ocel:oid"), entry.get("ocel:qualifier", "")))
            else:
                links.append((entry, ""))
        return links
