import pytest

import ocelstream as ocel
from tests.support import events, objects

PASSWORD = "p@ss/word"  # of MariaDB


def built(mapping, tables=None, **options):
    """The records by id or name, and the problems. The log must be valid, and in time order."""
    problems = []
    records = list(ocel.build(mapping, tables=tables, on_problem=problems.append, **options))
    findings = []
    ocel.check(records, on_problem=findings.append)
    assert [finding for finding in findings if finding.code != "shared-id"] == []
    times = [event.time for event in events(records)]
    assert times == sorted(times)
    named = {record.name: record for record in records if hasattr(record, "name")}
    return named | {r.id: r for r in objects(records) + events(records)}, problems


def refused(mapping, tables=None, **options):
    with pytest.raises(ocel.OcelError) as raised:
        built(mapping, tables, **options)
    return raised.value.problem


def event_mapping(table=None, **keys):
    """Events of the type `E`, from the columns `id` and `at`, with all others as attributes."""
    block = {"type": "E", "from": "t", "id": "{id}", "time": "{at}", "attributes": "*", **keys}
    return {"event": [block], **({} if table is None else {"tables": {"t": table}})}


def saved(folder, name, content):
    (path := folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def history(record):
    return [(name, time.day if time.year > 1970 else 0, v) for name, time, v in record.attributes]
