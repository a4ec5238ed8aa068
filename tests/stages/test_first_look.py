"""What `stats` says of values, gaps and times, and how `filter` helps someone new to a log."""

import json
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import pairwise, permutations
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.api import planning
from ocelstream.engine import pool
from ocelstream.stages.stats import frequent, stage, timeline
from tests.strategies import broken_logs, logs
from tests.support import NOON, bikes, events, ids, ignore, objects, run

PLACEHOLDER = datetime(9999, 12, 31, tzinfo=UTC)


def at(*times):
    return [ocel.Event(f"e{n}", "E", time) for n, time in enumerate(times)]


def with_values(*values):
    return [ocel.Event(f"e{n}", "E", NOON, {"x": value}) for n, value in enumerate(values)]


def values_of(*values):
    return ocel.stats(with_values(*values)).event_values["E"]["x"]


@given(logs())
def test_values_equal_a_plain_count(records):
    found = ocel.stats(records)
    counts = {}
    for event in events(records):
        for name, value in event.attributes.items():
            counts.setdefault(("event", event.type, name), Counter())[value] += 1
    for record in objects(records):
        for name, _, value in record.attributes:
            counts.setdefault(("object", record.type, name), Counter())[value] += 1
    for kind in ("event", "object"):
        for type_name, attributes in getattr(found, f"{kind}_values").items():
            for name, own in attributes.items():
                expected = counts.get((kind, type_name, name), Counter())
                assert own["frequent"] == [[*entry] for entry in expected.most_common(20)]
                assert (own["distinct"], own["values"]) == (len(expected), expected.total())
                assert own["exact"]


@given(logs() | broken_logs())
def test_gaps_equal_a_plain_count(records):
    found = ocel.stats(records, on_problem=ignore)
    type_of = {record.id: record.type for record in objects(records)}
    lonely, several, touched = Counter(), {name: Counter() for name in found.event_types}, set()
    for event in events(records):
        targets = {target for target, _ in event.relationships if target in type_of}
        touched |= targets
        lonely[event.type] += not targets
        types = Counter(type_of[target] for target in targets)
        several[event.type].update(name for name, count in types.items() if count > 1)
    assert (found.events_without_objects, found.touches_several) == (dict(+lonely), several)
    assert found.objects_without_events == Counter(type_of[id] for id in type_of.keys() - touched)


def test_values_that_python_takes_for_equal_are_told_apart():
    long = "x" * 200
    found = values_of(1, True, True, long + "a", long + "b", long + "b", long + "b", "")
    assert json.dumps(found["frequent"]) == json.dumps(
        [[long, 3], [True, 2], [1, 1], [long, 1], ["", 1]]
    )


def test_beyond_the_limit_the_first_values_and_empty_text_are_still_counted():
    assert values_of(*range(1000))["exact"]
    found = values_of("often", *map(str, range(3000)), *["often"] * 4, *[""] * 9, *["late"] * 20)
    assert found["frequent"][:3] == [["", 9], ["often", 5], ["0", 1]]
    assert (found["exact"], found["distinct"], found["values"]) == (False, 1001, 3034)


def test_many_attributes_share_one_limit_for_any_number_of_jobs(tmp_path, monkeypatch):
    monkeypatch.setattr(frequent, "MOST_IN_ALL", 700)
    monkeypatch.setattr(planning, "SMALLEST_PARALLEL_INPUT", 0)
    monkeypatch.setattr(pool, "SPAN_SIZE", 20_000)
    cells = ({"a": n * n % 1009, "b": n % 7, "c": str(n % 400)} for n in range(4000))
    records = [ocel.Event(f"e{n}", f"T{n % 2}", NOON, own) for n, own in enumerate(cells)]
    ocel.write(records, log := tmp_path / "log.json", on_problem=ignore)
    one, two = (ocel.stats(ocel.read(log, on_problem=ignore), jobs=jobs) for jobs in (1, 2))
    assert one == two
    found = {name: (own["distinct"], own["exact"]) for name, own in one.event_values["T0"].items()}
    assert found == {"a": (125, False), "b": (7, True), "c": (125, False)}


@given(
    st.sampled_from(["Europe/Berlin", "Asia/Kathmandu", "America/Sao_Paulo", "Pacific/Apia"]),
    st.sampled_from(
        ["2025-10-26T00:30Z", "2025-03-30T00:30Z", "2017-10-15T02:00Z", "2011-12-29T00:00Z"]
    ),
    st.sampled_from([1, 30, 300, 3000, 30_000, 10**6]),
    st.lists(st.integers(-30, 30), min_size=1),
    st.sampled_from([30, 20_000]),
)
def test_periods_begin_by_the_clocks_of_the_zone(zone, middle, step, steps, most_kept):
    times = [datetime.fromisoformat(middle) + timedelta(seconds=step * n) for n in steps]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(timeline, "_MOST_KEPT", most_kept)
        found = ocel.stats(at(*times), timezone=zone)
    starts = [*found.timeline]
    expected = Counter(max(start for start in starts if start <= time) for time in times)
    assert (+Counter(found.timeline), found.timezone, len(starts) <= 24) == (expected, zone, True)
    for start in starts:
        assert start.utcoffset() == start.astimezone(ZoneInfo(zone)).utcoffset()
        before = (start - timedelta(seconds=1)).astimezone(ZoneInfo(zone))
        if found.period in ("day", "week", "month", "quarter"):
            assert before.date() < start.date()
        if found.period == "hour":
            assert start.minute == 0
    if found.period == "hour":
        assert {later - start for start, later in pairwise(starts)} == {timedelta(hours=1)}


@pytest.mark.parametrize("zone", [None, "Pacific/Auckland", "America/Denver"])
def test_far_times_stand_apart(zone):
    months = [NOON.replace(year=2025, month=month, day=15) for month in range(1, 9)]
    early = [datetime(year, 1, 1, tzinfo=UTC) for year in (1, 1970)]
    found = ocel.stats(at(PLACEHOLDER, *months, *early), timezone=zone)
    assert (found.period, found.far_times) == ("month", {"before": 2, "after": 1})
    assert [*found.timeline.values()] == [2, *[1] * 8, 1]


def test_a_log_with_two_eras_has_no_placeholders():
    days = [NOON + timedelta(days=n) for n in (*range(20), *range(5000, 5012))]
    assert ocel.stats(at(*days)).far_times == {}


@pytest.mark.slow
def test_the_commands_that_stats_names_do_what_it_says(tmp_path):
    log = [*bikes(), ocel.Event("late", "Close Day", PLACEHOLDER)]
    ocel.write(log, path := tmp_path / "log.json")
    text = " ".join(run("stats", path, "--timezone", "Europe/Berlin").stdout.decode().split())
    assert "Events per week (Europe/Berlin)" in text
    assert "`filter --prune` removes Close Day 2 100%" in text
    bound = text.partition("`filter --since ")[2].partition("`")[0]
    assert ids(events(ocel.filter(log, since=bound))) == ["late"]
    pruned = ocel.stats(ocel.filter(log, prune=True))
    assert (pruned.events_without_objects, pruned.objects_without_events) == ({}, {})


@pytest.mark.slow
def test_text_and_page_show_a_column_that_is_mostly_empty(tmp_path):
    records = [*with_values(*[""] * 6, "<script>", "<script>"), *at(NOON, NOON)]
    ocel.write(records, path := tmp_path / "log.json", on_problem=ignore)
    assert b'"" (60%), "<script>" (20%), missing 20%' in run("stats", path).stdout
    assert (
        b"&#34;&lt;script&gt;&#34; (20%), missing 20%" in run("stats", path, "--html", "-").stdout
    )


def test_an_object_or_a_qualifier_is_excluded():
    kept = [*ocel.filter(bikes(), exclude_objects="b1", exclude_qualifiers=["rider", "home"])]
    assert ids(objects(kept)) == [id for id in ids(objects(bikes())) if id != "b1"]
    for event, whole in zip(events(kept), events(bikes()), strict=True):
        wanted = [x for x in whole.relationships if x[0] != "b1" and x[1] != "rider"]
        assert event.relationships == wanted
    assert not any(record.relationships for record in objects(kept))


def test_hops_along_relations_pass_over_shared_events():
    log = [ocel.Object("order", "O", [], [("item", "")]), ocel.Object("item", "O")]
    log += [ocel.Object("clerk", "O"), ocel.Event("pick", "E", NOON, {}, [("item", "")])]
    log += [ocel.Event("sign", "E", NOON, {}, [("order", ""), ("clerk", "")])]
    log += [ocel.Event("lunch", "E", NOON, {}, [("clerk", "")])]
    for along, expected in ((None, ["pick", "sign", "lunch"]), ("relations", ["pick", "sign"])):
        assert ids(events(ocel.filter(log, objects="order", hops=1, along=along))) == expected
    with pytest.raises(ocel.OcelError, match="give --hops"):
        ocel.filter(log, objects="order", along="relations")


@pytest.mark.parametrize(
    ("condition", "is_advised"),
    [
        ("before != after", True),
        ('before = "new value"', True),
        ('before != "after"', False),
        ("before != baked", False),
    ],
)
def test_an_attribute_on_the_right_of_a_condition_gets_advice(condition, is_advised):
    log = [ocel.Event("e", "E", NOON, {"before": "raw", "after": "raw", "new value": "raw"})]
    problems = []
    [*ocel.filter(log, where=condition, strict=True, on_problem=problems.append)]
    found = [(problem.code, "`query`" in problem.message) for problem in problems]
    assert found == [("attribute-as-text", True)] * is_advised


@pytest.mark.parametrize("option", ["objects", "exclude_objects"])
def test_the_prefixed_id_is_suggested_also_far_into_a_log(option):
    log, problems = [ocel.Object(f"Tray:{n:05}", "Tray") for n in range(21_000)], []
    [*ocel.filter(log, **{option: "20999"}, on_problem=problems.append)]
    assert [p.message for p in problems] == [
        "the log has no object '20999'; did you mean 'Tray:20999'?"
    ]


def test_events_of_ever_new_sorts_are_not_all_remembered(monkeypatch):
    sizes, count_touches = [], stage._count_touches

    def watched(alike, joined):
        sizes.append(len(alike))
        count_touches(alike, joined)

    monkeypatch.setattr(stage, "_count_touches", watched)
    targets = [ocel.Object(f"o{n}", f"O{n}") for n in range(100)]
    pairs = [[(a.id, ""), (b.id, "")] for a, b in permutations(targets, 2)]
    ocel.stats([*targets, *(ocel.Event(f"e{n}", "E", NOON, {}, p) for n, p in enumerate(pairs))])
    assert sum(sizes) == len(pairs)
    assert max(sizes) < len(pairs) / 2
