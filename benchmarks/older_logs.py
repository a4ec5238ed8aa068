"""Writes a log as OCEL 1.0, for reading it back: python -m benchmarks.older_logs IN OUT

The ending of OUT gives the form. Qualifiers, changes and relations between objects are left out.
"""

import json
import sys
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from typing import Any
from xml.sax.saxutils import quoteattr

import apsw

import ocelstream as ocel

_TAGS = {str: "string", int: "int", float: "float", bool: "boolean", datetime: "date"}


def plain(source: str, wanted: type) -> Iterator[dict[str, Any]]:
    for record in ocel.read(source):
        if isinstance(record, ocel.Event) and wanted is ocel.Event:
            fields = {"activity": record.type, "timestamp": record.time, "vmap": record.attributes}
            yield {"id": record.id, **fields, "omap": [*dict(record.relationships)]}
        elif isinstance(record, ocel.Object) and wanted is ocel.Object:
            values = {name: value for name, _, value in reversed(record.attributes)}
            yield {"id": record.id, "type": record.type, "ovmap": values}


def write_json(source: str, target: str) -> None:
    with open(target, "w", encoding="utf-8") as file:
        for opening, wanted in (
            ('{"ocel:events":{', ocel.Event),
            ('},"ocel:objects":{', ocel.Object),
        ):
            file.write(opening)
            for number, fields in enumerate(plain(source, wanted)):
                id = json.dumps(fields.pop("id"))
                text = json.dumps({f"ocel:{k}": v for k, v in fields.items()}, default=str)
                file.write(f"{',' if number else ''}\n{id}:{text}")
        file.write("}}")


def write_xml(source: str, target: str) -> None:
    def element(key: str, value: Any) -> str:
        if isinstance(value, dict | list):
            pairs = value.items() if isinstance(value, dict) else [("object-id", v) for v in value]
            return f'<list key="{key}">{"".join(element(*pair) for pair in pairs)}</list>'
        return f"<{_TAGS[type(value)]} key={quoteattr(key)} value={quoteattr(str(value))}/>"

    with open(target, "w", encoding="utf-8") as file:
        file.write("<log>")
        for tag, wanted in (("event", ocel.Event), ("object", ocel.Object)):
            file.write(f"<{tag}s>")
            for fields in plain(source, wanted):
                file.write(f"<{tag}>{''.join(element(*f) for f in fields.items())}</{tag}>\n")
            file.write(f"</{tag}s>")
        file.write("</log>")


def write_sqlite(source: str, target: str) -> None:
    """Without attributes."""
    with closing(apsw.Connection(target)) as db, db:
        db.execute("""
            CREATE TABLE EVENTS ("ocel:eid", "ocel:activity", "ocel:timestamp");
            CREATE TABLE OBJECTS ("ocel:oid", "ocel:type");
            CREATE TABLE RELATIONS ("ocel:eid", "ocel:oid")""")
        for e in plain(source, ocel.Event):
            row = (e["id"], e["activity"], str(e["timestamp"]))
            db.execute("INSERT INTO EVENTS VALUES (?, ?, ?)", row)
            db.executemany("INSERT INTO RELATIONS VALUES (?, ?)", [(e["id"], o) for o in e["omap"]])
        for o in plain(source, ocel.Object):
            db.execute("INSERT INTO OBJECTS VALUES (?, ?)", (o["id"], o["type"]))


if __name__ == "__main__":
    writers = {"json": write_json, "xml": write_xml, "sqlite": write_sqlite}
    writers[sys.argv[2].rpartition(".")[2]](*sys.argv[1:])
