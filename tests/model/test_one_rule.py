"""A value meets its type with the same result, whichever way it takes."""

import io
import json
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import pytest

import ocelstream as ocel
from tests.support import (
    FORMATS,
    NOON,
    NOON_TEXT,
    dump,
    events,
    ignore,
    json_with_value,
    load,
    many,
)

MISFIT = object()
ZONE = "Europe/Berlin"
WINTER = timezone(timedelta(hours=1))
# The declared type, what is given, the value that it becomes, and the finding.
AWKWARD = [
    ("float", "9007199254740993", 9007199254740992.0, "rounded-value"),
    ("float", 2**53 + 1, 9007199254740992.0, "rounded-value"),
    ("float", "9007199254740993.5", 9007199254740994.0, "rounded-value"),
    ("float", "9.007199254740993e15", 9007199254740992.0, "rounded-value"),
    ("float", 2**60, float(2**60), None),
    ("float", "9.9999999999999992e+22", 1e23, None),
    ("float", "0.1234567890123456789", 0.12345678901234568, None),
    ("float", 7, 7.0, None),
    ("float", " +.5 ", 0.5, None),
    ("float", "-Infinity", float("-inf"), None),
    ("float", "NaN", None, None),
    ("float", "1e999", MISFIT, "bad-value"),
    ("float", 10**400, MISFIT, "bad-value"),
    ("float", "1_000", MISFIT, "bad-value"),
    ("float", "\u0663", MISFIT, "bad-value"),
    ("integer", "007", 7, None),
    ("integer", 7.0, 7, None),
    ("integer", "1e3", 1000, None),
    ("integer", "9007199254740993.0", 2**53 + 1, None),
    ("integer", "null", None, None),
    ("integer", "", None, None),
    ("integer", 2.5, MISFIT, "bad-value"),
    ("integer", "0x10", MISFIT, "bad-value"),
    ("boolean", " TRUE", True, None),
    ("boolean", 0, False, None),
    ("boolean", 2, MISFIT, "bad-value"),
    ("boolean", "yes", MISFIT, "bad-value"),
    ("string", 7, "7", None),
    ("string", True, "true", None),
    ("string", " null ", " null ", None),
    ("time", "2025-03-03 08:00", datetime(2025, 3, 3, 8, tzinfo=WINTER), None),
    ("time", "2025-03-30 02:30", datetime(2025, 3, 30, 2, 30, tzinfo=WINTER), "adjusted-time"),
    ("time", "2016-12-31T23:59:60Z", datetime(2017, 1, 1, tzinfo=UTC), "adjusted-time"),
    ("time", "NaT", None, None),
    ("time", "03/04/2025", MISFIT, "bad-value"),
    ("time", 45000, MISFIT, "bad-value"),
]
OF_PROGRAMS = [
    ("float", Decimal(2**53 + 1), 9007199254740992.0, "rounded-value"),
    ("float", Decimal(1) / 3, 1 / 3, None),
    ("integer", Decimal("7.00"), 7, None),
    ("integer", Decimal("2.5"), MISFIT, "bad-value"),
    ("boolean", Decimal(1), True, None),
    ("float", timedelta(minutes=1), 60.0, "duration-as-seconds"),
    ("integer", timedelta(minutes=1), 60, "duration-as-seconds"),
]


def log_of(value_type, given):
    return [ocel.EventType("E", {"a": value_type}), ocel.Event("e1", "E", NOON, {"a": given})]


def by_read(value_type, given, **options):
    text = json_with_value(json.dumps(given), value_type)
    return ocel.read(io.BytesIO(text.encode()), **options)


def by_write(value_type, given, **options):
    return load(dump(log_of(value_type, given), "json", **options))[0]


def by_writer(value_type, given, **options):
    with ocel.Writer(out := io.BytesIO(), format="json", **options) as writer:
        for record in log_of(value_type, given):
            writer.write(record)
    return load(out.getvalue())[0]


def by_repair(value_type, given, **options):
    return ocel.repair(log_of(value_type, given), **options)


def by_set_type(value_type, given, **options):
    return ocel.project(log_of(value_type, given), set_types={"a": value_type}, **options)


def by_build(value_type, given, **options):
    block = {"type": "E", "time": NOON_TEXT, "attributes": {"a": value_type}}
    rows = [{"a": given}]
    return ocel.build({"event": [block]}, tables={"t": rows}, rejects=io.BytesIO(), **options)


FATES_OF_A_MISFIT = {by_repair: "dropped", by_build: "rejected"}
OTHER_CODES = {"dropped-value": "bad-value", "bad-time": "bad-value"}
PROGRAM_WAYS = [by_write, by_writer, by_repair, by_set_type, by_build]
CASES = [(way, *case) for way in [by_read, *PROGRAM_WAYS] for case in AWKWARD]
CASES += [(way, *case) for way in PROGRAM_WAYS for case in OF_PROGRAMS]


@pytest.mark.parametrize(("way", "value_type", "given", "expected", "code"), CASES)
def test_every_way_gives_the_same_value_and_finding(way, value_type, given, expected, code):
    problems = []
    found = events(way(value_type, given, timezone=ZONE, on_problem=problems.append))
    assert [OTHER_CODES.get(p.code, p.code) for p in problems] == ([code] if code else [])
    if expected is not MISFIT:
        assert repr(found[0].attributes.get("a")) == repr(expected)
    elif FATES_OF_A_MISFIT.get(way) == "rejected":
        assert found == []
    else:
        kept = {} if way in FATES_OF_A_MISFIT else {"a": str(given)}
        assert found[0].attributes == kept


@pytest.mark.parametrize("format", [*FORMATS, "bundle", "csv"])
@pytest.mark.parametrize("option", ["max_record_size", "memory"])
@pytest.mark.parametrize("size", [1e9, 10**30, float("inf")])
def test_a_size_means_the_same_for_every_format(format, option, size):
    data = dump(many(4), format, on_problem=ignore)
    assert load(data, **{option: size}) == load(data)


@pytest.mark.parametrize("size", [0, "64MB", float("nan"), None])
def test_a_size_that_makes_no_sense_is_refused_at_once(size):
    with pytest.raises(ocel.OcelError, match="largest record size"):
        ocel.read("no such file", max_record_size=size)


@pytest.mark.parametrize("seconds", [3208, -3208])
@pytest.mark.parametrize("clock", [datetime.min, datetime.max])
def test_an_offset_with_seconds_keeps_its_instant_at_both_ends_of_the_calendar(clock, seconds):
    time = clock.replace(tzinfo=timezone(timedelta(seconds=seconds)))
    (event,) = events(load(dump([ocel.Event("e", "E", time)], "json"))[0])
    assert event.time - time == timedelta()


@pytest.mark.parametrize("way", [by_read, by_set_type])
def test_a_misfit_is_reported_once_on_its_way(way):
    records = list(way("integer", "about 7", on_problem=ignore))
    assert ocel.write(records, io.BytesIO(), format="json", strict=True).counts == {}


def test_a_misfit_under_a_declaration_that_comes_late_is_reported():
    with pytest.warns(ocel.OcelWarning, match="bad-value"):
        dump(reversed(log_of("integer", "about 7")), "sqlite")


def test_text_that_does_not_fit_passes_a_strict_write():
    options = {"format": "json", "strict": True, "on_problem": ignore}
    assert ocel.write(log_of("integer", "x"), io.BytesIO(), **options).counts == {"bad-value": 1}
