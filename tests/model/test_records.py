import pickle
from datetime import timedelta

import pytest

import ocelstream as ocel
from ocelstream.model.notes import Notes, with_notes, with_spellings
from ocelstream.model.values.times import with_nanoseconds
from tests.support import EPOCH, NOON, bikes


def test_value_at_is_the_latest_at_or_before_whatever_the_order():
    later = NOON + timedelta(days=1)
    record = ocel.Object("o", "T", [("a", later, 3), ("b", EPOCH, 9), ("a", NOON, 2)])
    assert [record.value_at("a", time) for time in (EPOCH, NOON, later)] == [None, 2, 3]
    assert record.value_at("c", later) is None


def test_value_at_tells_nanoseconds_apart():
    record = ocel.Object("o", "T", [("a", NOON, 1), ("a", with_nanoseconds(NOON, 5), 2)])
    assert [record.value_at("a", with_nanoseconds(NOON, n)) for n in (0, 4, 5)] == [1, 1, 2]


def test_records_are_picklable():
    records = [*bikes(), ocel.Event("e", "T", with_nanoseconds(NOON, 7))]
    back = pickle.loads(pickle.dumps(records))
    assert back == records
    assert back[-1].time != NOON


def test_records_work_in_a_match_statement():
    seen = []
    for record in bikes():
        match record:
            case ocel.ObjectType("Station", attributes):
                seen.append(attributes)
            case ocel.Object("b2", _, _, [ocel.Relationship(target, "home")]):
                seen.append(target)
            case ocel.Event(id, "Close Day"):
                seen.append(id)
    assert seen == [{"docks": "integer"}, "s2", "e6"]


def test_types_of_different_kinds_differ():
    assert ocel.ObjectType("T") != ocel.EventType("T")


def test_a_mapping_is_not_taken_for_a_history():
    with pytest.raises(TypeError, match="triples"):
        ocel.Object("o", "T", {"abc": 1})


def test_the_public_names_are_these_and_all_exist():
    assert {name for name in ocel.__all__ if getattr(ocel, name)} == {
        *("AttributeValue", "Event", "EventType", "Object", "ObjectType", "Record", "Relationship"),
        *("OcelError", "OcelWarning", "Problem", "Stats", "Summary"),
        *("read", "write", "Writer", "convert", "flatten", "check"),
        *("build", "sync", "convert_many", "split", "query", "edit"),
        *("from_arrow", "from_pm4py", "to_arrow", "to_pm4py"),
        *(
            "diff",
            "filter",
            "merge",
            "project",
            "pseudonymise",
            "repair",
            "sample",
            "sort",
            "stats",
            "validate",
        ),
    }
    assert pickle.loads(pickle.dumps(ocel.OcelError("why"))).problem.message == "why"


def test_a_cell_that_spells_no_value_returns_only_to_an_attribute_that_becomes_text():
    cells = {("a", None, ""): "NaN", ("b", None, ""): "NaN"}
    event = with_notes(ocel.Event("e", "E", NOON), Notes(cells, {}))
    assert with_spellings(event, ["a"]).attributes == {"a": "NaN"}
