"""Each operation of a batch gives the same on both twins."""

import pickle
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.formats.json.encoding import encode_records as encode_json
from ocelstream.formats.xml.encoding import encode_records as encode_xml
from ocelstream.model import twins
from ocelstream.model.batches import Batch, for_looking, from_packed
from ocelstream.model.notes import Notes, notes_of, with_misfits, with_notes
from ocelstream.model.values.times import EPOCH, instant, time_key, with_nanoseconds
from tests.fuzzing import damaged_batch_is_harmless
from tests.support import NOON, python_twins

pytestmark = pytest.mark.skipif(not twins.compiled, reason="the compiled twins are not in use")

NAMES = st.sampled_from(["a", "b", "", "é<\n", "x" * 255, "y" * 300])
ZONES = st.sampled_from([UTC, *(timezone(timedelta(minutes=n)) for n in (60, -1439, 1439))])
TIMES = st.sampled_from([EPOCH, NOON, NOON.astimezone(timezone(timedelta(hours=1)))]) | st.builds(
    with_nanoseconds,
    st.datetimes(timezones=ZONES).map(lambda time: time.replace(fold=0)),
    st.sampled_from([0, 0, 1, 999]),
)
VALUES = (
    NAMES | TIMES | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False)
)
LINKS = st.lists(st.tuples(NAMES, NAMES), max_size=3) | st.lists(
    st.tuples(st.text("pq", min_size=4), NAMES), min_size=13, max_size=14
)
EVENTS = st.builds(ocel.Event, NAMES, NAMES, TIMES, st.dictionaries(NAMES, VALUES), LINKS)
OBJECTS = st.builds(
    ocel.Object, NAMES, NAMES, st.lists(st.tuples(NAMES, TIMES, VALUES), max_size=4), LINKS
)
RUNS = st.lists(EVENTS, min_size=1, max_size=5) | st.lists(OBJECTS, min_size=1, max_size=5)


def spelt(result):
    """Equality would pass over offsets, the order of names, and 1 against True."""
    if isinstance(result, dict):
        return [(key, spelt(value)) for key, value in result.items()]
    return (
        sorted(result)
        if isinstance(result, set)
        else repr(result if isinstance(result, bool | str) else [(x, notes_of(x)) for x in result])
    )


@given(RUNS, st.randoms(use_true_random=False))
def test_each_operation_gives_the_same(records, chance):
    spellings = [{}, {("a", None, "1.5"): "1.50", ("b", None, ""): "n/a"}]
    for record in records:
        with_notes(record, chance.choice([None, Notes(chance.choice(spellings), {})]))
    plain = Batch(records)
    packed = from_packed(plain.packed())
    assert not isinstance(packed, list)

    def mask(size):
        return bytes(chance.random() < 0.7 for _ in range(size))

    names = {
        type_name: {name: name + "2" for name in used if chance.random() < 0.7}
        for type_name, used in plain.value_types().items()
    }
    calls = {
        **dict.fromkeys(["ids", "types", "link_counts", "targets", "qualifiers", "packed"], ()),
        **dict.fromkeys(["value_types", "columns", "has_repeats", "has_notes", "by_type"], ()),
        **dict.fromkeys(["times", "time_keys"] if plain.kind == "event" else ["history"], ()),
        "only": [mask(len(plain))],
        "with_links": [mask(len(plain.targets()))],
        "with_ids": [[id + "1" for id in plain.ids()], ["2" + id for id in plain.targets()]],
        "renamed": [{"a": "other"}, names],
    }
    for name, arguments in calls.items():
        assert spelt(getattr(packed, name)(*arguments)) == spelt(getattr(plain, name)(*arguments))
    assert (packed.kind, repr(packed[-1]), packed[1:]) == (plain.kind, repr(plain[-1]), plain[1:])
    assert spelt(pickle.loads(pickle.dumps(packed))) == spelt(plain)


@given(RUNS, st.randoms(use_true_random=False))
def test_digests_see_through_order_and_through_nothing_that_counts(records, chance):
    variants = []
    for record in records:
        is_event = isinstance(record, ocel.Event)
        values = [*record.attributes.items()] if is_event else record.attributes
        links, made = record.relationships, dict if is_event else list
        shuffled = replace(
            record,
            attributes=made(chance.sample(values, len(values))),
            relationships=chance.sample(links, len(links)),
        )
        assert for_looking([shuffled]).digests() == for_looking([record]).digests()
        variants += [record, replace(record, id="other"), replace(record, type="other")]
        variants.append(replace(record, attributes=made(values[1:])))
        variants.append(replace(record, relationships=links[1:]))
        variants += [replace(record, time=NOON)] if is_event else []
    pairs = {*zip(for_looking(variants).digests(), Batch(variants).digests())}
    assert len(dict(pairs)) == len(pairs)


def test_the_twins_have_the_same_operations():
    own = {name for name in vars(Batch) if not name.startswith("_")}
    assert own <= set(dir(for_looking([ocel.Object("o", "O")])))


@given(RUNS, st.booleans())
def test_the_encoders_take_either_twin(records, string_values):
    def encoded(batch):
        return encode_json(batch, b",{", string_values=string_values), encode_xml(batch)

    with python_twins():
        expected = encoded(records)
    assert encoded(from_packed(Batch(records).packed())) == encoded(records) == expected


@given(TIMES, TIMES)
def test_keys_sort_as_instants_do(first, second):
    assert (time_key(first) < time_key(second)) == (instant(first) < instant(second))


@pytest.mark.parametrize("value", [2**64, "\ud800", datetime(2025, 1, 1), [1], "noted"])
def test_an_odd_record_keeps_all_that_it_has(value):
    odd = ocel.Event("e", "E", NOON, {"a": value})
    odd = with_misfits(odd, ["noted"]) if value == "noted" else odd
    batch = from_packed(Batch([ocel.Event("d", "E", NOON), odd]).packed()).only(b"\0\1")
    assert (repr(batch[0]), notes_of(batch[0])) == (repr(odd), notes_of(odd))


@pytest.mark.parametrize("operation", ["only", "with_links"])
def test_a_mask_of_another_length_is_refused(operation):
    batch = for_looking([ocel.Object("o", "O", [], ["p"])])
    with pytest.raises(ValueError, match="mask"):
        getattr(batch, operation)(b"\0\0")


def test_a_damaged_batch_gives_records_or_an_error():
    assert 20 < sum(map(damaged_batch_is_harmless, range(2000))) < 1980
