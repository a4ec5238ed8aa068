"""The table in docs/input.md, row by row, in every format where a row can occur."""

import gzip
import json

import pytest
from xopen import xopen

import ocelstream as ocel
from ocelstream.model.values.times import format_time
from tests.support import (
    EPOCH,
    FIXTURES,
    FORMATS,
    NOON,
    NOON_TEXT,
    Pipe,
    bikes,
    codes,
    dump,
    events,
    ids,
    json_event,
    json_log,
    json_with_value,
    load,
    objects,
    refusal,
    sqlite_event,
    sqlite_log,
    xml_event,
    xml_log,
    xml_with_value,
)

WITH_TEXT_VALUE = {
    "json": lambda text, word: json_with_value(json.dumps(text), word),
    "xml": lambda text, word: xml_with_value(text, word),
    # A blob, because a numeric column would rewrite text.
    "sqlite": lambda text, word: sqlite_log(sqlite_event(value=f"CAST('{text}' AS BLOB)"), word),
}
WITH_TIME = {
    "json": lambda text: json_log(events=[json_event(time=text)]),
    "xml": lambda text: xml_log(events=xml_event().replace(NOON_TEXT, text)),
    "sqlite": lambda text: sqlite_log(sqlite_event(time=text)),
}
every_format = pytest.mark.parametrize("format", WITH_TIME)


def value_and_codes(data):
    records, problems = load(data)
    return repr(events(records)[0].attributes.get("a")), codes(problems)


@every_format
@pytest.mark.parametrize(
    ("text", "word", "expected"),
    [
        ("7", "integer", 7), (" 7.0 ", "int", 7), ("1e3", "BIGINT", 1000), ("-7", "long", -7),
        ("7", "float", 7.0), ("2.5", "DOUBLE PRECISION", 2.5), ("-inf", "real", float("-inf")),
        ("True", "boolean", True), ("0", "BOOL", False), ("2025-03-03 12:00", "date", NOON),
        ("007", "LONG VARCHAR", "007"),
        ("007", "VARCHAR(255)", "007"), ("null", "string", "null"), ("", "text", ""),
        (" a\n", "string", " a\n"), ("", "integer", None), ("None", "float", None),
        ("NaN", "float", None), ("NaT", "timestamp", None), ("null", "boolean", None),
    ],
)  # fmt: skip
def test_the_declaration_decides_the_type(format, text, word, expected):
    assert value_and_codes(WITH_TEXT_VALUE[format](text, word)) == (repr(expected), [])


@every_format
@pytest.mark.parametrize(
    ("text", "word"),
    [("about 30", "integer"), ("1,990", "float"), ("7.50", "integer"), ("1_000", "integer"),
     ("٣", "integer"), ("1e999", "float"), ("yes", "boolean"), ("07/01/2025", "time")],
)  # fmt: skip
def test_a_misfit_is_kept_as_text_through_every_format(format, text, word):
    data = WITH_TEXT_VALUE[format](text, word)
    assert value_and_codes(data) == (repr(text), ["bad-value"])
    assert value_and_codes(dump(load(data)[0], format)) == (repr(text), ["bad-value"])
    assert refusal(data, strict=True).code == "bad-value"


@pytest.mark.parametrize(
    ("text", "word", "expected", "found"),
    [
        ("7.0", "integer", 7, []), ("1", "boolean", True, []), ("3", "float", 3.0, []),
        ("1.50", "string", "1.50", []), ("true", "string", "true", []),
        ("null", "string", None, []), ("NaN", "float", None, []),
        ("true", "integer", "true", ["bad-value"]),
        ('[1.0, {"b": null}]', "string", '[1.0,{"b":null}]', ["bad-value"]),
        ("5", "NUMERIC", "5", ["unknown-value-type"] * 2),
    ],
)  # fmt: skip
def test_native_json_values(text, word, expected, found):
    assert value_and_codes(json_with_value(text, word)) == (repr(expected), found)


def test_no_value_after_a_real_one_is_a_warning():
    def history(*values):
        entries = [{"name": "a", "time": f"202{n}-01-01", "value": v} for n, v in enumerate(values)]
        return load(
            json_log(
                value_type="integer", objects=[{"id": "o", "type": "O", "attributes": entries}]
            )
        )

    assert codes(history(None, 5)[1]) == []
    records, problems = history(5, "NaN")
    assert codes(problems) == ["cleared-value"]
    assert objects(records)[0].value_at("a", NOON) == 5


@pytest.mark.parametrize("format", FORMATS)
def test_what_is_undeclared_is_kept(format):
    log = json_log(
        events=[json_event(attributes=[{"name": "b", "value": "x"}]), json_event("e2", type="F")]
    )
    records, problems = load(log)
    assert codes(problems) == ["undeclared-attribute", "undeclared-type"]
    assert events(load(dump(records, format))[0]) == events(records)
    assert events(records)[0].attributes == {"b": "x"}


def test_numbers_as_ids_and_absent_parts():
    entry = {
        "id": 1.50,
        "type": "O",
        "attributes": [{"name": "a", "value": "x"}],
        "relationships": None,
    }
    text = json_log(objects=[entry], events=[json_event(10**30, relationships=[{"objectId": 7}])])
    records, problems = load(text.replace("1.5", "1.50"))
    assert records[2:] == [
        ocel.Object("1.50", "O", [("a", EPOCH, "x")]),
        ocel.Event(str(10**30), "E", NOON, {}, [("7", "")]),
    ]
    assert problems == []
    assert load('{"events": null}') == ([], [])


@every_format
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2025-03-03 12:00", NOON_TEXT), ("2025-03-03", "2025-03-03T00:00:00Z"),
        ("20250303T120000Z", NOON_TEXT), ("2025-W10-1T12:00", NOON_TEXT),
        ("2025-062T12", NOON_TEXT),
        ("2025/03/03 12:00:00", NOON_TEXT), ("2025-03-03 12:00:00 UTC", NOON_TEXT),
        ("2025-03-03T13:00:00+01", "2025-03-03T13:00:00+01:00"),
        ("2025-03-03T12:00:00,123456789-0330", "2025-03-03T12:00:00.123456789-03:30"),
        ("2025-03-02T24:00:00", "2025-03-03T00:00:00Z"),
        ("2025-03-03T12.5", "2025-03-03T12:30:00Z"),
        ("Mon Mar 03 2025 13:00:00 GMT+0100 (Central European Time)", "2025-03-03T13:00:00+01:00"),
        ("0", "1970-01-01T00:00:00Z"),
    ],
)  # fmt: skip
def test_time_spellings(format, text, expected):
    assert format_time(events(load(WITH_TIME[format](text))[0])[0].time) == expected


@every_format
@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("03/03/2025 12:00", "%d/%m/%Y %H:%M"),
        ("1741003200", "epoch-s"),
        ("1741003200000", "epoch-ms"),
    ],
)
def test_unclear_times_need_a_format(format, text, pattern):
    problem = refusal(WITH_TIME[format](text))
    assert (problem.code, problem.record_id) == ("bad-time", "e1")
    assert text in problem.message
    assert "--time-format" in problem.message
    assert events(load(WITH_TIME[format](text), time_format=pattern)[0])[0].time == NOON
    assert events(load(WITH_TIME[format](NOON_TEXT), time_format=pattern)[0])[0].time == NOON


@every_format
def test_timezone_applies_only_to_times_without_a_zone(format):
    def read(text):
        records, problems = load(WITH_TIME[format](text), timezone="Europe/Berlin")
        return format_time(events(records)[0].time), codes(problems)

    assert read("2025-07-01T12:00:00") == ("2025-07-01T12:00:00+02:00", [])
    assert read(NOON_TEXT) == (NOON_TEXT, [])
    assert read("2025-10-26T02:30:00") == ("2025-10-26T02:30:00+02:00", ["adjusted-time"])


def test_a_repeated_relation_counts_once():
    link = {"objectId": "o", "qualifier": "q"}
    tag = '<relationship object-id="o" qualifier="q"/>'
    row = "INSERT INTO event_object VALUES ('e1', 'o', 'q');"
    for data in (
        json_log(events=[json_event(relationships=[link, link])]),
        xml_log(events=xml_event(f"<objects>{tag * 2}</objects>")),
        sqlite_log(sqlite_event() + row * 2),
    ):
        assert events(load(data, strict=True)[0])[0].relationships == [("o", "q")]


@pytest.mark.parametrize(
    "data",
    [
        json_log(events=[json_event()], vendor={"events": [{"id": "x"}]}),
        json_log(events=[json_event(vendor=1)]),
        json_log(events=[json_event(attributes=[{"name": "a", "value": "", "vendor": 1}])]),
        json_log(
            events=[json_event(relationships=[{"objectId": "o", "qualifier": "", "vendor": 1}])]
        ),
        xml_log(
            before=f"<vendor><events>{xml_event(id='x')}</events></vendor>", events=xml_event()
        ),
        xml_log(events="<vendor/>" + xml_event()),
        xml_log(events=xml_event("<vendor/>")),
        xml_log(events=xml_event('<attributes vendor="1"/>')),
        xml_log(events=xml_event() + "vendor"),
        sqlite_log(sqlite_event() + "CREATE TABLE vendor (x)"),
        sqlite_log(sqlite_event() + "ALTER TABLE event ADD COLUMN vendor"),
    ],
    ids=range(11),
)
def test_what_is_unknown_is_skipped_by_name(data):
    records, problems = load(data)
    assert ids(records) == ["e1"]
    assert ["'vendor'" in p.message for p in problems if p.code.startswith("unknown-")] == [True]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("format", ["json", "xml", "jsonl"])
def test_unicode_encodings_are_found(format, encoding):
    data = (FIXTURES / f"bikes.{format}").read_text("utf-8").encode(encoding)
    assert load(data) == load(Pipe(data)) == (bikes(), [])


@pytest.mark.parametrize("format", FORMATS)
def test_a_legacy_encoding_must_be_named(format):
    data = (FIXTURES / f"bikes.{format}").read_bytes().replace("Zoë".encode(), b"Zo\xeb!")
    problem = refusal(data)
    assert problem.code == "bad-encoding"
    assert "--encoding" in problem.message
    assert objects(load(data, encoding="cp1252")[0])[3].value_at("name", NOON) == "Zoë!"


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (json_log(events=[json_event(time=None), json_event("e2")]), "missing-time"),
        (json_log(events=[json_event(time="2025-02-30"), json_event("e2")]), "bad-time"),
        (json_log(events=[json_event(id=""), json_event("e2")]), "missing-id"),
        (json_log(events=["e1", json_event("e2")]), "missing-id"),
        (json_log(events=[json_event(type=None), json_event("e2")]), "missing-type"),
        (xml_log(events='<event id="e1" type="E"/>' + xml_event(id="e2")), "missing-time"),
        (sqlite_log("INSERT INTO event VALUES ('e1', 'E');" + sqlite_event("e2")), "missing-time"),
        (sqlite_log("INSERT INTO event VALUES (NULL, 'E');" + sqlite_event("e2")), "missing-id"),
    ],
    ids=range(8),
)
def test_an_unusable_record_is_an_error_or_is_set_aside(data, code, tmp_path):
    problem = refusal(data)
    assert problem.code == code
    assert problem.position
    assert "--rejects" in problem.message
    records, problems = load(data, rejects=tmp_path / "rejects.jsonl")
    assert (ids(records), codes(problems)) == (["e2"], [code])
    (entry,) = map(json.loads, (tmp_path / "rejects.jsonl").read_text().splitlines())
    assert entry["code"] == code
    assert '"E"' in entry["record"] or "e1" in entry["record"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"), (b" \n", "empty"), (gzip.compress(b""), "empty"), (b"[1]", "JSON list"),
        (b'{"name": 1}', "'name'"), (b"PAR1", "Parquet"), (b"id,time\n", "id,time"),
        (b'<log xes.version="1"/>', "XES"), (b"<log><trace/></log>", "XES"), (b"<svg/>", "svg"),
        (b'{"ocel:global-log": {}}', "neither events"),
        (b'<log><global scope="log"/></log>', "OCEL 1.0"),
        (sqlite_log("DROP TABLE event; DROP TABLE object"), "other database"),
    ],
    ids=range(13),
)  # fmt: skip
def test_what_is_not_a_log_is_named(data, words):
    problem = refusal(data)
    assert problem.code == "not-ocel"
    assert words in problem.message


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
def test_a_log_cut_anywhere_is_an_error(format):
    data = (FIXTURES / f"bikes.{format}").read_bytes().rstrip(b"\n")
    for whole in (data, gzip.compress(data)):
        for size in range(30, len(whole), len(whole) // 300 + 1):
            assert refusal(whole[:size]).code in ("cut-off", "malformed"), size


@pytest.mark.parametrize(
    ("format", "damage"), [("json", b'"e4",,'), ("xml", b'"e4"<'), ("jsonl", b'"e4",,')]
)
def test_a_fault_is_reported_with_its_line_and_the_record_before(format, damage):
    data = (FIXTURES / f"bikes.{format}").read_bytes()
    line = data[: data.index(b'"e4"')].count(b"\n") + 1
    problem = refusal(data.replace(b'"e4"', damage))
    assert (problem.code, problem.record_id) == ("malformed", "e3")
    assert problem.position.startswith(f"line {line},")


def test_a_fault_in_a_postponed_section_is_reported_where_it_is():
    text = json.dumps(json.loads((FIXTURES / "bikes.json").read_bytes()), indent=1, sort_keys=True)
    line = text[: text.index('"e4"')].count("\n") + 1
    assert refusal(text.replace('"e4"', '"e4')).position.startswith(f"line {line},")


@pytest.mark.parametrize("format", ["json", "xml", "jsonl"])
def test_two_logs_in_a_row_are_an_error_that_names_merge(format):
    problem = refusal((FIXTURES / f"bikes.{format}").read_bytes() * 2)
    assert problem.code == "trailing-data"
    assert "merge" in problem.message


def test_text_from_the_input_is_shortened_and_escaped():
    problem = refusal(json_log(events=[json_event("\x1b[2J" + "x" * 9000, time="\n" + "y" * 9000)]))
    assert len(str(problem)) < 500
    assert str(problem).isprintable()


@pytest.mark.parametrize(
    "options",
    [
        {"format": "yaml"},
        {"timezone": "Mars/Olympus"},
        {"time_format": "%Q"},
        {"encoding": "hex"},
        {"max_record_size": 0},
    ],
)
def test_a_bad_option_is_refused_before_reading(options):
    with pytest.raises(ocel.OcelError) as raised:
        ocel.read("missing.json", **options)
    assert raised.value.problem.code == "usage"


@pytest.mark.parametrize("suffix", [".gz", ".bz2", ".xz", ".zst"])
def test_a_later_compressed_stream_is_read_or_is_an_error(suffix, tmp_path):
    def compressed(lines):
        with xopen(tmp_path / f"part{suffix}", "wb", threads=0) as file:
            file.writelines(lines)
        return (tmp_path / f"part{suffix}").read_bytes()

    lines = (FIXTURES / "bikes.jsonl").read_bytes().splitlines(keepends=True)[1:-1]
    first, second = compressed(lines[:-3]), compressed(lines[-3:])
    padding = b"\0" * 4 if suffix == ".xz" else b""
    assert load(first + padding + second) == (bikes(), [])
    for damaged in (b"!" + second[1:], second[:20] + b"\xff" * 9 + second[29:], second[:-5]):
        assert refusal(first + damaged).code in ("malformed", "cut-off")


@every_format
def test_the_earliest_time_in_a_zone_that_had_local_mean_time(format):
    records, _ = load(WITH_TIME[format]("0001-01-01T00:00:00"), timezone="Europe/Berlin")
    assert format_time(events(records)[0].time) == "0001-01-01T00:00:32+00:54"
    assert load(dump(records, format))[0] == records


@pytest.mark.parametrize("log", [json_with_value, xml_with_value])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("9007199254740993", ["rounded-value"]),
        ("123456789012345678901234", ["rounded-value"]),
        ("9007199254740992", []),
        ("18446744073709551616", []),
        ("100000000000000000000000", []),
        ("1.5e300", []),
    ],
)
def test_an_integer_that_a_declared_float_changes_is_warned_of(log, text, expected):
    records, problems = load(log(text, "float"))
    assert (records[-1].attributes, codes(problems)) == ({"a": float(text)}, expected)
