"""Each stage equals its plain model, in memory and with so little that some or all spills."""

from collections import Counter
from copy import deepcopy
from datetime import timedelta
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.model import limits
from ocelstream.stages.sample import is_picked
from tests import models
from tests.strategies import few_names, few_times, logs, small_logs
from tests.support import NOON, events, objects

ignore = {"on_problem": lambda problem: None}
some_names = st.sets(few_names, max_size=4)
maybe_names = st.none() | some_names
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
        "where": st.builds("{} > {}".format, few_names, st.integers(-1, 1)),
        "object_where": st.builds("{} > {}".format, few_names, st.integers(-1, 1)),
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


@st.composite
def broken_logs(draw):
    """Two logs poured together, less some records, with some values spoilt."""
    first, second = draw(small_logs), draw(small_logs)
    both = objects(first + second) + events(first + second)
    records = [deepcopy(r) for r in both for _ in range(draw(st.sampled_from([1, 1, 0, 2])))]
    declared = {(type(t).__name__[0], t.name): t.attributes for t in models.types(first)}
    for record in records:
        names = list(declared.get((type(record).__name__[0], record.type), ()))
        if names and draw(st.integers(0, 3)) == 0:
            value = draw(st.sampled_from(["many", 9]))
            if isinstance(record, ocel.Event):
                record.attributes[names[0]] = value
            elif [other.id for other in objects(records)].count(record.id) == 1:
                record.attributes += [ocel.AttributeValue(names[0], NOON, value)]
    return models.types(first) + records


def errors(records):
    problems = []
    assert list(ocel.validate(records, on_problem=problems.append)) == records
    return sorted(problem.code for problem in problems if problem.severity == "error")


def exceeds(condition, value_of):
    if condition is None:
        return True
    name, _, bound = condition.split()
    return value_of(name) is not None and value_of(name) > int(bound)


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
            and exceeds(get("where"), event.attributes.get)
        )

    def keep_object(record):
        return (
            record.type in get("object_types", [record.type])
            and record.type not in get("exclude_object_types", ())
            and exceeds(
                get("object_where"), partial(record.value_at, time=NOON + timedelta(days=1))
            )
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
        r.id for r in objects(records) if r.type == object_type and is_picked(r.id, fraction, seed)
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


@given(broken_logs())
def test_validate(records):
    assert errors(records) == models.errors(records)


@given(broken_logs())
def test_repair(records):
    changes = []
    repaired = list(ocel.repair(records, on_problem=changes.append))
    assert errors(repaired) == []
    assert objects(repaired) + events(repaired) == models.repair(records)
    assert bool(changes) == bool(errors(records))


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
