"""`ocel-meta.json`, which declares the types and says where their tables are.

Stored bundles depend on the keys that start with `ocelstream`: docs/formats.md defines them.
"""

import posixpath
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import orjson

from ocelstream.formats.bundle import METADATA
from ocelstream.formats.bundle.layout import INDEXES, RELATIONS, BundleLayout, BundleTable, Role
from ocelstream.formats.bundle.storages import STORAGES
from ocelstream.formats.json import scanning
from ocelstream.formats.json.parsing import JsonObject, RepeatedKey, parse
from ocelstream.formats.reading import Reading
from ocelstream.model.intake.decoding import UnusableRecordError, name_text
from ocelstream.model.problems import OcelError, Place, error, show
from ocelstream.model.records import KINDS, Kind
from ocelstream.storage.compression import read_fully
from ocelstream.storage.input.other_files import not_a_log
from ocelstream.storage.input.scanner import record_too_large

_INDEX_KEY, _TRUE_NAME_KEY, PARTS_KEY = "ocelstreamIndex", "ocelstreamName", "ocelstreamParts"
_FILE_KEYS: dict[Kind, dict[str, Role]] = {
    "event": {"file": "event"},
    "object": {"file": "object", "changesFile": "object_changes"},
}
_KNOWN_KEYS = {"ocelVersion", "bundleFormatVersion", "storageFormat", "relations"}
_KNOWN_KEYS |= {"eventTypes", "objectTypes", _INDEX_KEY, PARTS_KEY}


def encode_metadata(
    layout: BundleLayout,
    storage: str,
    path_of: Callable[[BundleTable], str],
    part_counts: dict[str, int] | None = None,
) -> bytes:
    content: JsonObject = {
        "ocelVersion": "2.0",
        "bundleFormatVersion": "1.0",
        "storageFormat": storage,
    }
    for kind in reversed(KINDS):
        types = content[f"{kind}Types"] = {}
        for name in layout.declarations.of[kind]:
            files = {k: path_of(layout.table(role, name)) for k, role in _FILE_KEYS[kind].items()}
            types[name] = {**files, "attributes": [*_attributes(layout.table(kind, name))]}
    content["relations"] = {role: path_of(layout.table(role)) for role in RELATIONS.values()}
    content[_INDEX_KEY] = {f"{k}s": path_of(layout.table(role)) for k, role in INDEXES.items()}
    if part_counts:
        content[PARTS_KEY] = part_counts
    return orjson.dumps(content, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def _attributes(table: BundleTable) -> Iterator[dict[str, str]]:
    for name, value_type in table.attributes.items():
        column = table.column_for(name)
        yield {"name": column, "type": value_type} | (
            {_TRUE_NAME_KEY: name} if column != name else {}
        )


@dataclass(frozen=True)
class ListedTable:
    path: str
    role: Role
    type_name: str | None = None
    true_names: dict[str, str] = field(default_factory=dict)  # by column, where the two differ
    folder: str | None = None  # the listed path, if this is one of the files there


@dataclass
class Contents:
    storage: str
    tables: list[ListedTable]
    part_counts: dict[str, int]  # by path, for tables that are folders


def read_metadata(file: BinaryIO, reading: Reading) -> Contents:
    """Puts the types into the declarations."""
    content = _load(file, reading.settings.max_record_size)
    if not isinstance(content, dict) or not {"eventTypes", "objectTypes"} & content.keys():
        raise not_a_log(f"a bundle whose {METADATA} lists no types")
    _check_version(content)
    tables = [table for kind in KINDS for table in _read_types(kind, content, reading)]
    relations, indexes = _section(content, "relations"), _section(content, _INDEX_KEY)
    for kind in KINDS:
        tables += _listed(relations.pop(RELATIONS[kind], None), RELATIONS[kind])
        tables += _listed(indexes.pop(f"{kind}s", None), INDEXES[kind])
    for key in [*content, *relations, *indexes]:
        if key not in _KNOWN_KEYS:
            message = f"skipped the key {show(key)}, which is not part of a bundle"
            reading.reporter.warn("unknown-field", message, None, METADATA, key)
    is_csv = all(table.path.lower().endswith(".csv") for table in tables)
    storage = str(content.get("storageFormat") or ("csv" if is_csv else "parquet")).lower()
    if storage not in STORAGES:
        raise _malformed(f"the storageFormat {show(storage)} is neither parquet nor csv")
    part_counts = _section(content, PARTS_KEY)
    if not all(type(count) is int for count in part_counts.values()):
        raise _malformed(f"{show(PARTS_KEY)} holds something other than numbers of files")
    return Contents(storage, tables, part_counts)


def _load(file: BinaryIO, limit: int) -> Any:
    text = read_fully(lambda size: file.read(min(size, 2**22)), limit + 1)
    if len(text) > limit:
        raise record_too_large(limit, None)
    text = text.removeprefix(b"\xef\xbb\xbf")
    if scanning.nests_too_deeply(text):
        raise _malformed("it is nested too deeply")
    return parse(text, Place(1, 0))


def _check_version(content: JsonObject) -> None:
    version = str(content.get("bundleFormatVersion", "1.0"))
    if version.partition(".")[0] not in ("0", "1"):
        message = f"the bundle has version {show(version)}, and this ocelstream reads 1; upgrade it"
        raise error("later-version", message)


def _section(content: JsonObject, key: str) -> JsonObject:
    section = content.get(key) or {}
    if not isinstance(section, dict):
        raise _malformed(f"{show(key)} is {show(section)}, not a JSON object")
    for name in [*content, *section]:
        if isinstance(name, RepeatedKey):
            raise _malformed(f"the key {show(str.__str__(name))} is given twice")
    return section


def _read_types(kind: Kind, content: JsonObject, reading: Reading) -> Iterator[ListedTable]:
    decoder, types = reading.decoder, _section(content, f"{kind}Types")
    for name in types:
        entry = _section({name: types[name]}, name)
        decoder.begin(f"{kind} type", name, METADATA)
        attributes = entry.get("attributes") or []
        if not isinstance(attributes, list) or not all(isinstance(a, dict) for a in attributes):
            raise _malformed(f"the attributes of {show(name)} are not a list of names and types")
        true_names = {
            str(name_text(a.get("name"))): str(a[_TRUE_NAME_KEY])
            for a in attributes
            if _TRUE_NAME_KEY in a
        }
        try:
            declared = [(a.get(_TRUE_NAME_KEY, a.get("name")), a.get("type")) for a in attributes]
            decoder.declare(kind, declared)
        except UnusableRecordError as unusable:
            raise _malformed(str(unusable)) from None
        for key in entry:
            if key in _FILE_KEYS[kind]:
                yield from _listed(entry[key], _FILE_KEYS[kind][key], name, true_names)
            elif key != "attributes":
                decoder.skip_unknown("key", key)


def _listed(
    path: object, role: Role, type_name: str | None = None, true_names: dict[str, str] | None = None
) -> Iterator[ListedTable]:
    if path is None:
        return
    if not isinstance(path, str) or not path.isprintable():
        raise _malformed(f"{show(path)} is not a path")
    normal = posixpath.normpath(path.replace("\\", "/"))
    first = normal.partition("/")[0]
    if first in ("", ".", "..") or ":" in first or "::" in normal:
        raise _malformed(f"the path {show(path)} leads to no table inside the bundle")
    yield ListedTable(normal, role, type_name, true_names or {})


def _malformed(reason: str) -> OcelError:
    return error("malformed", f"{reason}; mend it there, or export the bundle again")
