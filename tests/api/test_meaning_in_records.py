"""What is stored depends on the records, and never on the generator that they come from."""

import copy
import dataclasses
import io
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from tests.building.helpers import history, saved
from tests.strategies import logs
from tests.support import FIXTURES, FORMATS, NOON, bikes, dump, events, ignore, load, objects

pytestmark = pytest.mark.usefixtures("no_helpers")

# None of these changes a record.
WRAPPERS = {
    "list": list,
    "generator": lambda records: (record for record in records),
    "pickle": lambda records: pickle.loads(pickle.dumps([*records])),
    "deepcopy": lambda records: copy.deepcopy([*records]),
    "predicate": lambda records: ocel.filter(records, where=lambda event: True),
    "object filter": lambda records: ocel.filter(
        records, object_types="O", memory=1, on_problem=id
    ),
    "sort": lambda records: ocel.sort(records, memory=1),
    "project": lambda records: ocel.project([*records]),
    "validate": ocel.validate,
    "repair": ocel.repair,
    "merge": ocel.merge,
}
MAPPING = {
    "object": [
        {"type": "O", "id": "{id}", "from": "today", "attributes": {"first": {"column": "v"}}},
        {"type": "O", "id": "{id}", "from": "t", "time": "{at}", "attributes": ["v"]},
    ],
    "event": [{"type": "E", "id": "{id}-{at}", "from": "t", "time": "{at}", "attributes": ["v"]}],
}
CELLS = st.sampled_from(["1", "2", "1.50", "1.5", "TRUE", "open"])
NIGHTS = st.lists(
    st.dictionaries(st.tuples(st.sampled_from("ab"), st.integers(1, 4)), CELLS, min_size=1),
    min_size=1,
    max_size=3,
)


def night(cells):
    rows = [f"{id},2025-03-0{day},{cell}\n" for (id, day), cell in cells.items()]
    tables = {"t": rows, "today": rows[:1]}
    files = {
        name: io.BytesIO("".join(["id,at,v\n", *own]).encode()) for name, own in tables.items()
    }
    return ocel.build(MAPPING, tables=files, on_problem=ignore)


def appended(batches, log, policy):
    """The log in the end, and what each append said."""
    said = []
    for records in batches:
        try:
            said.append(
                ocel.write(records, log, append=True, on_conflict=policy, on_problem=ignore)
            )
        except ocel.OcelError as failure:
            said.append(failure.problem.code)
    return repr(load(log)[0]), said


@pytest.mark.slow
@pytest.mark.parametrize("format", [*FORMATS, "bundle", "csv"])
@given(records=logs())
def test_a_list_of_what_was_read_is_written_as_the_stream_is(format, records):
    def written(wrap):
        try:
            return dump(wrap(ocel.read(io.BytesIO(data))), format, on_problem=ignore)
        except ocel.OcelError as failure:
            return failure.problem.code

    data = dump(records, "json")
    assert written(list) == written(lambda stream: stream)


@given(NIGHTS, st.sampled_from(["error", "keep", "replace"]), st.sampled_from([*WRAPPERS]))
def test_a_wrapper_changes_no_append_of_build(tmp_path_factory, nights, policy, name):
    folder = tmp_path_factory.mktemp("logs")
    direct = appended(map(night, nights), folder / "direct.sqlite", policy)
    wrapped = map(WRAPPERS[name], map(night, nights))
    assert appended(wrapped, folder / "wrapped.sqlite", policy) == direct


def push(records, log, **options):
    with ocel.Writer(log, append=True, on_problem=ignore, **options) as writer:
        for record in records:
            writer.write(record)


def write_through(wrap):
    return lambda records, log: ocel.write(wrap(records), log, append=True, on_problem=ignore)


@pytest.mark.parametrize("append", [push, *map(write_through, WRAPPERS.values())])
def test_built_records_carry_first_values_spellings_and_repeats(append, tmp_path):
    append(night({("a", 2): "open"}), log := tmp_path / "log.sqlite")
    append(night({("a", 1): "1.50", ("a", 3): "1.50", ("a", 4): "1.50"}), log)
    records = load(log)[0]
    assert sorted(history(objects(records)[0])) == [
        ("first", 0, "open"), ("v", 1, "1.50"), ("v", 2, "open"), ("v", 3, "1.50"),
    ]  # fmt: skip
    assert {event.attributes["v"] for event in events(records)} == {"open", "1.50"}


def test_the_rules_follow_an_attribute_that_is_renamed_and_retyped(tmp_path):
    for cells in ({("a", 2): "9"}, {("a", 1): "5", ("a", 3): "5", ("a", 4): "5"}):
        records = ocel.project(night(cells), rename_attributes={"v": "w"}, set_types={"v": "float"})
        push(records, tmp_path / "log.sqlite")
    assert sorted(history(objects(load(tmp_path / "log.sqlite")[0])[0])) == [
        ("first", 0, 9), ("w", 1, 5.0), ("w", 2, 9.0), ("w", 3, 5.0),
    ]  # fmt: skip


def test_a_log_that_was_read_from_a_file_can_correct_a_first_value(tmp_path):
    push(night({("a", 1): "1"}), log := tmp_path / "log.sqlite")
    ocel.write(night({("a", 2): "2"}), tmp_path / "correction.json")
    push(ocel.read(tmp_path / "correction.json"), log, on_conflict="replace")
    assert objects(load(log)[0])[0].value_at("first", NOON) == 2


def test_too_many_repeats_stop_only_an_append(tmp_path):
    mapping = {"object": [{"type": "O", "id": "o", "time": "{at}", "attributes": ["v"]}]}
    rows = [{"at": NOON.replace(year=year), "v": 1} for year in range(2000, 2100)]
    records = list(ocel.build(mapping, tables={"t": rows}, max_record_size=2000))
    assert len(records[-1].attributes) == 1
    with pytest.raises(ocel.OcelError, match="more snapshots than one record may hold"):
        push(records, tmp_path / "log.sqlite")


def test_notes_do_not_show():
    event = [*night({("a", 1): "1.50"})][-1]
    plain = ocel.Event(event.id, event.type, event.time, {"v": 1.5})
    assert event == plain
    assert repr(event) == repr(plain)
    assert dataclasses.asdict(event) == dataclasses.asdict(plain)


def test_write_does_not_replace_a_table_that_build_reads(tmp_path):
    table = saved(tmp_path, "t.jsonl", '{"a": 1}\n')
    records = ocel.build({"object": [{"type": "O", "id": "{a}"}]}, tables={"t": table})
    with pytest.raises(ocel.OcelError, match="an output"):
        ocel.write(records, table, overwrite=True)
    assert table.read_text() == '{"a": 1}\n'


def test_pickles_of_an_earlier_release_still_open():
    stored = pickle.loads((FIXTURES / "released.pickle").read_bytes())
    event_type, event, *others = stored["records"]
    assert event_type == ocel.EventType("Weigh", {"kg": "float", "pieces": "integer"})
    assert event.time.nanosecond == 7
    assert others == bikes()
    then, now = stored["stats"], ocel.stats(bikes())
    assert (then.touches, then.timeline, then.far_times) == (now.touches, now.timeline, {})
    assert "25 to 95" in then.to_html()
    merged = ocel.merge([ocel.EventType("Weigh", {"pieces": "string"})], [event_type, event])
    assert [*merged][-1].attributes == {"kg": 1.5, "pieces": "2"}


RELABELLINGS = {
    "renamed type": lambda records: ocel.project(records, rename_types={"Supplier": "Firm"}),
    "swapped types": lambda records: ocel.project(
        records, rename_types={"Supplier": "Agent", "Agent": "Supplier"}
    ),
    "edited type": lambda records: ocel.edit(
        records, "update objects set ocel_type = 'Firm' where ocel_type = 'Supplier'"
    ),
    "edited qualifier": lambda records: ocel.edit(records, "update o2o set ocel_qualifier = 'by'"),
    "edited ids": lambda records: ocel.edit(records, "update objects set ocel_id = upper(ocel_id)"),
    "pseudonyms": lambda records: ocel.pseudonymise(records, key=b"only for this example"),
}


@pytest.mark.parametrize("stage", RELABELLINGS.values(), ids=RELABELLINGS)
def test_a_single_relation_is_still_corrected_behind_a_stage(tmp_path, stage):
    """The new supplier comes after the order, so the log does not have it yet."""
    relations = [
        {"type": name, "id": f"{{{name}}}", "qualifier": "from", "single": True}
        for name in ("Supplier", "Agent")
    ]

    def built(supplier, agent):
        mapping = {"object": [{"type": "Order", "id": "{id}", "relations": relations}]}
        rows = [{"id": "1", "Supplier": supplier, "Agent": agent}]
        return stage(ocel.build(mapping, tables={"orders": rows}))

    def links_of_the_order(records):
        [order] = (record for record in objects(records) if record.type == "Order")
        return set(order.relationships)

    log, problems = tmp_path / "log.sqlite", []
    ocel.write(built("a", "x"), log, append=True)
    with pytest.raises(ocel.OcelError, match="as its single"):
        ocel.write(built("b", "x"), log, append=True)
    tonight = built("b", "")
    ocel.write(tonight, log, append=True, on_conflict="replace", on_problem=problems.append)
    assert links_of_the_order(ocel.read(log)) == links_of_the_order(built("b", "x"))
    assert [problem.code for problem in problems] == ["replaced-earlier"]
