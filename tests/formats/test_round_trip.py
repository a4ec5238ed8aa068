import gzip
import io
import json
import re
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.formats.text.blocks import TextSection
from ocelstream.model.intake.plain import RawRecord
from tests.fuzzing import outcome
from tests.strategies import logs
from tests.support import FIXTURES, FORMATS, Pipe, bikes, codes, dump, events, load, many


def indented(data, format):
    if format == "json":
        return json.dumps(json.loads(data), indent=2, sort_keys=True).encode()
    return re.sub(rb"><(?!/attribute>)", b">\r\n  <", data) if format == "xml" else data


@pytest.mark.parametrize("format", FORMATS)
@given(logs())
def test_a_log_survives_every_format(format, records):
    back, problems = load(dump(records, format))
    assert (back, problems) == (records, [])
    assert [e.time.utcoffset() for e in events(back)] == [
        e.time.utcoffset() for e in events(records)
    ]
    types = [
        [{n: type(v).__name__ for n, v in e.attributes.items()} for e in events(log)]
        for log in (back, records)
    ]
    assert types[0] == types[1]


@pytest.mark.parametrize("format", ["json", "jsonl"])
@given(logs())
def test_a_log_survives_as_string_values(format, records):
    assert load(dump(records, format, string_values=True)) == (records, [])


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
@given(logs(), st.sampled_from([1, 16, 64, 300]), st.booleans())
def test_the_block_path_equals_the_general_reader(format, records, block_size, indent):
    data = indented(dump(records, format), format) if indent else dump(records, format)
    general = outcome(io.BytesIO(data), block_size=0)
    assert outcome(io.BytesIO(data), block_size=block_size) == general
    assert load(data)[0] == records


@pytest.mark.slow
@pytest.mark.parametrize("indent", [False, True])
@pytest.mark.parametrize("format", ["json", "xml", "jsonl"])
def test_the_block_path_carries_the_bulk(format, indent, monkeypatch):
    data = dump(many(6000), format)
    sizes, original = [], TextSection.try_block

    def counting(self, block):
        pieces = original(self, block)
        sizes.extend(len(piece) for piece in pieces or () if type(piece) is not RawRecord)
        return pieces

    monkeypatch.setattr(TextSection, "try_block", counting)
    load(indented(data, format) if indent else data)
    assert sum(size for size in sizes if size > 1) > 0.9 * 9000


@pytest.mark.parametrize("target", FORMATS)
@pytest.mark.parametrize("source", FORMATS)
def test_every_pair_gives_the_fixture(source, target):
    written = io.BytesIO()
    summary = ocel.convert(FIXTURES / f"bikes.{source}", written, target_format=target)
    assert summary == ocel.Summary(events=6, objects=7, e2o=13, o2o=2)
    assert load(written.getvalue()) == (bikes(), [])


@pytest.mark.parametrize("compression", ["", ".gz", ".bz2", ".xz", ".zst"])
@pytest.mark.parametrize("format", FORMATS)
def test_output_is_deterministic_and_reads_from_a_path_or_pipe(format, compression, tmp_path):
    first, second = (tmp_path / f"{name}.{format}{compression}" for name in "ab")
    ocel.write(bikes(), first)
    ocel.write(bikes(), second)
    data = first.read_bytes()
    assert data == second.read_bytes()
    assert (b"Rent Bike" in data) == (not compression) or compression == ".zst"
    assert load(first) == load(Pipe(data, 999)) == (bikes(), [])


@pytest.mark.parametrize("wrap", [io.BytesIO, Pipe])
@pytest.mark.parametrize("format", ["json", "xml"])
@given(order=st.permutations(range(4)))
def test_sections_may_have_any_order(format, wrap, order):
    data = (FIXTURES / f"bikes.{format}").read_bytes()
    if format == "json":
        sections = list(json.loads(data).items())
        data = json.dumps(dict(sections[index] for index in order)).encode()
    else:
        sections = [m[0] for m in re.finditer(rb"(?ms)^<([a-z-]+s)>\n.*?^</\1>", data)]
        data = b"<log>%b</log>" % b"".join(sections[index] for index in order)
    assert load(wrap(data)) == (bikes(), [])


@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_a_large_section_is_postponed(suffix, tmp_path):

    document = json.loads(dump(many(5000), "json"))
    data = json.dumps(dict(reversed(document.items()))).encode()
    data = gzip.compress(data) if suffix else data
    assert load(data)[0] == load(Pipe(data, 50_000))[0] == list(many(5000))


def test_reading_is_lazy_and_abandoning_releases_everything(tmp_path, tmpdir_watch):
    records = ocel.read(tmp_path / "missing.json")
    with pytest.raises(FileNotFoundError):
        next(records)
    source = ocel.read(Pipe(dump(bikes(), "sqlite"), 9999))
    stream = ocel.validate(ocel.project(ocel.filter(source)))
    next(stream)
    assert list(tmpdir_watch.iterdir())
    stream.close()
    assert not list(tmpdir_watch.iterdir())


def test_a_file_object_is_read_from_where_it_stands_and_left_open():
    file = io.BytesIO(
        b"header" + json.dumps(json.loads(dump(bikes(), "json")), sort_keys=True).encode()
    )
    file.seek(6)
    assert load(file)[0] == bikes()
    assert not file.closed


def test_problems_go_to_warnings_once_per_code():
    data = dump([ocel.Object("a", "T"), ocel.Object("b", "T")], "json")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        list(ocel.read(io.BytesIO(data)))
    assert [warning.category for warning in caught] == [ocel.OcelWarning]
    assert codes(load(data)[1]) == ["undeclared-type"] * 2
