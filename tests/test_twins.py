"""The compiled loops give what their Python twins give. The fuzzer holds them equal too."""

import gc
import io
import json
import os
import sys
import tracemalloc
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.formats.bundle.arrow_rows import array_of
from ocelstream.formats.json.block import decode_elements, decode_lines, is_balanced
from ocelstream.formats.json.encoding import encode_records as encode_json
from ocelstream.formats.tabular.arrow_values import CONVERSION_ERRORS
from ocelstream.formats.tabular.csv_columns import decode_columns, encode_columns
from ocelstream.formats.tabular.csv_rows import encode_rows
from ocelstream.formats.xml.block import decode_block
from ocelstream.formats.xml.encoding import encode_records as encode_xml
from ocelstream.model import twins
from ocelstream.model.batches import for_looking
from ocelstream.model.declarations import Declarations
from ocelstream.model.intake.plain import RawRecord, plain_decoder
from ocelstream.model.packing import pack, python_pack, python_unpack, unpack
from ocelstream.model.sizes import python_size_of, size_of
from ocelstream.model.values.guessing import guess_cell
from ocelstream.model.values.numbers import notation_of
from ocelstream.model.values.shapes import alike_texts
from ocelstream.model.values.time_parsing import TimeParser
from tests.fuzzing import outcome
from tests.strategies import VALUES, logs
from tests.support import (
    FORMATS,
    NOON,
    dump,
    events,
    ignore,
    json_event,
    json_log,
    json_with_value,
    load,
    many,
    objects,
    python_twins,
    run,
    sqlite_event,
    sqlite_log,
    written,
    xml_event,
    xml_log,
    xml_with_value,
)

pytestmark = [
    pytest.mark.skipif(not twins.compiled, reason="the compiled twins are not in use"),
    pytest.mark.usefixtures("no_helpers"),
]
VALUE_TYPES = st.sampled_from(["string", "integer", "float", "boolean", "time"])
NUMBERS = st.from_regex(r"\A[-+]?[0-9]{0,20}(\.[0-9]{0,18})?([eE][-+]?[0-9]{1,3})?\Z")
TIMES = st.from_regex(
    r"\A(0000|0001|1970|202[45]|9999)-[01][0-3]-[0-3][019][T t][012][034]:[056]0:[056]0"
    r"(\.[0-9]{0,6}[01]{0,5})?(Z|z|[-+][012][034]:[056][09])?\Z"
)
SPELLINGS = NUMBERS | TIMES | st.sampled_from(["true", "True", "FALSE", "False", "null", " 7"])


def read_three_ways(data, **options):
    data = data.encode() if isinstance(data, str) else data
    general = outcome(io.BytesIO(data), block_size=0, **options)
    with python_twins():
        assert outcome(io.BytesIO(data), **options) == general
    assert outcome(io.BytesIO(data), **options) == general


@pytest.mark.slow
@pytest.mark.parametrize("format", [*FORMATS, "bundle", "bundle-csv"])
@given(logs())
def test_both_twins_write_the_same_bytes_and_read_the_same_records(format, records):
    def attempt():
        try:
            return written(records, format)
        except ocel.OcelError as failure:
            return failure.problem

    with python_twins():
        expected = attempt()
    assert attempt() == expected
    if isinstance(expected, tuple):
        read_three_ways(expected[0])


@given(SPELLINGS, VALUE_TYPES, st.sampled_from([None, "Europe/Berlin"]))
def test_every_spelling_of_a_value_is_read_alike(text, value_type, zone):
    for log in (
        json_with_value(text, value_type),
        json_with_value(json.dumps(text), value_type),
        xml_with_value(text, value_type),
        json_log(events=[json_event(time=text)]),
        sqlite_log(sqlite_event(value=f"'{text}'"), value_type),
    ):
        read_three_ways(log, timezone=zone)


@given(st.text(st.sampled_from("a &<>]\"'\\/u0d8;#x\t\r\n\x01\x7fé\ufffe😀"), max_size=12))
def test_every_escape_is_read_alike(text):
    for spelt in (text, json.dumps(text)[1:-1]):
        read_three_ways(json_with_value(f'"{spelt}"'))
    for spelt in (text, "".join(f"&#x{ord(character):x};" for character in text)):
        read_three_ways(xml_with_value(spelt))
        read_three_ways(xml_log(events=xml_event(id=spelt)))


@given(logs())
def test_packing_and_sizes_agree(records):
    for record in objects(records) + events(records):
        unpacked = unpack(pack(record)), python_unpack(python_pack(record))
        assert len({repr(own).replace("fold=1, ", "") for own in unpacked}) == 1
        assert size_of(record) == python_size_of(record)


@given(VALUE_TYPES, st.data())
def test_arrow_columns_agree(value_type, data):
    def attempt():
        try:
            array = array_of(cells, value_type)
        except CONVERSION_ERRORS:
            return None
        array.validate(full=True)
        return pa.record_batch([array], ["column"]).serialize().to_pybytes()

    odd = st.sampled_from(
        [2**63, -(2**63), "\ud800", True, 1, 0.5, NOON, NOON.replace(tzinfo=None)]
    )
    cells = data.draw(st.lists(st.none() | VALUES[value_type], max_size=20))
    cells += data.draw(st.lists(odd, max_size=1))
    with python_twins():
        expected = attempt()
    assert attempt() == expected


@given(st.text(st.sampled_from('{}[]"\\,a'), max_size=14))
def test_a_block_that_is_called_balanced_is_so(text):
    with suppress(ValueError):
        json.loads(f"[{text}]")
        assert is_balanced(text.encode()) or text.count("[") + text.count("{") > 4
    opened = '{"a":[' + text.replace("]", "").replace("}", "")
    assert not is_balanced(opened.encode())


def test_a_relation_hashes_as_its_tuple():
    link = load(dump(many(2), "json"))[0][-1].relationships[0]
    assert (type(link), hash(link)) == (ocel.Relationship, hash(("p0", "parcel")))


@pytest.mark.slow
@pytest.mark.parametrize("format", ["json", "xml", "jsonl"])
def test_a_warning_about_every_record_does_not_need_the_general_parser(format, monkeypatch):
    data = dump(many(2000), format).replace(b'"string"', b'"integer"')
    read_three_ways(data)
    parsed = []
    module = sys.modules[f"ocelstream.formats.{format}.reader"]
    general = module.decode_record
    monkeypatch.setattr(module, "decode_record", lambda *a: parsed.append(1) or general(*a))
    assert (len(load(data)[1]), len(parsed) < 200) == (2000, True)


def test_the_version_says_which_twins_are_in_use():
    assert run("--version").stdout.endswith(b" (compiled)\n")
    pure = run("--version", env={**os.environ, "OCELSTREAM_PURE": "1"})
    assert pure.stdout.endswith(b" (pure Python)\n")


@pytest.mark.slow
def test_a_million_blocks_leak_no_memory():
    declarations = Declarations()
    declarations.add(ocel.EventType("E", {"a": "float", "t": "time"}))
    plain = plain_decoder(declarations, TimeParser())
    later = datetime(2025, 1, 1, tzinfo=timezone(timedelta(hours=1)))
    good = ocel.Event("é1", "E", NOON, {"a": 1.5, "t": later}, [("o&1", 'q"')])
    odd = ocel.Event("e2", "E", datetime.now(UTC), {"a": "misfit"}, [("o1", "q")])
    texts = [(encode_json([r], b"", string_values=False), encode_xml([r])) for r in (good, odd)]
    blocks = []
    for element, xml in texts:
        line = b'{"kind":"event",' + element[1:] + b"\n"
        for decode, text in ((decode_elements, element + b","), (decode_lines, line)):
            blocks += [(decode, text), (decode, text[:-9])]
        blocks += [(decode_block, xml), (decode_block, xml[:-9])]

    def work(rounds):
        kinds = set()
        for number in range(rounds):
            for decode, text in blocks:
                try:
                    kinds.add(type(decode(plain, "event", text)[0]))
                except ValueError:
                    kinds.add(ValueError)
            if not number % 10:
                encode_json([unpack(pack(good))], b"", string_values=True)
                encode_xml([good])
        return kinds

    def memory_after(rounds):
        assert work(rounds) == {type(for_looking([good])), RawRecord, ValueError}
        gc.collect()
        return sys.getallocatedblocks(), tracemalloc.get_traced_memory()[0]

    before = memory_after(100)
    assert memory_after(10**6 // len(blocks) + 1)[0] - before[0] < 100
    tracemalloc.start()  # which also sees the larger buffers, but is too slow for all rounds
    try:
        before = memory_after(100)
        assert memory_after(5000)[1] - before[1] < 5000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("format", [*FORMATS, "bundle", "bundle-csv", "csv"])
@pytest.mark.parametrize("first_undeclared", [1, 700])
def test_a_writer_gives_the_same_bytes_with_both_twins(format, first_undeclared):
    def pushed():
        with ocel.Writer(out := io.BytesIO(), format=format, on_problem=ignore) as log:
            for record in many(1000):
                if getattr(record, "id", None) == f"e{first_undeclared}":
                    record.attributes["undeclared"] = 1
                log.write(record)
        return out.getvalue()

    with python_twins():
        expected = pushed()
    assert pushed() == expected


@pytest.mark.parametrize(("text", "expected"), [(b"{[{[]}]},", True), (b"{[{[{}]}]},", False)])
def test_both_twins_skip_a_block_only_up_to_the_usual_depth(text, expected):
    with python_twins():
        in_python = is_balanced(text)
    assert (is_balanced(text), in_python) == (expected, expected)


CSV_CELLS = st.lists(st.sampled_from(["a", "é", ",", ";", '"', '""', " ", "\r", "\n"]), max_size=3)


@given(
    st.lists(st.lists(CSV_CELLS.map("".join), min_size=2, max_size=2), min_size=1), st.booleans()
)
def test_both_twins_read_and_write_the_same_columns_of_csv(rows, is_written_properly):
    def results():
        found = decode_columns(text, ",", '"', ["a", "a"])
        return encode_columns([*zip(*rows)]), [*map(list, found)]

    raw = "".join(",".join(row) + "\n" for row in rows).encode()
    text = encode_rows(rows) if is_written_properly else raw
    with python_twins():
        in_python = results()
    assert results() == in_python
    assert in_python[0] == encode_rows(rows)


@given(st.lists(st.tuples(st.sampled_from("AB"), st.text("-01.,7e", max_size=17) | st.none())))
def test_both_twins_find_the_same_shapes_and_texts_of_one_shape_are_read_alike(cells):
    types, texts = [own for own, _ in cells], [text for _, text in cells]
    with python_twins():
        in_python = alike_texts(types, texts)
    assert alike_texts(types, texts) == in_python

    def readings(entries):
        found = Counter()
        for own, text, count in entries:
            found[own, type(guess_cell(text)), notation_of(text)] += count
        return found

    assert readings(in_python) == readings((own, text, 1) for own, text in cells if text)
