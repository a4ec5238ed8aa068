"""What is particular to reading JSON, JSON Lines and XML."""

import json

import pytest

import ocelstream as ocel
from ocelstream.formats.text import patterns
from tests.support import (
    FIXTURES,
    NOON,
    Pipe,
    bikes,
    codes,
    events,
    ids,
    json_event,
    json_log,
    load,
    refusal,
    xml_event,
    xml_log,
    xml_with_value,
)

LINES = (FIXTURES / "bikes.jsonl").read_bytes().splitlines(keepends=True)
XML = (FIXTURES / "bikes.xml").read_text("utf-8")


def test_a_repeated_key_or_attribute_is_not_lost_in_silence():
    log = json_log(events=[json_event(attributes=[{"name": "a", "value": "x"}])])
    assert codes(load(log.replace('"x"', '"x", "value": "y"'))[1]) == ["repeated-key"]
    twice = log.replace('"x"}', '"x"}, {"name": "a", "value": "y"}')
    assert codes(load(twice)[1]) == ["repeated-attribute"]


def test_an_unknown_key_cannot_hide_behind_a_number():
    log = json_log(events=[json_event(time=0, vendor=1)] * 2)
    assert codes(load(log)[1]) == ["unknown-field"] * 2


def test_attributes_as_a_mapping_and_relations_as_ids():
    records, problems = load(
        json_log(events=[json_event(attributes={"a": "x"}, relationships=["o"])])
    )
    assert (events(records), problems) == (
        [ocel.Event("e1", "E", NOON, {"a": "x"}, [("o", "")])],
        [],
    )


def test_a_second_section_is_read_unless_it_comes_too_late():
    log = json_log(events=[json_event()])[:-1]
    assert ids(load(f'{log}, "events": [{json.dumps(json_event("e2"))}]}}')[0]) == ["e1", "e2"]
    assert refusal(f'{log}, "objects": [{{"id": "o", "type": "O"}}]}}').code == "malformed"


@pytest.mark.parametrize(
    "text",
    [
        '{"events": [],}',
        '{"events": {"e1": {}}}',
        '{"x": [1 2], "events": []}',
        '{"events": [{},]}',
    ],
)
def test_malformed_json_between_records(text, tmp_path):
    assert refusal(text, rejects=tmp_path / "r").code == "malformed"
    assert not (tmp_path / "r").exists()


@pytest.mark.slow
def test_an_unknown_section_may_be_larger_than_a_record():
    for data in (
        json_log(vendor={"rows": [{"n": n} for n in range(30_000)]}),
        xml_log(before="<vendor>" + "<row n='1'/>" * 30_000 + "</vendor>"),
    ):
        assert codes(load(data, max_record_size=2**17)[1]) == ["unknown-section"]


def test_lines_start_and_end_with_markers():
    assert (LINES[0], LINES[-1]) == (b'{"kind":"start","version":1}\n', b'{"kind":"end"}\n')
    assert refusal(b"".join(LINES[:-1])).code == "cut-off"
    assert refusal(LINES[0].replace(b"1", b"2") + LINES[-1]).code == "later-version"


def test_started_lines_must_be_in_reader_order():
    assert refusal(b"".join([LINES[0], *LINES[-2:0:-1], LINES[-1]])).code == "malformed"


def test_lines_without_a_start_have_any_order_and_no_end():
    sort_keys = [json.dumps(json.loads(line), sort_keys=True) for line in LINES[:0:-1]]
    records, problems = load(Pipe("\r\n\r\n".join(sort_keys).encode()))
    assert problems == []
    assert [type(record) for record in records] == [type(record) for record in bikes()]
    assert events(records) == events(bikes())[::-1]


def test_indented_lines_are_told_what_to_do():
    assert "jq -c" in refusal(json.dumps(json.loads(LINES[1]), indent=2)).message


def test_a_line_of_an_unknown_kind_is_not_dropped():
    assert refusal(LINES[1] + b'{"kind":"evnet"}\n').code == "unknown-kind"


def test_started_lines_are_yielded_as_they_arrive():
    source = Pipe(b"".join(LINES), step=64)
    next(record for record in ocel.read(source) if isinstance(record, ocel.Event))
    assert source.data.tell() < len(b"".join(LINES[:-4]))


@pytest.mark.parametrize(
    "changes",
    [
        [("<relationship ", "<relobj ")],
        [("<relationship ", "<object ")],
        [
            (
                "<log>",
                '<log xmlns="urn:x" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
                ' xsi:schemaLocation="a b">',
            )
        ],
        [("<", "<o:"), ("<o:/", "</o:"), ("<o:?", "<?"), ("<o:log", '<o:log xmlns:o="urn:x"')],
        [('"', "'")],
        [("><", "><!-- </event></events> --><?pi <event ?><")],
        [(">app<", "><![CDATA[a]]>&#112;&#x70;<")],
        [('id="e1" type="Rent Bike"', 'type="Rent Bike"\n id = "e1"')],
        [("<attributes></attributes>", ""), ("<objects></objects>", "<objects/>")],
    ],
    ids=range(9),
)
def test_xml_spellings(changes):
    text = XML
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    assert load(text) == load(Pipe(text.encode())) == (bikes(), [])


def test_a_declared_xml_encoding_is_used():
    assert load(XML.replace("UTF-8", "ISO-8859-1").encode("latin-1")) == (bikes(), [])


@pytest.mark.parametrize("value", ["&nbsp;", "a & b", "&#1;", "\x01", "]]>", "<b>"])
def test_malformed_xml_values(value):
    assert refusal(xml_with_value(value)).code == "malformed"


def test_a_lost_end_tag_is_not_taken_for_a_cut():
    assert refusal(xml_log(events=xml_event().removesuffix("</event>"))).code == "malformed"


def test_lines_that_end_in_carriage_returns_are_told_what_to_do():
    assert "line feed" in refusal(b"".join(LINES).replace(b"\n", b"\r")).message


def test_a_failed_round_of_a_possessive_repeat_consumes_nothing(monkeypatch):
    monkeypatch.setattr(patterns, "_NEEDS_WORKAROUND", True)
    assert patterns.compile_possessive("(?:ab?c)*+").match("aca")[0] == "ac"
    assert patterns.compile_possessive(b"(?:a(?:b|c))*+").match(b"ax")[0] == b""


def test_an_undefined_entity_is_named_with_its_line():
    problem = refusal(xml_with_value("\n\ncaf&eacute;"))
    assert ("eacute" in problem.message, problem.position) == (True, "line 3")


def test_a_mapping_of_attributes_may_have_any_names():
    values = {"name": "Bob", "value": "5"}
    assert events(load(json_log(events=[json_event(attributes=values)]))[0])[0].attributes == values
