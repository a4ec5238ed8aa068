"""Hypothesis strategies for whole logs."""

from copy import deepcopy
from datetime import datetime, timedelta, timezone

from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.model.values.times import with_nanoseconds
from tests import models
from tests.support import EPOCH, NOON, events, objects

# Text that looks like a record boundary, like markup, like SQL, or like no value.
TRAPS = [
    '},{"id":', '"}]},\n{"id":"x"', "</event>", '<event id="e" ', "<object id=", "]]>", "<!--",
    "&amp;", "&", "\\", '\\"', '"', "'", " a ", "\r\n", "\t", "007", "7.50", "null", "NaN", ":null",
    "ocel_id", "OCEL_TIME", "object", "Object", "map_type", "rowid", "a;DROP", "é", "É", "😀",
]  # fmt: skip
_XML_CHARACTERS = st.characters(min_codepoint=32, codec="utf-8", exclude_characters="\ufffe\uffff")
text = st.one_of(st.sampled_from(TRAPS), st.text(_XML_CHARACTERS, max_size=6))
names = text.filter(bool)
times = st.one_of(
    st.sampled_from([EPOCH, NOON]),
    st.builds(
        with_nanoseconds,
        st.datetimes(
            datetime(2, 1, 1),
            datetime(9998, 1, 1),
            timezones=st.integers(-1439, 1439).map(lambda n: timezone(timedelta(minutes=n))),
        ),
        st.sampled_from([0, 0, 1, 999]),
    ),
)
VALUES = {
    "string": text,
    "time": times,
    "integer": st.integers(-(2**63), 2**63 - 1),
    "float": st.floats(allow_nan=False),
    "boolean": st.booleans(),
}


@st.composite
def logs(draw, names=names, times=times, values=VALUES):
    """Valid logs in reader order."""
    declared = st.dictionaries(names, st.sampled_from(sorted(values)), max_size=4)
    types = st.dictionaries(names, declared, min_size=1, max_size=3)
    object_types, event_types = draw(types), draw(types)
    object_ids = draw(st.lists(names, unique=True, max_size=6))
    links = st.just([])
    if object_ids:
        links = st.lists(
            st.tuples(st.sampled_from(object_ids), names | st.just("")), unique=True, max_size=3
        )
    records = [ocel.ObjectType(*entry) for entry in object_types.items()]
    records += [ocel.EventType(*entry) for entry in event_types.items()]
    for object_id in object_ids:
        type_name = draw(st.sampled_from(sorted(object_types)))
        history = [
            (name, time, draw(values[value_type]))
            for name, value_type in object_types[type_name].items()
            for time in draw(st.lists(times, unique=True, max_size=2))
        ]
        records.append(ocel.Object(object_id, type_name, history, draw(links)))
    for event_id in draw(st.lists(names, unique=True, max_size=6)):
        type_name = draw(st.sampled_from(sorted(event_types)))
        present = [entry for entry in event_types[type_name].items() if draw(st.booleans())]
        attributes = {name: draw(values[value_type]) for name, value_type in present}
        records.append(ocel.Event(event_id, type_name, draw(times), attributes, draw(links)))
    return records


# Few names, times and values, so that a stage's criteria meet them often.
few_names = st.sampled_from("abcdef")
few_times = st.builds(
    lambda hours, zone: (NOON + timedelta(hours=hours)).astimezone(timezone(timedelta(hours=zone))),
    st.integers(0, 3),
    st.integers(-5, 5),
)
small_logs = logs(few_names, few_times, {"integer": st.integers(0, 3)})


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
