"""Every stage and writer takes what programs and data frames hand over, by one set of rules."""

import io
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.model.intake.shaping import Shaper
from tests.strategies import logs
from tests.support import FIXTURES, NOON, bikes, codes, dump, events, ids, ignore, load, objects

BERLIN = ZoneInfo("Europe/Berlin")
CLOCKS_GO_BACK = datetime(2025, 10, 26, 1, tzinfo=UTC)


def pushed(records, **options):
    with ocel.Writer(target := io.BytesIO(), format="json", **options) as writer:
        for record in records:
            writer.write(record)
    return target.getvalue()


def flat(records, **options):
    ocel.flatten(records, target := io.BytesIO(), object_type="1", object_values=True, **options)
    return target.getvalue()


def arrow(records, **options):
    return [(name, batch.to_pydict()) for name, batch in ocel.to_arrow(records, **options)]


def listed(stage, **fixed):
    return lambda records, **options: list(stage(records, **fixed, **options))


USES = {
    "filter": listed(ocel.filter, since=CLOCKS_GO_BACK, prune=True),
    "where": listed(ocel.filter, where=lambda e: e.attributes.get("2") != 1, objects=["1", "2"]),
    "project": listed(ocel.project, rename_attributes={"1": "9"}, set_types={"2": "string"}),
    "validate": listed(ocel.validate),
    "repair": listed(ocel.repair),
    "sort": listed(ocel.sort),
    "merge": lambda records, **options: list(ocel.merge(records, records, **options)),
    "sample": listed(ocel.sample, object_type="1", fraction=0.5),
    "diff": lambda records, **options: list(ocel.diff(records, [], **options)),
    "stats": ocel.stats,
    "write": lambda records, **options: dump(records, "xml", **options),
    "sqlite": lambda records, **options: load(dump(records, "sqlite", **options)),
    "Writer": pushed,
    "flatten": flat,
    "to_arrow": arrow,
}
every_use = pytest.mark.parametrize("use", USES.values(), ids=USES)

_times = st.integers(-4, 4).map(
    lambda n: datetime.fromisoformat(
        (CLOCKS_GO_BACK + n * timedelta(minutes=20)).astimezone(BERLIN).isoformat()
    )
)
_values = {
    "string": st.sampled_from(["", "007", "x"]),
    "time": _times,
    "integer": st.integers(0, 3),
    "float": st.sampled_from([0.5, 2.0, -1.25]),
    "boolean": st.booleans(),
}
plain_logs = logs(st.sampled_from("1234"), _times, _values)


def disguised(records, rng):
    def name(text):
        kinds = [str, np.str_, int, np.int64, float, Decimal] if text else [str, lambda _: pd.NA]
        return rng.choice(kinds)(text)

    def value(plain):
        kinds = {
            str: [np.str_],
            bool: [np.bool_, pa.scalar],
            int: [np.int64, np.uint8, Decimal, np.float64, np.array],
            float: [np.float64, np.float32, Decimal],
            datetime: [
                lambda t: t.astimezone(BERLIN),
                lambda t: pd.Timestamp(t).tz_convert(BERLIN),
            ],
        }
        return rng.choice(kinds[type(plain)])(plain)

    for record in records:
        if not isinstance(record, ocel.Event | ocel.Object):
            yield type(record)(
                name(record.name), {name(n): t for n, t in record.attributes.items()}
            )
            continue
        links = [(name(target), name(qualifier)) for target, qualifier in record.relationships]
        if isinstance(record, ocel.Event):
            values = {name(n): value(v) for n, v in record.attributes.items()}
            values["gap"] = rng.choice([None, pd.NA, pd.NaT, np.nan, np.datetime64("NaT", "s")])
            yield ocel.Event(name(record.id), name(record.type), value(record.time), values, links)
        else:
            history = [(name(n), value(t), value(v)) for n, t, v in record.attributes]
            yield ocel.Object(name(record.id), name(record.type), history, links)


@pytest.mark.slow
@every_use
@settings(max_examples=25)
@given(plain=plain_logs, rng=st.randoms(use_true_random=True))
def test_the_result_is_that_for_plain_values(use, plain, rng):
    def outcome(records):
        problems = []
        return repr(use([ocel.ObjectType("1"), *records], on_problem=problems.append)), problems

    assert outcome(disguised(plain, rng)) == outcome(plain)


def one_event(time=NOON, value=1, id="e"):
    types = [ocel.ObjectType("1"), ocel.EventType("E", {"1": "float", "2": "float"})]
    return [*types, ocel.Object("1", "1"), ocel.Event(id, "E", time, {"1": value}, ["1"])]


@every_use
@pytest.mark.parametrize(
    "naive",
    [datetime(2026, 7, 1, 8), np.datetime64("2026-07-01T08:00"), pd.Timestamp("2026-07-01 08:00")],
    ids=type,
)
def test_a_time_without_a_zone(use, naive):
    def outcome(time, **options):
        problems = []
        result = repr(use(one_event(time), on_problem=problems.append, **options))
        return result, {code for code in codes(problems) if "time" in code}

    in_berlin = datetime(2026, 7, 1, 8, tzinfo=timezone(timedelta(hours=2)))
    zone = {"timezone": "Europe/Berlin"}
    assert outcome(naive, **zone) == (outcome(in_berlin, **zone)[0], set())
    expected = {"bad-time" if use is USES["validate"] else "naive-time"}
    assert outcome(naive) == (outcome(datetime(2026, 7, 1, 8, tzinfo=UTC))[0], expected)


def test_the_first_to_see_a_time_decides():
    records = ocel.sort(one_event(datetime(2026, 1, 1)), timezone="+03:00")
    (event,) = events(load(dump(records, "json", timezone="+09:00"))[0])
    assert event.time.isoformat() == "2026-01-01T00:00:00+03:00"


def test_a_local_time_that_the_clocks_repeat_is_warned_of_unless_its_fold_says_which():
    problems, twice = [], datetime(2025, 10, 26, 2, 30)
    records = [ocel.Event(str(n), "E", twice.replace(fold=n)) for n in (1, 0)]
    found = list(ocel.sort(records, timezone=BERLIN, on_problem=problems.append))
    assert [(e.id, e.time.astimezone(UTC).hour) for e in found] == [("0", 0), ("1", 1)]
    assert codes(problems) == ["adjusted-time"]


def test_records_compare_by_instant():
    first, second = (datetime(2025, 10, 26, 2, 30, tzinfo=BERLIN, fold=n) for n in (0, 1))
    assert ocel.Event("e", "E", first) != ocel.Event("e", "E", second)
    assert ocel.Event("e", "E", second) == ocel.Event("e", "E", second.astimezone(UTC))
    assert ocel.Object("o", "O", [("a", first, 1)]) != ocel.Object("o", "O", [("a", second, 1)])
    oven = ocel.Object("o", "O", [("a", second, "late"), ("a", first, "early")])
    moments = (first, second, np.datetime64("2026-01-01"))
    assert [oven.value_at("a", moment) for moment in moments] == ["early", "late", "late"]


@every_use
@pytest.mark.parametrize(
    "record",
    [
        ocel.Event(None, "E", NOON), ocel.Event(np.nan, "E", NOON), ocel.Event(2.0**60, "E", NOON),
        ocel.Event("e", "E", pd.NaT), ocel.Event("e", "E", "noon"), ocel.Event("e", pd.NA, NOON),
        ocel.Event("e", "E", NOON, {}, [(pd.NA, "q")]), ocel.Object("o", "1", [("a", 5, 1)]),
        ocel.Event("e", "E", np.datetime64("20000-01-01")), {"id": "e"},
    ],
    ids=range(10),
)  # fmt: skip
def test_what_cannot_be_used_is_an_error_of_ours(use, record):
    with pytest.raises(ocel.OcelError, match=r"event|object|Event"):
        use([*one_event()[:2], record])


@every_use
@pytest.mark.parametrize(
    "value", [[1], object(), np.array([1, 2]), pd.Period("2025"), 1j], ids=type
)
def test_a_value_of_no_known_kind_gives_no_raw_error(use, value):
    use = listed(ocel.filter, where="1 > 0") if use is USES["where"] else use
    try:
        use(one_event(value=value), on_problem=ignore)
    except ocel.OcelError as failure:
        assert "cannot write the" in str(failure)  # noqa: PT017


def test_a_stage_can_drop_a_value_that_no_writer_takes():
    kept = ocel.project(one_event(value=[1]), drop_attributes="1")
    assert events(load(dump(kept, "json"))[0])[0].attributes == {}


@pytest.mark.parametrize(
    ("value", "expected", "code"),
    [
        (timedelta(minutes=1.5), 90.0, "duration-as-seconds"),
        (pd.Timedelta("1s 500ms"), 1.5, "duration-as-seconds"),
        (np.timedelta64(2, "h"), 7200.0, "duration-as-seconds"),
        (Decimal(100) / 3, 100 / 3, "rounded-value"), (Decimal(10**20 + 1), 10**20 + 1, None),
        (Decimal("NaN"), None, None), (b"text", "text", None),
        (np.datetime64("2025-03-03"), NOON.replace(hour=0), None),
    ],
)  # fmt: skip
def test_values_that_change_are_warned_of(value, expected, code):
    for use in (pushed, lambda records, **options: dump(ocel.repair(records, **options), "json")):
        problems = []
        data = use([ocel.Event("e", "E", NOON, {"a": value})], on_problem=problems.append)
        assert repr(events(load(data)[0])[0].attributes.get("a")) == repr(expected)
        assert [c for c in codes(problems) if "declared" not in c] == [code] * bool(code)


def test_an_integer_that_a_declared_float_rounds_is_warned_of():
    with pytest.warns(ocel.OcelWarning, match="rounded-value"):
        dump(one_event(value=2**53 + 1), "json")


def test_nanoseconds_survive():
    for time in (np.datetime64("2025-01-01T00:00:00.000000007"), pd.Timestamp(7, unit="ns")):
        assert b":00.000000007+01:00" in pushed(one_event(time), timezone="+01:00")


@pytest.mark.parametrize(
    "objects",
    [1, [1], np.array([1, 1]), pd.Series([1.0]), pd.Index(["1"]), iter([1]), {1: 2}],
    ids=type,
)
def test_arguments_take_any_iterable(objects):
    assert ids(events(ocel.filter(one_event(), objects=objects))) == ["e"]


def test_other_arguments_take_a_frames_values():
    kept = ocel.filter(
        bikes(),
        event_types=pd.Series(["Rent Bike"]).unique(),
        since=np.datetime64("2025-03-02"),
        until=pd.Timestamp("2026-01-01", tz="UTC"),
        where=np.array(["channel != none"]),
    )
    assert ids(events(kept)) == ["e1"]
    assert next(ocel.project(bikes(), rename_types=pd.Series({"Bike": "Cycle"}))).name == "Cycle"
    assert len(events(ocel.sample(bikes(), object_type="Bike", fraction=Decimal(1)))) == 5


@pytest.mark.parametrize(
    ("stage", "options"),
    [
        (ocel.filter, {"objects": [None]}), (ocel.filter, {"where": 5}),
        (ocel.filter, {"since": pd.NaT}), (ocel.sort, {"timezone": 2}),
        (ocel.project, {"rename_types": ["a", "b"]}), (ocel.project, {"set_types": {"a": "blob"}}),
        (ocel.sample, {"object_type": "Bike", "fraction": "half"}),
    ],
)  # fmt: skip
def test_a_wrong_argument_is_a_usage_error(stage, options):
    with pytest.raises(ocel.OcelError) as raised:
        list(stage(bikes(), **options))
    assert raised.value.problem.code == "usage"


def test_relations_may_be_bare_ids_and_attributes_a_row():
    event = ocel.Event("e", "E", NOON, pd.Series({"a": 1}), np.array([1, 2]))
    (shaped,) = ocel.sort([event])
    assert (shaped.attributes, shaped.relationships) == ({"a": 1}, [("1", ""), ("2", "")])
    assert ocel.Event("e", "E", NOON, {}, "o1").relationships == [("o1", "")]


def test_records_that_are_in_shape_pass_as_they_are_and_others_are_not_changed():
    records, odd = bikes(), ocel.Event(7, "Close Day", date(2025, 1, 1))
    before = replace(odd)
    assert [*map(id, ocel.validate([*records, odd]))][:-1] == [*map(id, records)]
    assert repr(odd) == repr(before)


def test_a_stream_from_our_own_reader_is_not_looked_over(monkeypatch):
    monkeypatch.delattr(Shaper, "shape")
    monkeypatch.delattr(Shaper, "copy")
    records = ocel.validate(ocel.sort(ocel.filter(ocel.read(FIXTURES / "bikes.xml"), prune=True)))
    assert ocel.write(ocel.repair(records), io.BytesIO()).events == 5


def from_frame(frame, **options):
    problems = []
    records = list(ocel.from_arrow({"event_E": frame}, on_problem=problems.append, **options))
    return records[0].attributes["a"], [e.attributes.get("a") for e in records[1:]], codes(problems)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pa.array([Decimal("9.50"), None]), ("float", [9.5, None], [])),
        (pa.array([Decimal(10**20 + 1), Decimal(1)]), ("integer", [10**20 + 1, 1], [])),
        (pa.array([Decimal(1) / 3, None]), ("float", [1 / 3, None], ["rounded-value"])),
        (pa.array([timedelta(1), None]), ("float", [86400.0, None], ["duration-as-seconds"])),
        (pa.array([7, None]).dictionary_encode(), ("integer", [7, None], [])),
        (pl.Series(["b", None], dtype=pl.Enum(["a", "b", "c"])), ("string", ["b", None], [])),
        (pa.array([NOON.replace(tzinfo=None), None]), ("time", [NOON, None], ["naive-time"])),
    ],
)  # fmt: skip
def test_arrow_columns(column, expected):
    fixed = {"ocel_id": [1.0, 2.0], "ocel_time": [NOON, NOON]}
    build = pl.DataFrame if isinstance(column, pl.Series) else pa.table
    assert repr(from_frame(build({**fixed, "a": column}))) == repr(expected)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ([Decimal("1.5"), np.int64(2)], ("float", [1.5, 2.0], [])),
        (["007", 7], ("string", ["007", "7"], [])),
        (pd.Categorical(["x", None]), ("string", ["x", None], [])),
        (pd.array([1, None], "Int64"), ("integer", [1, None], [])),
        ([NOON, NOON.replace(tzinfo=None)], ("time", [NOON, NOON], ["naive-time"])),
    ],
)
def test_pandas_columns(column, expected):
    frame = pd.DataFrame({"ocel_id": [1, "b"], "ocel_time": NOON, "a": column}).set_index("ocel_id")
    assert repr(from_frame(frame)) == repr(expected)


def test_row_labels_are_no_attribute_and_ids_match_whatever_their_column_type():
    frame = pd.DataFrame({"ocel_id": [1, 2]}, index=[7, 3])
    links = pa.table({"ocel_source_id": [Decimal("1.00")], "ocel_target_id": [2.0]})
    for table in (frame, pa.Table.from_pandas(frame)):
        found = objects(ocel.from_arrow({"object_O": table, "o2o": links}))
        assert found == [ocel.Object("1", "O", [], ["2"]), ocel.Object("2", "O")]
