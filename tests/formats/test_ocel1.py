"""OCEL 1.0 in its three forms."""

import gzip
import io
import json
from collections import Counter
from contextlib import closing

import apsw
import pytest
from hypothesis import given

import ocelstream as ocel
from ocelstream.formats.ocel1 import xml_log
from tests.strategies import logs
from tests.support import (
    EPOCH,
    NOON,
    NOON_TEXT,
    Pipe,
    bikes,
    codes,
    dump,
    events,
    ignore,
    json_event,
    json_log,
    load,
    objects,
    refusal,
)

EVENT = {
    "ocel:activity": "load",
    "ocel:timestamp": "2025-03-03T12:00:00",
    "ocel:omap": ["b1", "b1"],
}
JSON = {
    "ocel:global-event": {"ocel:activity": "__INVALID__"},
    "ocel:global-log": {"ocel:version": "1.0", "ocel:object-types": ["box"]},
    "ocel:events": {
        "e1": {**EVENT, "ocel:vmap": {"kg": 2, "note": "007"}},
        "e2": {**EVENT, "ocel:vmap": {"kg": 2.5, "note": float("nan")}, "ocel:omap": []},
    },
    "ocel:objects": {"b1": {"ocel:type": "box", "ocel:ovmap": {"size": 3}}},
}
XML = """<?xml version="1.0"?><log>
<global scope="event"><string key="id" value="__INVALID__"/></global>
<events><event><string key="id" value="e1"/><string key="activity" value="load"/>
<date key="timestamp" value="2025-03-03T12:00:00"/>
<list key="omap"><string key="object-id" value="b1"/></list>
<list key="vmap"><int key="kg" value="2"/><string key="note" value="007"/></list></event>
<event><string key="id" value="e2"/><string key="activity" value="load"/>
<date key="timestamp" value="2025-03-03T12:00:00"/>
<list key="vmap"><float key="kg" value="2.5"/><float key="note" value="nan"/></list></event>
</events><objects><object><string key="id" value="b1"/><string key="type" value="box"/>
<list key="ovmap"><int key="size" value="3"/></list></object></objects></log>"""
_EVENT = """<event>
  <string key="id" value="e{0}"/><date key="timestamp" value="2025-03-03T12:00:0{0}"/>
  <string key="activity" value="R&amp;D"/>
  <list key="omap"><string key="object-id" value="b{0}"/> <id key="x" value="&#233;" /></list>
  <list key="vmap"><int key="kg" value="{0}"/><float key="a>" value="nan"/></list>
</event>"""
_OBJECT = (
    '<object><id key="id" value="b{0}"/><id key="type" value="ü"/><list key="ovmap"/></object>'
)
REGULAR_XML = "<log><global/><events>{}</events><objects>{}</objects></log>".format(
    *("\n".join(map(record.format, range(4))) for record in (_EVENT, _OBJECT))
)
RECORDS = [
    ocel.ObjectType("box", {"size": "integer"}),
    ocel.EventType("load", {"kg": "float", "note": "string"}),
    ocel.Object("b1", "box", [("size", EPOCH, 3)]),
    ocel.Event("e1", "load", NOON, {"kg": 2.0, "note": "007"}, [("b1", "")]),
    ocel.Event("e2", "load", NOON, {"kg": 2.5}),
]


def database(statements=""):
    with closing(apsw.Connection(":memory:")) as db:
        db.execute(f"""
            CREATE TABLE EVENTS ("ocel:eid", "ocel:timestamp" TIMESTAMP, "ocel:activity", kg, note);
            CREATE TABLE OBJECTS ("ocel:oid", "ocel:type", size INTEGER, made TIMESTAMP);
            CREATE TABLE RELATIONS ("ocel:eid", "ocel:activity", "ocel:oid", "ocel:type");
            INSERT INTO EVENTS VALUES ('e1', '2025-03-03 12:00:00', 'load', 2, '007'),
                ('e2', '2025-03-03 12:00:00', 'load', 2.5, NULL);
            INSERT INTO OBJECTS VALUES ('b1', 'box', 3, NULL);
            INSERT INTO RELATIONS VALUES ('e1', 'load', 'b1', 'box');
            {statements}""")
        return db.serialize("main")


def with_event(**fields):
    return json.dumps({"ocel:events": {"e1": EVENT | {f"ocel:{k}": v for k, v in fields.items()}}})


@pytest.mark.parametrize("form", ["json", "xml", "sqlite"])
def test_each_form_is_told_by_its_content_and_upgraded(form, tmpdir_watch):
    data = {"json": json.dumps(JSON).encode(), "xml": XML.encode(), "sqlite": database()}[form]
    for source, format in (
        (data, None),
        (Pipe(gzip.compress(data)), None),
        (data, form),
        (data, "ocel1"),
    ):
        records, problems = load(source, format=format)
        assert (records, set(codes(problems)) - {"repeated-relation"}) == (RECORDS, set())


def test_a_log_of_version_2_with_a_stray_old_key_is_still_version_2():
    text = '{"ocel:global-log": {}, ' + json_log(events=[json_event()])[1:]
    records, problems = load(text)
    assert (len(events(records)), codes(problems)) == (1, ["unknown-section"])


def test_the_additions_of_pm4py_are_read():
    link = {"ocel:oid": "b1", "ocel:qualifier": "cargo"}
    change = {"ocel:oid": "b1", "ocel:type": "box", "ocel:field": "size", "size": 4, "due": None}
    log = {
        "ocel:events": {"e1": {**EVENT, "ocel:omap": ["b1", 7], "ocel:typedOmap": [link]}},
        "ocel:objects": {
            "b1": {"ocel:type": "box", "ocel:ovmap": {"due": NOON_TEXT}, "ocel:o2o": [link]}
        },
        "ocel:objectTypes": {"box": {"due": "date", "size": "string"}, "van": {"km": "float"}},
        "ocel:objectChanges": [{**change, "ocel:timestamp": NOON_TEXT}],
    }
    assert load(json.dumps(log)) == (
        [
            ocel.ObjectType("box", {"due": "time", "size": "integer"}),
            ocel.ObjectType("van", {"km": "float"}),
            ocel.EventType("load"),
            ocel.Object("b1", "box", [("due", EPOCH, NOON), ("size", NOON, 4)], [("b1", "cargo")]),
            ocel.Event("e1", "load", NOON, {}, [("b1", "cargo"), ("7", "")]),
        ],
        [],
    )


def test_mixed_values_become_text_as_they_were_spelt():
    log = json.dumps(JSON).replace('"kg": 2,', '"kg": "heavy",').replace("2.5", "2.50")
    assert [event.attributes["kg"] for event in events(load(log)[0])] == ["heavy", "2.50"]


def test_a_column_of_times_in_sqlite_is_typed():
    records, _ = load(database("UPDATE OBJECTS SET made = '2025-03-03 12:00:00+00:00'"))
    assert objects(records)[0].value_at("made", NOON) == NOON


@pytest.mark.parametrize(
    ("data", "code", "words"),
    [
        (with_event(extra=1), "unknown-field", "ocel:extra"),
        (with_event(vmap={"a": [1]}), "bad-value", "[1]"),
        (with_event(vmap=[1]), "incomplete-entry", "[1]"),
        (json.dumps({**JSON, "ocel:global-event": {"kg": 1}}), "unknown-field", "default"),
        (json.dumps({**JSON, "notes": [1]}), "unknown-section", "notes"),
        (XML.replace("<event>", '<event><int key="x" value="1"/>', 1), "unknown-field", "'x'"),
        (XML.replace('"object-id"', '"object-id" qualifier="q"'), "unknown-field", "qualifier"),
        (XML.replace("</event>", "stray</event>", 1), "unknown-field", "stray"),
        (XML.replace('value="3"', 'value="three"'), "bad-value", "three"),
        (XML.replace('value="3"/>', '><int key="a" value="3"/></int>'), "bad-value", '"3"'),
        (database("INSERT INTO RELATIONS VALUES ('e9', '', 'b1', '')"), "orphan-row", "e9"),
        (database("CREATE TABLE notes (x)"), "unknown-section", "notes"),
    ],
    ids=range(12),
)  # fmt: skip
def test_nothing_is_skipped_in_silence(data, code, words):
    (problem,) = [problem for problem in load(data)[1] if problem.code != "repeated-relation"]
    assert (problem.code, words in problem.message) == (code, True)


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (json.dumps(JSON)[:-30], "cut-off"), (json.dumps(JSON) + "{}", "trailing-data"),
        (with_event(timestamp=None), "missing-time"), (with_event(activity=None), "missing-type"),
        ('{"ocel:events": {"e1": 5}}', "missing-type"), ('{"ocel:events": 5}', "malformed"),
        (XML[:-30], "cut-off"), (XML.replace("T12", "Tx"), "bad-time"),
        (database('ALTER TABLE EVENTS DROP "ocel:eid"'), "malformed"),
    ],
    ids=range(9),
)  # fmt: skip
def test_a_bad_log_is_refused_with_the_place(data, code):
    problem = refusal(data)
    assert (problem.code, bool(problem.position)) == (code, True)


def test_records_that_are_shaped_like_the_one_before_need_no_parser(monkeypatch):
    expected, parsed, parse = load(REGULAR_XML), [], xml_log.parse
    monkeypatch.setattr(xml_log, "parse", lambda *a: parsed.append(a) or parse(*a))
    assert load(REGULAR_XML) == expected
    assert len(parsed) == 3  # `global`, the first event and the first object
    last = ocel.Event("e3", "R&D", NOON.replace(second=3), {"kg": 3}, [("b3", ""), ("é", "")])
    assert expected[0][-1] == last


def test_what_is_written_is_the_log_without_what_is_counted_as_lost():
    problems = []
    data = dump(bikes(), "ocel1", on_problem=problems.append)
    lost = Counter()
    for problem in problems:
        lost[problem.code] += problem.count
    assert lost == {
        "lost-qualifier": 13,
        "lost-relation": 2,
        "lost-change": 2,
        "lost-declaration": 2,
    }
    back = list(ocel.read(io.BytesIO(data), strict=True))
    expected = sorted(events(bikes()), key=lambda event: event.time)
    for event in expected:
        event.relationships = [(target, "") for target, _ in event.relationships]
    assert events(back) == expected
    assert objects(back)[0] == ocel.Object(
        "b1", "Bike", [("electric", EPOCH, False), ("state", EPOCH, "good")]
    )


@given(logs())
def test_a_log_comes_back_whole_unless_a_loss_was_told(records):
    for record in objects(records) + events(records):
        is_event = isinstance(record, ocel.Event)
        record.relationships = [(to, "") for to in dict(record.relationships) if is_event]
    problems = []
    back = ocel.read(io.BytesIO(dump(records, "ocel1", on_problem=problems.append)), strict=True)
    assert bool(list(ocel.diff(records, back))) == bool(problems)


def test_ids_that_repeat_cannot_be_keys():
    with pytest.raises(ocel.OcelError, match="two objects have the id 'b1'"):
        dump([*bikes(), ocel.Object("b1", "Bike")], "ocel1", on_problem=ignore)


def test_pm4py_reads_what_is_written(tmp_path, pm4py):
    records = list(ocel.filter(bikes(), prune=True))
    ocel.write(records, path := tmp_path / "log.jsonocel", format="ocel1", on_problem=ignore)
    log = pm4py.read_ocel_json(str(path))
    rows = log.events[["ocel:eid", "ocel:activity", "ocel:timestamp"]].itertuples(index=False)
    assert [*map(tuple, rows)] == [(e.id, e.type, e.time) for e in events(records)]
    assert dict(zip(log.objects["ocel:oid"], log.objects["ocel:type"])) == {
        r.id: r.type for r in objects(records)
    }
    assert (len(log.relations), log.events["price"].sum()) == (13, 16.75)
    ocel.write(records, path, overwrite=True)
    assert b"objectTypes" in path.read_bytes()  # the ending still means OCEL 2.0
