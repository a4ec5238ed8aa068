"""Past a limit the refusal is clear, under a memory cap; below, the work is done.

The sizes are such that quadratic time would run into the timeout of `run`.
"""

import gzip
import itertools
import json

import pytest

import ocelstream as ocel
from tests.processes import limited
from tests.support import (
    FORMATS,
    NOON,
    NOON_TEXT,
    json_event,
    json_log,
    json_with_value,
    load,
    run,
    sqlite_log,
    xml_log,
    xml_with_value,
)

MB = 2**20
START = '{"kind":"start","version":1}\n'


def capped(*arguments, **options):
    return run(*arguments, **limited("RLIMIT_AS", 2**30), **options)


def refused(data, *options):
    done = capped("convert", "-", *options, input=data.encode() if isinstance(data, str) else data)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    return done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "filler"),
    [
        ('{"events":[{"id":"', "x"), ('{"events":[{"a":[', "[],"), ('{"events":[', "1"),
        ('{"', "x"), (START + '{"kind":"event","id":"', "x"),
        ("<log><events><event>", "x"),
        ("<log><events><event>", "<a/>"), ('<log><events><event id="', "x"), ("<log><!--", "x"),
        (xml_log().removesuffix("</events></log>") + "<event><attributes>", "<!---->"),
    ],
    ids=range(10),
)  # fmt: skip
def test_an_endless_record_is_refused_even_when_compressed(start, filler):
    if start.startswith("<log><events>"):
        start = start.replace("<events>", "<object-types/><event-types/><objects/><events>")
    member = gzip.compress(filler.encode() * (8 * MB // len(filler)), 1)
    assert "--max-record-size" in refused(gzip.compress(start.encode()) + member * 200)


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
def test_the_record_size_can_be_raised(format, tmp_path):
    path = tmp_path / f"log.{format}"
    ocel.write(
        [ocel.EventType("E", {"a": "string"}), ocel.Event("e", "E", NOON, {"a": "x" * 65 * MB})],
        path,
    )
    assert "64 MB" in capped("stats", path).stderr
    assert (
        capped("convert", path, tmp_path / "out.json", "--max-record-size", "66MB").returncode == 0
    )
    assert (tmp_path / "out.json").stat().st_size > 65 * MB


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        json_with_value("[" * 10**5 + "]" * 10**5),
        '{"vendor":' + '{"a":' * 10**6,
        START + '{"kind":"event","a":' + "[" * 10**6,
        xml_with_value("<a>" * 10**5 + "</a>" * 10**5),
        xml_log(before="<a>" * 10**5 + "</a>" * 10**5),
    ],
    ids=range(5),
)
def test_deep_nesting_is_refused(data):
    assert "[too-deep]" in refused(data)


def test_digits_are_bounded():
    assert load(json_with_value("9" * 4000, "integer"))[0][-1].attributes == {"a": 10**4000 - 1}
    assert "4,000 digits" in refused(json_with_value("9" * 10**6, "integer"))
    for data in (xml_with_value("9" * 10**6, "integer"), xml_with_value("1e999999", "integer")):
        assert "[bad-value" in capped("convert", "-", input=data.encode()).stderr


def test_declarations_are_bounded():
    assert "20,000 types" in refused(
        json.dumps({"eventTypes": [{"name": n} for n in range(20_001)]})
    )


def test_sqlite_columns_are_bounded(tmp_path):
    def log(width):
        attributes = dict.fromkeys(map(str, range(width)), "integer")
        return [
            ocel.EventType("Wide", attributes),
            ocel.Event("e", "Wide", NOON, dict.fromkeys(attributes, 1)),
        ]

    ocel.write(log(1998), tmp_path / "fits.sqlite")
    assert load(tmp_path / "fits.sqlite")[0] == log(1998)
    ocel.write(log(1999), tmp_path / "wide.json")
    assert "'Wide' has more than 1,998" in refused(
        (tmp_path / "wide.json").read_bytes(), "--to", "sqlite"
    )


def large_logs():
    count = 200_000
    history = [("a", NOON.fromtimestamp(count - n, NOON.tzinfo), n) for n in range(count)]
    yield [
        ocel.EventType("E"),
        ocel.Event("e", "E", NOON, {}, [(f"o{n}", "q") for n in range(count)]),
    ]
    yield [ocel.ObjectType("O", {"a": "integer"}), ocel.Object("o", "O", history)]
    types = [ocel.EventType(f"T{n}", {"a": "integer"}) for n in range(5000)]
    yield types + [ocel.Event(f"e{n}", f"T{n % 5000}", NOON, {"a": n}) for n in range(10_000)]


@pytest.mark.slow
@pytest.mark.parametrize("number", range(3), ids=["relations", "changes", "types"])
def test_large_but_legal_logs_go_through_every_format(number, tmp_path):
    paths = [tmp_path / f"log.{format}" for format in FORMATS]
    ocel.write(next(itertools.islice(large_logs(), number, None)), paths[0])
    for source, target in itertools.pairwise(paths):
        assert capped("convert", source, target).returncode == 0
    assert capped("diff", paths[0], paths[-1]).returncode == 0


@pytest.mark.slow
def test_a_million_warnings_are_one_line():
    log = json_log(
        events=[
            json_event(f"e{n}", **dict.fromkeys(map(str, range(100)), True)) for n in range(10_000)
        ]
    )
    warning, _ = capped("convert", "-", input=log.encode()).stderr.splitlines()
    assert "1,000,000 times" in warning
    assert len(warning) < 400


@pytest.mark.slow
def test_an_sqlite_log_without_indexes_is_read_in_linear_time():
    numbers = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100000)"
    data = sqlite_log(f"""{numbers} INSERT INTO event SELECT i, 'E' FROM n;
        INSERT INTO event_E SELECT ocel_id, '{NOON_TEXT}', 1 FROM event ORDER BY ocel_id DESC;
        INSERT INTO event_object SELECT ocel_id, 'o', '' FROM event ORDER BY ocel_id;""")
    assert "100,000 event-to-object" in capped("convert", "-", input=data).stderr
