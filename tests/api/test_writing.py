import gzip
import io
import json
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.api.targets import for_cluster
from ocelstream.formats.sink import WriteOptions
from tests.support import (
    EPOCH,
    FIXTURES,
    FORMATS,
    NOON,
    Pipe,
    bikes,
    codes,
    dump,
    events,
    load,
    many,
    query,
)

every_format = pytest.mark.parametrize("format", FORMATS)


def pushed(records, format, **options):
    target = Pipe()
    with ocel.Writer(target, format=format, **options) as log:
        for record in records:
            log.write(record)
    return load(target.data.getvalue())


def in_reader_order(records):
    classes = [ocel.ObjectType, ocel.EventType, ocel.Object, ocel.Event]
    return sorted(records, key=lambda record: classes.index(type(record)))


@every_format
@given(st.permutations(bikes()))
def test_records_may_come_in_any_order(format, records):
    for back, problems in (pushed(records, format), load(dump(records, format))):
        assert problems == []
        assert back[9:] == in_reader_order(records)[9:]
        assert list(ocel.diff(back, bikes())) == []


@pytest.mark.parametrize("name", ["a.json", "a.xml.gz", "a.jsonl.zst"])
def test_late_records_are_put_in_place_in_a_large_file(name, tmp_path):
    records = list(many(4000))[::-1]
    ocel.write(records, tmp_path / name)
    assert load(tmp_path / name) == (in_reader_order(records), [])
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_stream_in_order_goes_straight_out_and_a_late_record_names_writer():
    target = Pipe()

    def records():
        yield from many(4000)
        assert target.data.tell() > 100_000
        yield ocel.Object("late", "Parcel")

    with pytest.raises(ocel.OcelError, match=r"'late'.*Writer"):
        ocel.write(records(), target, format="json")


@every_format
@pytest.mark.parametrize(
    ("values", "value_type", "expected"),
    [
        ([1, 2], "integer", [1, 2]), ([1, 2.5], "float", [1.0, 2.5]), ([True], "boolean", [True]),
        ([NOON], "time", [NOON]), ([1, "x", True], "string", ["1", "x", "true"]),
        ([2**53 + 1, 0.5], "string", [str(2**53 + 1), "0.5"]),
        ([Decimal("2.5"), None, float("nan")], "float", [2.5, None, None]),
        ([Decimal("1.10"), "x"], "string", ["1.10", "x"]),
        ([date(1970, 1, 1)], "time", [EPOCH]),
    ],
)  # fmt: skip
def test_writer_infers_declarations(format, values, value_type, expected):
    given = [ocel.Event(f"e{n}", "E", NOON, {"a": value}) for n, value in enumerate(values)]
    records, problems = pushed(given, format)
    assert (records[0], problems) == (ocel.EventType("E", {"a": value_type}), [])
    assert repr([event.attributes.get("a") for event in records[1:]]) == repr(expected)


@every_format
def test_an_explicit_declaration_wins_even_when_late(format):
    given = [ocel.Event("e", "E", NOON, {"a": 7, "b": 1}), ocel.EventType("E", {"a": "string"})]
    assert pushed(given, format)[0] == [
        ocel.EventType("E", {"a": "string", "b": "integer"}),
        ocel.Event("e", "E", NOON, {"a": "7", "b": 1}),
    ]


@every_format
def test_writer_copies_what_it_is_given(format):
    def reusing():
        event = ocel.Event("", "E", NOON)
        for n in range(3):
            event.id, event.attributes["n"] = f"e{n}", n
            yield event

    assert [event.attributes for event in events(pushed(reusing(), format)[0])] == [
        {"n": n} for n in range(3)
    ]


def test_times_keep_their_offset_and_a_naive_one_is_warned_of():
    problems = []
    times = [datetime(2025, 7, 1, tzinfo=ZoneInfo("Europe/Berlin")), datetime(2025, 7, 1)]
    given = [ocel.Event(f"e{n}", "E", time) for n, time in enumerate(times)]
    back = events(pushed(given, "json", on_problem=problems.append)[0])
    assert [event.time.isoformat()[19:] for event in back] == ["+02:00", "+00:00"]
    assert codes(problems) == ["naive-time"]


@every_format
def test_an_exception_in_the_block_discards_the_output(format, tmp_path, tmpdir_watch):
    def fail():
        with ocel.Writer(tmp_path / f"log.{format}") as log:
            for record in many(3000):
                log.write(record)
            assert not (tmp_path / f"log.{format}").exists()
            raise KeyError

    with pytest.raises(KeyError):
        fail()
    assert list(tmp_path.iterdir()) == []


def test_a_writer_survives_a_bad_record_but_not_a_failed_write(tmp_path):
    log = ocel.Writer(tmp_path / "log.xml")
    for bad in (
        "text",
        ocel.Event("e", "E", "today"),
        ocel.Object("", "O"),
        ocel.Event("e", "E", NOON, {"a": []}),
    ):
        with pytest.raises(ocel.OcelError) as raised:
            log.write(bad)
        assert raised.value.problem.code == "bad-record"
    log.write(ocel.ObjectType("O"))
    with pytest.raises(ocel.OcelError, match="U\\+0001"):
        log.write(ocel.Object("\x01", "O"))
    with pytest.raises(ocel.OcelError, match="discarded"):
        log.close()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("format", "value"),
    [
        ("xml", "\x01"),
        ("xml", "\ufffe"),
        ("xml", "\ud800"),
        ("sqlite", 2**63),
        ("sqlite", "\ud800"),
    ],
    ids=ascii,
)
def test_what_the_target_cannot_hold_names_the_record(format, value):
    records = [
        ocel.Event(f"e{n}", "E", NOON, {"a": value if n == 40 else type(value)(1)})
        for n in range(99)
    ]
    with pytest.raises(ocel.OcelError, match="'e40'") as raised:
        dump(records, format)
    assert (raised.value.problem.code, raised.value.problem.record_id) == ("cannot-hold", "e40")
    assert events(load(dump(records, "json"))[0]) == records


def test_a_repeated_id_passes_into_text_but_not_into_sqlite():
    records = [*many(2000), ocel.Event("e777", "Scan", NOON)]
    assert load(dump(records, "xml"))[0] == records
    with pytest.raises(ocel.OcelError, match=r"'e777'.*repair"):
        dump(records, "sqlite")


def test_an_existing_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "log.json"
    path.write_text("old")
    with pytest.raises(FileExistsError):
        ocel.write(bikes(), path)
    assert path.read_text() == "old"
    ocel.write(bikes(), path, overwrite=True)
    assert load(path)[0] == bikes()


def test_a_file_object_that_compresses_is_not_compressed_again(tmp_path):
    with gzip.open(tmp_path / "log.xml.gz", "wb") as file:
        ocel.write(bikes(), file)
    assert gzip.decompress((tmp_path / "log.xml.gz").read_bytes()).startswith(b"<?xml")


@pytest.mark.parametrize("target", ["log.txt", io.StringIO()])
def test_an_unclear_target_is_refused(target):
    with pytest.raises(ocel.OcelError) as raised:
        ocel.write([], target)
    assert raised.value.problem.code == "usage"


def test_json_values_are_native_unless_strings_are_asked_for():
    def values(**options):
        document = json.loads(dump(bikes(), "json", **options))
        return [entry["value"] for n in (1, 4) for entry in document["events"][n]["attributes"]]

    assert values() == [25, 2.5, 'tube & tyre, 28"', False]
    assert values(string_values=True) == ["25", "2.5", 'tube & tyre, 28"', "false"]


@pytest.mark.parametrize("format", ["json", "xml", "jsonl"])
def test_the_text_formats_are_written_as_the_fixtures_have_them(format):
    assert dump(bikes(), format) == (FIXTURES / f"bikes.{format}").read_bytes()


def test_sqlite_has_every_key_of_the_specification(tmp_path):
    path = tmp_path / "log.sqlite"
    ocel.write(bikes(), path)

    def keys(table):
        primary = query(path, f"SELECT name FROM pragma_table_info('{table}') WHERE pk ORDER BY pk")
        foreign = query(path, f"""SELECT "from", "table" FROM pragma_foreign_key_list('{table}')""")
        return [name for (name,) in primary], dict(foreign)

    for kind in ("event", "object"):
        assert keys(f"{kind}_map_type") == (["ocel_type"], {})
        assert keys(kind) == (["ocel_id"], {"ocel_type": f"{kind}_map_type"})
    assert keys("event_RentBike") == (["ocel_id"], {"ocel_id": "event"})
    assert keys("object_Truck") == ([], {"ocel_id": "object"})
    for table, links in (
        ("event_object", {"ocel_event_id": "event", "ocel_object_id": "object"}),
        ("object_object", {"ocel_source_id": "object", "ocel_target_id": "object"}),
    ):
        assert keys(table) == ([*links, "ocel_qualifier"], links)
    assert query(path, "PRAGMA foreign_key_check") == []
    assert query(path, "SELECT * FROM sqlite_schema WHERE name = 'ocelstream_names'") == []
    first_rows = query(
        path, "SELECT ocel_id, state FROM object_Bike WHERE ocel_changed_field ISNULL"
    )
    assert first_rows == [("b1", "good"), ("b2", "good"), ("b3", None)]


def test_names_that_sql_cannot_take_are_mapped(tmp_path):
    attributes = dict.fromkeys(["cost", "Cost", "ocel_id", "", "a\0b", 'q"'], "integer")
    history = [(name, NOON, n) for n, name in enumerate(attributes)]
    records = [
        ocel.ObjectType("object", attributes),
        ocel.ObjectType("OBJECT"),
        ocel.Object("o", "object", history),
    ]
    ocel.write(records, tmp_path / "log.db")
    assert load(tmp_path / "log.db") == (records, [])
    assert query(tmp_path / "log.db", "SELECT * FROM ocelstream_names") == [
        ("object_object_2", "Cost_2", "Cost"),
        ("object_object_2", "ocel_id_2", "ocel_id"),
        ("object_object_2", "attribute", ""),
        ("object_object_2", "ab", "a\0b"),
    ]


def test_relations_given_as_a_mapping_keep_their_qualifiers():
    assert ocel.Event("e", "E", NOON, {}, {"o1": "q"}).relationships == [("o1", "q")]


@pytest.mark.parametrize(
    "use",
    [
        lambda records, **told: ocel.write(records, io.BytesIO(), strict=True, **told),
        lambda records, **told: ocel.flatten(records, io.BytesIO(), object_type="Bike", **told),
        lambda records, **told: ocel.split(records, "{}.json", by="day", **told),
        lambda records, **told: list(ocel.diff([], records, **told)),
        ocel.stats,
        ocel.check,
        *(
            lambda records, stage=stage, **told: list(stage(records, **told))
            for stage in (ocel.filter, ocel.sort, ocel.merge, ocel.validate, ocel.to_arrow)
        ),
    ],
)
@pytest.mark.parametrize("wrap", [iter, lambda records: (record for record in records)])
def test_a_stream_that_is_used_up_is_told_of_once(use, wrap, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records, problems = wrap(ocel.read(FIXTURES / "bikes.json")), []
    ocel.write(records, io.BytesIO())
    with suppress(ocel.OcelError):  # an empty log has no type to flatten
        use(records, on_problem=problems.append)
    assert [problem.code for problem in problems] == ["used-up-stream"]


def test_flatten_and_a_writer_report_progress(tmp_path):
    of_flatten, of_writer = [], []
    log = tmp_path / "log.sqlite"
    with ocel.Writer(log, on_progress=lambda *call: of_writer.append(call[0])) as writer:
        for record in bikes():
            writer.write(record)
    target = tmp_path / "flat.csv"
    ocel.flatten(
        ocel.read(log), target, object_type="Bike", on_progress=lambda *c: of_flatten.append(c)
    )
    assert ("finishing" in of_writer, of_flatten[-1]) == (True, ("processing", 5, 5))


def test_a_name_that_ends_like_a_folder_does_not_become_a_file(tmp_path):
    with pytest.raises(IsADirectoryError):
        ocel.write(bikes(), f"{tmp_path}/new/", format="json")
    assert [*tmp_path.iterdir()] == []


def test_a_cluster_may_write_compressed_text_but_no_compressed_bundle(tmp_path):
    def options_for(name):
        return for_cluster(tmp_path / name, WriteOptions(), keep_parts=False)

    assert options_for("log.json.gz") == WriteOptions()
    with pytest.raises(ocel.OcelError, match="compress a bundle once more"):
        options_for("log.ocel.zip.gz")
