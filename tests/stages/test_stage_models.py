"""Each stage equals its plain model, in memory and with so little that some or all spills."""

from collections import Counter
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from functools import partial
from statistics import fmean, median_low

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.model import limits
from ocelstream.model.values.time_parsing import find_zone
from ocelstream.model.values.times import EPOCH
from tests import models
from tests.strategies import broken_logs, few_names, few_times, logs, small_logs
from tests.support import NOON, events, ids, objects

ignore = {"on_problem": lambda problem: None}
some_names = st.sets(few_names, max_size=4)
maybe_names = st.none() | some_names
comparisons = st.one_of(
    st.builds("{} > {}".format, few_names, st.integers(-1, 1)),
    st.builds("count({}) > {}".format, few_names, st.integers(0, 1)),
    st.builds("{} like {}".format, few_names, st.text("01*?", min_size=1, max_size=2)),
)
conditions = st.lists(comparisons, min_size=1, max_size=3).map(" or ".join)
filters = st.fixed_dictionaries(
    {},
    optional={
        "event_types": some_names,
        "exclude_event_types": some_names,
        "object_types": some_names,
        "exclude_object_types": some_names,
        "objects": some_names,
        "qualifiers": some_names,
        "since": few_times,
        "until": few_times,
        "where": conditions,
        "object_where": conditions,
        "prune": st.booleans(),
    },
).flatmap(
    lambda options: st.sets(st.sampled_from([*options, ""]), max_size=3).map(
        lambda keys: {key: options[key] for key in keys if key}
    )
)


@pytest.fixture(autouse=True, params=[1, 2000, limits.MEMORY])
def _memory(request, monkeypatch):
    monkeypatch.setattr(limits, "MEMORY", request.param)


def errors(records):
    problems = []
    assert list(ocel.validate(records, on_problem=problems.append)) == records
    return sorted(problem.code for problem in problems if problem.severity == "error")


@given(small_logs, filters)
def test_filter(records, options):
    get, original = options.get, deepcopy(records)

    def keep_event(event):
        touches = {link[0] for link in event.relationships}
        return (
            event.type in get("event_types", [event.type])
            and event.type not in get("exclude_event_types", ())
            and get("since", event.time) <= event.time < get("until", NOON + timedelta(days=1))
            and ("objects" not in options or touches & options["objects"])
            and models.meets(records, event, event.attributes.get, get("where"))
        )

    def keep_object(record):
        final_value = partial(record.value_at, time=NOON + timedelta(days=1))
        return (
            record.type in get("object_types", [record.type])
            and record.type not in get("exclude_object_types", ())
            and models.meets(records, record, final_value, get("object_where"))
        )

    expected = models.filter(
        records,
        keep_event=keep_event,
        keep_object=keep_object,
        qualifiers=get("qualifiers"),
        prune=get("prune"),
    )
    assert list(ocel.filter(records, **options, **ignore)) == expected
    assert records == original


@given(small_logs, st.data())
def test_counts(records, data):
    """Of types that the log has, with a relation to an object that it lacks."""
    for record in objects(records)[:1] + events(records)[:1]:
        record.relationships += [ocel.Relationship("missing", "")]
    type_names = st.sampled_from([t.name for t in records if isinstance(t, ocel.ObjectType)])
    tests = st.builds("count({}) > {}".format, type_names, st.integers(0, 2))
    where, object_where = (
        data.draw(st.lists(tests, min_size=1, max_size=2).map(" or ".join)) for _ in range(2)
    )
    expected = models.filter(
        records,
        keep_event=lambda event: models.meets(records, event, None, where),
        keep_object=lambda record: models.meets(records, record, None, object_where),
        qualifiers=None,
        prune=False,
    )
    assert list(ocel.filter(records, where=where, object_where=object_where)) == expected
    first = ocel.filter(records, where=where, limit=1)
    assert ids(events(first)) == ids(events(expected))[:1]


@given(st.text("aA*[]\n.", max_size=4), st.text("aA*?[]\n.!", max_size=4))
def test_like(text, pattern):
    records = [ocel.Event("e", "E", NOON, {"x": text})]
    for word, expected in (("like", True), ("not like", False)):
        found = list(ocel.filter(records, where=f'x {word} "{pattern}"'))
        assert bool(found) == (models.like(text, pattern) == expected)


@given(small_logs | broken_logs())
def test_stats_counts_dangling_relations(records):
    known, dangling = set(ids(objects(records))), 0
    for record in objects(records) + events(records):
        missing = [target for target, _ in record.relationships if target not in known]
        dangling += len(set(missing) if isinstance(record, ocel.Event) else missing)
    assert ocel.stats(records, **ignore).dangling_relations == dangling


@given(logs(), st.sampled_from(["UTC", "America/St_Johns", "+05:45"]))
def test_a_zone_changes_only_the_spelling_of_times(records, name):
    zone, result = find_zone(name), list(ocel.project(records, to_timezone=name))
    assert result == records
    times = [event.time for event in events(result)]
    times += [v for event in events(result) for v in event.attributes.values()]
    for _, time, value in (entry for record in objects(result) for entry in record.attributes):
        times += [value] if time is EPOCH else [time, value]
    for time in (time for time in times if isinstance(time, datetime)):
        assert abs(time.utcoffset() - time.astimezone(zone).utcoffset()) < timedelta(minutes=1)


@given(
    small_logs,
    st.none() | st.tuples(some_names, st.sampled_from([0, 1, 2, "all"]), maybe_names),
    maybe_names,
    st.none() | st.integers(0, 3),
    st.fixed_dictionaries(
        {"prune": st.booleans(), "qualifiers": maybe_names, "events": maybe_names},
        optional={"exclude_events": some_names, "exclude_object_types": some_names},
    ),
)
def test_filter_with_hops_whole_and_limit(records, following, whole, limit, options):
    def touched(event):
        return {link[0] for link in event.relationships}

    def matches(event):
        is_named = options["events"] is None or event.id in options["events"]
        is_excluded = event.id in options.get("exclude_events", ())
        return is_named and not is_excluded and (not following or touched(event) & followed)

    def expected(wanted):
        return models.filter(
            records,
            keep_event=lambda event: event.id in wanted,
            keep_object=lambda record: record.type not in options.get("exclude_object_types", ()),
            qualifiers=options["qualifiers"],
            prune=options["prune"],
        )

    if following:
        start, hops, through = following
        followed = models.reached(records, start, None if hops == "all" else hops, through)
        options |= {"objects": start, "hops": hops, "through": through}
    kept = [*filter(matches, events(records))]
    if whole is not None:
        chosen = {r.id for r in objects(records) if r.type in whole} & set().union(
            *map(touched, kept)
        )
        kept = [event for event in events(records) if touched(event) & chosen]
    first = events(expected({event.id for event in kept}))[:limit]
    result = list(ocel.filter(records, whole=whole, limit=limit, **options, **ignore))
    assert result == expected({event.id for event in first})
    assert errors(result) == []


@given(small_logs, st.sampled_from([1, 2, "day"]))
def test_split(tmp_path_factory, records, size):
    def name_of(number, event):
        day = (event.time + timedelta(hours=10)).astimezone(UTC).date()
        return str(day) if size == "day" else f"{number // size + 1:05}"

    folder = tmp_path_factory.mktemp("parts")
    how = {"by": "day", "timezone": "+10:00"} if size == "day" else {"events": size}
    summaries = ocel.split(records, folder / "{}.json", **how)
    parts = {path.stem: list(ocel.read(path)) for path in folder.iterdir()}
    assert parts == models.split(records, name_of)
    assert {n: s.events for n, s in summaries.items()} == {
        n: len(events(p)) for n, p in parts.items()
    }
    assert [errors(part) for part in parts.values()] == [[]] * len(parts)
    assert list(ocel.diff(ocel.merge(*parts.values()), records)) == []


@given(
    small_logs,
    maybe_names,
    some_names,
    some_names,
    st.none() | few_names,
    some_names,
    st.booleans(),
)
def test_project(records, keep, drop, renamed, of_type, renamed_types, drop_o2o):
    rename, rename_types = (
        {name: name.upper() for name in names} for names in (renamed, renamed_types)
    )
    same = {"of_type": of_type, "rename_types": rename_types, "drop_o2o": drop_o2o}
    result = ocel.project(
        records,
        keep_attributes=keep,
        drop_attributes=drop,
        rename_attributes=rename,
        **same,
        **ignore,
    )
    assert list(result) == models.project(records, keep=keep, drop=drop, rename=rename, **same)


@given(small_logs | logs())
def test_sort(records):
    assert list(ocel.sort(records)) == models.sort(records)


@given(small_logs, few_names, st.floats(0, 1), st.integers())
def test_sample(records, object_type, fraction, seed):
    picked = {
        r.id
        for r in objects(records)
        if r.type == object_type and models.is_picked(r.id, fraction, seed)
    }
    result = ocel.sample(records, object_type=object_type, fraction=fraction, seed=seed, **ignore)
    assert list(result) == models.sample(records, picked)


@st.composite
def overlapping_logs(draw):
    """Mostly parts of one log, which never conflict; sometimes with a stranger among them."""
    whole, parts = draw(small_logs), []
    for _ in range(draw(st.integers(1, 3))):
        part = [deepcopy(r) for r in whole if not hasattr(r, "id") or draw(st.booleans())]
        for record in objects(part):
            record.attributes = [entry for entry in record.attributes if draw(st.booleans())]
            record.relationships = record.relationships[draw(st.integers(0, 2)) :]
        parts.append(part)
    return parts + draw(st.lists(small_logs, max_size=1))


@given(overlapping_logs())
def test_merge(parts):
    if (expected := models.merge(parts)) is None:
        with pytest.raises(ocel.OcelError) as raised:
            list(ocel.merge(*parts))
        assert raised.value.problem.code == "conflict"
    else:
        assert list(ocel.merge(*parts)) == expected


@pytest.mark.parametrize("_memory", [2000], indirect=True)  # an append does not sort
@pytest.mark.usefixtures("no_helpers")
@given(parts=overlapping_logs())
def test_appending_equals_merging(parts, tmp_path_factory):
    path = tmp_path_factory.mktemp("append") / "log.sqlite"

    def append(records):
        with ocel.Writer(path, append=True) as log:
            for record in records:
                log.write(record)

    for count, part in enumerate(parts, 1):
        if (expected := models.merge(parts[:count])) is None:
            before = path.read_bytes()
            with pytest.raises(ocel.OcelError, match=r"id|both"):
                append(part)
            assert path.read_bytes() == before
        else:
            append(part)
            assert list(ocel.diff(ocel.read(path), expected)) == []


@pytest.mark.slow
@given(broken_logs())
def test_validate(records):
    assert errors(records) == models.errors(records)


@pytest.mark.slow
@given(broken_logs())
def test_repair(records):
    changes = []
    repaired = list(ocel.repair(records, on_problem=changes.append))
    assert errors(repaired) == []
    assert objects(repaired) + events(repaired) == models.repair(records)
    assert bool(changes) == bool(errors(records))


@pytest.mark.slow
@given(small_logs | logs())
def test_stats(records):
    found, type_of = ocel.stats(records), {record.id: record.type for record in objects(records)}
    times = [event.time for event in events(records)]
    assert (found.events, found.objects) == (len(times), len(type_of))
    assert found.e2o == sum(len(event.relationships) for event in events(records))
    assert found.o2o == sum(len(record.relationships) for record in objects(records))
    assert (found.first_time, found.last_time) == (
        min(times, default=None),
        max(times, default=None),
    )
    assert +Counter(found.event_types) == Counter(event.type for event in events(records))
    assert +Counter(found.object_types) == Counter(type_of.values())
    assert list(found.timeline.values()) == [
        sum(start == max(s for s in found.timeline if s <= time) for time in times)
        for start in found.timeline
    ]
    for type_name in found.event_types:
        typed = [event for event in events(records) if event.type == type_name]
        touched = (t for event in typed for t in {type_of[link[0]] for link in event.relationships})
        assert found.touches[type_name] == Counter(touched)
        assert +Counter(found.event_attributes[type_name]) == Counter(
            n for e in typed for n in e.attributes
        )
    for type_name, filled in found.object_attributes.items():
        typed = [record for record in objects(records) if record.type == type_name]
        assert +Counter(filled) == Counter(n for r in typed for n in {a.name for a in r.attributes})


@given(small_logs | logs())
def test_stats_of_objects(records):
    found, type_of = ocel.stats(records), {record.id: record.type for record in objects(records)}
    for declared in (record for record in records if isinstance(record, ocel.ObjectType)):
        typed = [record for record in objects(records) if record.type == declared.name]
        links = [link for record in typed for link in record.relationships]
        assert found.object_relations[declared.name] == Counter(type_of[id] for id, _ in links)
        assert found.object_qualifiers[declared.name] == Counter(role for _, role in links)
        assert found.object_examples.get(declared.name) == next((r.id for r in typed), None)
        counts = [sum(r.id in dict(e.relationships) for e in events(records)) for r in typed]
        spread = {"min": min, "median": median_low, "mean": fmean, "max": max} if typed else {}
        assert found.events_per_object.get(declared.name, {}) == {
            k: f(counts) for k, f in spread.items()
        }
        for name, value_type in declared.attributes.items():
            values = [a.value for record in typed for a in record.attributes if a.name == name]
            own = found.object_values[declared.name][name]
            assert (own["type"], own.get("example") in values) == (value_type, bool(values))
            if values and value_type not in ("string", "boolean"):
                assert (own["min"], own["max"]) == (min(values), max(values))


@pytest.mark.slow
@given(st.data(), broken_logs() | logs())
def test_diff(data, records):
    shuffled = deepcopy(data.draw(st.permutations(records)))
    for record in objects(shuffled) + events(shuffled):
        record.relationships.reverse()
    assert list(ocel.diff(records, shuffled)) == []
    other = data.draw(small_logs)
    ours, theirs = (objects(log) + events(log) for log in (records, other))
    differing = {r.id for r in ours + theirs if ours.count(r) != theirs.count(r)}
    assert {found.record_id for found in ocel.diff(records, other)} - {None} == differing


stages = st.one_of(
    filters.map(lambda options: partial(ocel.filter, **options, **ignore)),
    some_names.map(lambda names: partial(ocel.project, drop_attributes=names, **ignore)),
    few_names.map(lambda name: partial(ocel.project, rename_types={name: "a"}, **ignore)),
    few_names.map(lambda name: partial(ocel.sample, object_type=name, fraction=0.7, **ignore)),
    st.sampled_from([ocel.sort, ocel.repair, ocel.merge, partial(ocel.validate, **ignore)]),
)


@given(small_logs, st.lists(stages, min_size=1, max_size=5))
def test_a_valid_log_stays_valid_and_in_reader_order(records, chain):
    for stage in chain:
        records = stage(records)
    result = list(records)
    assert errors(result) == []
    assert result == models.types(result) + objects(result) + events(result)
