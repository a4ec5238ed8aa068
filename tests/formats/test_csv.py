"""The single table, `.ocel.csv`."""

import csv
import io
import json
from datetime import UTC, datetime

import pytest
from hypothesis import given

import ocelstream as ocel
from tests import strategies
from tests.support import (
    EPOCH,
    NOON,
    NOON_TEXT,
    Pipe,
    bikes,
    codes,
    dump,
    events,
    ids,
    load,
    objects,
    refusal,
    written,
)

HEADER = "id,activity,timestamp,ot:box,ot:van,kg\n"
TABLE = HEADER + (
    'e1,load,2024-05-01T10:00:00Z,b1#cargo/b\\/2#cargo,"v1#carrier{""km"":12}",2.5\n'
    ',,,"b1{""colour"":""réd""}/b3",,\n'
    "b1,O2O,,,v1#inside,\n"
    ',,2024-05-02T08:00:00Z,"b1{""colour"":""blue""}",,\n'
)
LOADED, PAINTED = datetime(2024, 5, 1, 10, tzinfo=UTC), datetime(2024, 5, 2, 8, tzinfo=UTC)
RECORDS = [
    ocel.ObjectType("box", {"colour": "string"}),
    ocel.ObjectType("van", {"km": "integer"}),
    ocel.EventType("load", {"kg": "float"}),
    ocel.Object(
        "b1", "box", [("colour", EPOCH, "réd"), ("colour", PAINTED, "blue")], [("v1", "inside")]
    ),
    ocel.Object("b/2", "box"),
    ocel.Object("v1", "van", [("km", LOADED, 12)]),
    ocel.Object("b3", "box"),
    ocel.Event(
        "e1", "load", LOADED, {"kg": 2.5}, [("b1", "cargo"), ("b/2", "cargo"), ("v1", "carrier")]
    ),
]


def saved_again(delimiter=",", above=(), change=str, **dialect):
    header, *rows = csv.reader(io.StringIO(TABLE))
    text = io.StringIO()
    empty = [""] * len(header)
    csv.writer(text, delimiter=delimiter, **dialect).writerows(
        [*above, [*map(change, header)], empty, *rows[:2], [], *rows[2:], empty]
    )
    return text.getvalue()


def test_each_kind_of_row_is_read():
    assert load(TABLE) == (RECORDS, [])


@pytest.mark.parametrize(
    "data",
    [
        saved_again().encode("utf-8-sig"),
        saved_again(";"),
        saved_again("\t").encode("utf-16"),
        saved_again("\t").encode("utf-16-be"),
        saved_again(quoting=csv.QUOTE_ALL, lineterminator="\r"),
        saved_again(change=lambda name: name if name == "kg" else name[:3].upper() + name[3:]),
        "sep=;\r\n" + saved_again(";"),
        TABLE.replace(",\n", "\n"),
        TABLE.replace("\n", ",,\n"),
    ],
    ids=range(9),
)
def test_it_is_read_as_a_spreadsheet_saves_it(data):
    assert load(data) == (RECORDS, [])
    assert load(Pipe(data if isinstance(data, bytes) else data.encode())) == (RECORDS, [])


def test_a_title_is_skipped_with_a_warning_and_lines_still_count():
    records, (problem,) = load(saved_again(";", above=[["Fleet, May", "", ""], []]))
    assert (records, problem.position, "Fleet" in problem.message) == (RECORDS, "line 1", True)
    assert refusal(f"Title\n\n{HEADER}e1,load,soon,,,\n").position == "line 4"


def test_a_legacy_encoding_must_be_named():
    assert "--encoding" in refusal(TABLE.encode("cp1252")).message
    assert load(TABLE.encode("cp1252"), encoding="cp1252") == (RECORDS, [])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1", "-2"], [1, -2]), (["1", "2.50"], [1.0, 2.5]), (["1e-07", "0.0000001"], [1e-7, 1e-7]),
        (["TRUE", "false"], [True, False]), ([NOON_TEXT, "2025-03-03 13:00:00+0100"], [NOON, NOON]),
        *(([text], [text]) for text in ("007", "+5", "1e3", "NaN", "-0", "null", " 1", "2,5x")),
        ([str(2**63)], [str(2**63)]), (["0.12345678901234567890"], ["0.12345678901234567890"]),
        (["2025-03-03T12:00:00"], ["2025-03-03T12:00:00"]), (["1.50", "x"], ["1.50", "x"]),
        ([str(2**53 + 1), "0.5"], [str(2**53 + 1), "0.5"]), (["True", "1"], ["True", "1"]),
    ],
)  # fmt: skip
def test_types_are_guessed_over_all_values(cells, values):
    rows = "".join(f'e{n},load,{NOON_TEXT},,,"{cell}"\n' for n, cell in enumerate(cells))
    records, problems = load(HEADER + rows)
    found = [event.attributes["kg"] for event in events(records)]
    assert (found, problems) == (values, [])
    assert [*map(type, found)] == [*map(type, values)]


@pytest.mark.parametrize(
    ("cell", "links"),
    [
        (" a # q / b ", [("a", "q"), ("b", "")]), ("a//b/", [("a", ""), ("b", "")]),
        ("a#q#r", [("a", "q#r")]), (r"a\b\\#\#", [("a\\b\\", "#")]),
        ("a}/b", [("a}", ""), ("b", "")]),
        ('a{""x"":""{/""} /b', [("a", ""), ("b", "")]),
    ],
)  # fmt: skip
def test_references_are_split_and_unescaped(cell, links):
    records, _ = load(f'{HEADER}e1,load,{NOON_TEXT},"{cell}",,\n')
    assert events(records)[0].relationships == links


def test_a_relation_may_come_before_its_source_and_an_id_may_have_two_types():
    records, problems = load(f"{HEADER}x,o2o,,b#q,,\n,,,x,x,\n")
    assert [(r.id, r.type, r.relationships) for r in objects(records)[1:]] == [
        ("x", "box", [("b", "q")]),
        ("x", "van", [("b", "q")]),
    ]
    assert problems == []


@pytest.mark.parametrize(
    ("row", "code"),
    [
        ("nobody,o2o,,b#q,,", "orphan-row"), (",,,b#q,,", "incomplete-entry"),
        (",,,b,,5", "incomplete-entry"), (",,,#q,,", "incomplete-entry"),
        (',,,"b{""x"":[1]}",,', "bad-value"),
    ],
)  # fmt: skip
def test_nothing_is_skipped_in_silence(row, code):
    assert codes(load(f"{HEADER}{row}\n")[1]) == [code]


@pytest.mark.parametrize(
    ("row", "code"),
    [
        ("e1,load,,,,\n", "missing-time"), (f",load,{NOON_TEXT},,,\n", "missing-id"),
        (f"e1,,{NOON_TEXT},,,\n", "missing-type"), ("e1,load,01/02/2025,,,\n", "bad-time"),
        (f"e1,load,{NOON_TEXT},b", "cut-off"), (',,,"b\n\n', "cut-off"),
        (',,,"b"x,,\n', "malformed"),
        (",,,b{x},,\n", "malformed"), (",,,b{}x,,\n", "malformed"), (",,,b,,,extra\n", "malformed"),
        (',,,"b{""x"":' + "[" * 200 + "]" * 200 + '}",,\n', "malformed"),
    ],
)  # fmt: skip
def test_a_bad_row_is_refused_with_its_line(row, code):
    problem = refusal(f',,,"a\nb",,\n{row}'.join([HEADER, ""]))
    assert (problem.code, problem.position) == (code, "line 4")


def test_a_row_that_is_set_aside_adds_to_no_object(tmp_path):
    row = 'e2,load,soon,"b9{""x"":1}",,'
    assert load(f"{TABLE}{row}\n", rejects=tmp_path / "r")[0] == RECORDS
    assert json.loads((tmp_path / "r").read_text())["record"] == row


def test_a_cell_may_be_large_up_to_the_limit():
    table = f'{HEADER}e1,load,{NOON_TEXT},,,"{"ab" * 100_000}"\n'
    assert len(events(load(table)[0])[0].attributes["kg"]) == 200_000
    assert refusal(table, max_record_size=100_000).code == "record-too-large"


def test_all_that_differs_after_a_round_trip_was_warned_of():
    data, problems = written(bikes(), "csv")
    assert [(p.code, p.subject) for p in problems] == [("lost-declaration", "Report Theft")]
    assert load(data)[0] == [r for r in bikes() if r != ocel.EventType("Report Theft")]


_names = strategies.names.filter(lambda name: name.strip() == name and name.lower() != "o2o")


@given(strategies.logs(names=_names))
def test_a_log_comes_back_whole_unless_a_warning_says_otherwise(records):
    data, problems = written(records, "csv")
    back, read_problems = load(data)
    assert (ids(back), read_problems) == (ids(records), [])
    losses = [problem for problem in problems if problem.code != "formula-text"]
    assert bool(losses) == any(ocel.diff(back, records))
    if all("unused" in problem.message for problem in losses):
        assert (objects(back), events(back)) == (objects(records), events(records))


@pytest.mark.parametrize("name", ["id", "Timestamp", " activity", "ot:x", "ea:x", "", "a,\n"])
def test_any_attribute_name_survives(name):
    records = [ocel.EventType("E", {name: "integer"}), ocel.Event("e", "E", NOON, {name: 1})]
    assert load(dump(records, "csv")) == (records, [])


@pytest.mark.parametrize(
    ("id", "value", "code", "back"),
    [
        ("e", "12", "lost-declaration", 12), (" e", "x", "lost-blanks", "x"),
        ("e", "=1+1", "formula-text", "=1+1"), ("@e", "x", "formula-text", "x"),
        ("e", "", "lost-value", None),
    ],
)  # fmt: skip
def test_what_the_table_cannot_hold_is_counted(id, value, code, back):
    records = [ocel.EventType("E", {"s": "string"}), ocel.Event(id, "E", NOON, {"s": value})]
    data, problems = written(records, "csv")
    assert codes(problems)[0] == code
    assert events(load(data)[0])[0].attributes.get("s") == back


@pytest.mark.parametrize(
    ("records", "words"),
    [
        ([ocel.Event("e", "O2O", NOON)], "project"),
        ([ocel.Event("e", "E", NOON, {}, [("nobody", "")])], "repair"),
        ([ocel.Object("a", "O"), ocel.Object("a ", "O")], "repair"),
        ([ocel.Object(" ", "O")], "blanks"),
        ([ocel.Object("\ud800", "O")], "surrogate"),
    ],
)
def test_what_would_change_the_log_is_an_error(records, words):
    with pytest.raises(ocel.OcelError, match=words):
        written(records, "csv")


def test_a_last_row_without_its_line_end_is_a_warning():
    records, problems = load(f"{HEADER}e1,load,2024-05-01T10:00:00Z,,,2.".encode())
    assert (records[-1].attributes, codes(problems)) == ({"kg": "2."}, ["no-line-end"])


def test_many_relations_of_one_object_take_several_rows():
    parts = [ocel.Object(f"part {n:030}", "Part") for n in range(8000)]
    links = [("b", "in"), *((part.id, "has") for part in parts)]
    whole = ocel.Object("w", "Whole", [], links)
    types = [ocel.ObjectType("Whole"), ocel.ObjectType("Part")]
    data = dump([*types, whole, ocel.Object("b", "Whole"), *parts], "csv")
    cells = [cell for line in data.decode().splitlines() for cell in line.split(",")]
    assert 99_900 < max(map(len, cells)) <= 100_000
    assert cells.count("o2o") == 4
    assert next(r for r in ocel.read(io.BytesIO(data)) if isinstance(r, ocel.Object)) == whole
