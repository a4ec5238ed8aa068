"""What the models in test_stage_models.py leave out: arguments, messages and edges."""

import itertools
from copy import deepcopy
from datetime import timedelta

import pytest

import ocelstream as ocel
from ocelstream.stages.stats import timeline
from tests.support import EPOCH, NOON, bikes, codes, events, ids, many, objects


def problems_of(stage, records, **options):
    problems = []
    list(stage(records, on_problem=problems.append, **options))
    return problems


def failure(stage, *arguments, **options):
    with pytest.raises(ocel.OcelError) as raised:
        list(stage(*arguments, **options))
    return raised.value.problem


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("minutes>60", "e4"), ("minutes < 100", "e2 e4"), ("minutes != 25", "e4"),
        ("minutes >= 25.5", "e4"), ("price == 2.50", "e2"), ("channel = app", "e1"),
        ('"under warranty" = false', "e5"), (r'note = "tube & tyre, 28\""', "e5"),
        ("minutes = 25 or minutes = 95 and price < 1", "e2"),
        ("(minutes = 25 OR minutes = 95) and price > 3", "e4"),
        (["minutes > 0", lambda event: event.id != "e2"], "e4"),
    ],
)  # fmt: skip
def test_where(where, expected):
    assert ids(events(ocel.filter(bikes(), where=where))) == expected.split()


@pytest.mark.parametrize(
    ("where", "expected"),
    [("name = 007", "r2"), ("name = 7", ""), ("state = good", "b1 b2"), ('state = "flat tyre"', ""),
     ('"member since" < 2025-01-01', "r1"), ("docks > 9", "s1 s2")],
)  # fmt: skip
def test_object_where_compares_final_values_by_declared_type(where, expected):
    assert ids(objects(ocel.filter(bikes(), object_where=where))) == expected.split()


@pytest.mark.parametrize(
    "where",
    [
        "",
        "minutes",
        "minutes >",
        "minutes => 1",
        "a b = 1",
        'a = "x',
        "(a = 1",
        "a = 'x'",
        "minutes > many",
        "__import__('os')",
    ],
)
def test_a_bad_condition_is_a_usage_error(where):
    assert failure(ocel.filter, bikes(), where=where).code == "usage"


def test_a_misfit_does_not_match():
    records = [ocel.EventType("E", {"n": "integer"}), ocel.Event("e", "E", NOON, {"n": "about 30"})]
    assert ids(ocel.filter(records, where="n > 1")) == []


def test_since_and_until_take_text_and_a_zone():
    kept = ocel.filter(
        bikes(), since="2025-03-03T08:00", until="2025-03-03T08:25", timezone="Europe/Berlin"
    )
    assert ids(events(kept)) == ["e1"]


def test_ids_from_a_file(tmp_path):
    (tmp_path / "ids").write_bytes(b"\xef\xbb\xbfr2\r\n\r\nnobody\r\n")
    problems = []
    kept = ocel.filter(bikes(), objects_from=tmp_path / "ids", on_problem=problems.append)
    assert ids(events(kept)) == ["e3", "e4"]
    assert [problem.subject for problem in problems] == ["nobody"]


@pytest.mark.parametrize(
    ("stage", "options", "suggestion"),
    [
        (ocel.filter, {"event_types": "rent bikes"}, "Rent Bike"),
        (ocel.filter, {"exclude_object_types": ["Staton"]}, "Station"),
        (ocel.filter, {"where": "minute > 1"}, "minutes"),
        (ocel.filter, {"qualifiers": "hom"}, "home"),
        (ocel.project, {"drop_attributes": "prize"}, "price"),
        (ocel.project, {"rename_types": {"Byke": "Cycle"}}, "Bike"),
        (ocel.sample, {"object_type": "rider", "fraction": 1}, "Rider"),
    ],
)
def test_an_unknown_name_gets_a_suggestion(stage, options, suggestion):
    (problem,) = problems_of(stage, bikes(), **options)
    assert problem.message.endswith(f"did you mean '{suggestion}'?")
    assert failure(stage, bikes(), strict=True, **options).code == "unknown-name"


def test_an_undeclared_name_that_the_log_uses_is_not_unknown():
    records = [ocel.Event("e", "E", NOON, {"n": 5})]
    assert problems_of(ocel.filter, records, event_types="E", where="n > 1") == []


@pytest.mark.parametrize(
    "stage",
    [
        lambda records: ocel.filter(records, event_types="Scan", objects="p0"),
        lambda records: ocel.filter(records, object_types="Parcel"),
        lambda records: ocel.project(records, drop_attributes="gate"),
        ocel.validate,
    ],
)
def test_stages_that_need_not_wait_stream_at_once(stage):
    source = (ocel.Event(f"x{n}", "Scan", NOON, {}, [("p0", "")]) for n in range(1000))
    assert len(list(itertools.islice(stage(itertools.chain(many(2), source)), 10))) == 10
    assert next(source).id < "x9"


def test_a_filter_leaves_dangling_relations_for_validate_to_find():
    records = [ocel.Object("o", "O"), ocel.Event("e", "E", NOON, {}, [("o", ""), ("ghost", "")])]
    assert events(ocel.filter(records, exclude_object_types="O"))[0].relationships == [
        ("ghost", "")
    ]


def test_a_late_object_is_refused_where_it_would_give_a_wrong_result():
    assert failure(ocel.filter, bikes()[::-1], prune=True).code == "out-of-order"


def test_renaming_never_overwrites_a_value():
    assert failure(ocel.project, bikes(), rename_attributes={"minutes": "price"}).code == "conflict"
    swapped = ocel.project(bikes(), rename_attributes={"minutes": "price", "price": "minutes"})
    assert events(swapped)[1].attributes == {"price": 25, "minutes": 2.5}


def test_validate_raises_at_an_error_and_gives_the_record_number():
    problem = failure(ocel.validate, [*bikes(), bikes()[-1]])
    assert (problem.code, problem.record_id, problem.position) == (
        "duplicate-id",
        "e6",
        "record 23",
    )


def test_what_published_logs_do_is_a_warning():
    records = [*bikes(), ocel.Event("b1", "Close Day", EPOCH, {}, [("b1", ""), ("b1", "")])]
    found = problems_of(ocel.validate, records)
    assert [(p.code, p.severity) for p in found] == [
        ("shared-id", "warning"),
        ("repeated-relation", "warning"),
    ]
    assert failure(ocel.validate, records, strict=True).code == "shared-id"


def test_validate_takes_objects_after_the_events_that_name_them():
    log = bikes()
    assert problems_of(ocel.validate, log[:9] + log[:8:-1]) == []


@pytest.mark.parametrize(
    ("record", "code"),
    [
        (ocel.Event("", "Close Day", NOON), "missing-id"),
        (ocel.Event("x", "Close Day", NOON.replace(tzinfo=None)), "bad-time"),
        (ocel.Event("x", "Return Bike", NOON, {"minutes": True}), "bad-value"),
        (ocel.EventType("X", {"a": "decimal"}), "unknown-value-type"),
        (ocel.ObjectType("Station", {"docks": "string"}), "conflicting-declaration"),
        ({"id": "x"}, "bad-record"),
    ],
)
def test_validate_checks_what_only_a_program_can_get_wrong(record, code):
    assert code in codes(problems_of(ocel.validate, [*bikes(), record]))


def test_a_new_id_avoids_those_that_come_later():
    records = [
        ocel.EventType("E"),
        *(ocel.Event(id, "E", NOON + timedelta(n)) for n, id in enumerate(["e", "e", "e~2"])),
    ]
    assert ids(ocel.repair(records, on_problem=lambda problem: None)) == ["e", "e~3", "e~2"]


def test_merge_widens_integers_and_refuses_other_mixes():
    def log(value_type, value):
        return [
            ocel.EventType("E", {"a": value_type}),
            ocel.Event(str(value), "E", NOON, {"a": value}),
        ]

    merged = list(ocel.merge(log("integer", 1), log("float", 2.5)))
    assert merged[0].attributes == {"a": "float"}
    assert repr([event.attributes["a"] for event in merged[1:]]) == "[1.0, 2.5]"
    assert "'a'" in failure(ocel.merge, log("integer", 1), log("time", NOON)).message
    assert failure(ocel.merge, log("integer", 2**53 + 1), log("float", 2.5)).code == "conflict"


def test_sample_picks_the_fraction_and_depends_on_the_seed():
    def picked(fraction, seed):
        return set(
            ids(
                objects(ocel.sample(many(4000), object_type="Parcel", fraction=fraction, seed=seed))
            )
        )

    assert 160 < len(picked(0.1, 7)) < 240
    assert picked(0.1, 7) < picked(0.2, 7)
    assert picked(0.1, 7) != picked(0.1, 8)


def test_diff_says_what_differs():
    changed = bikes()
    changed[2].attributes["docks"] = "float"
    changed[-3].attributes["minutes"] = 96
    changed[-3].relationships.pop()
    assert [problem.message for problem in ocel.diff(bikes(), changed[:-1])] == [
        "object type 'Station': attribute 'docks' is integer in the first log "
        "and float in the second",
        "event 'e4': 'minutes' is 95 in the first log and 96 in the second",
        "event 'e4': the relation to 's1' as 'to' is present in the first log "
        "and absent in the second",
        "event 'e6' is only in the first log",
    ]


def test_the_timeline_is_the_same_after_folding(monkeypatch):
    records = [ocel.Event(str(n), "E", NOON + timedelta(hours=n * 31)) for n in range(400)]
    exact = ocel.stats(records)
    monkeypatch.setattr(timeline, "_MOST_KEPT", 30)
    assert ocel.stats(records) == exact
    assert (exact.period, sum(exact.timeline.values())) == ("month", 400)


def test_only_what_exceeds_the_memory_goes_to_tmpdir(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    assert len(list(ocel.sort(many(1000)))) == 1502
    with pytest.raises(FileNotFoundError, match="missing"):
        list(ocel.sort(many(1000), memory=10_000))


@pytest.mark.parametrize("memory", [0, -1, "16MB", 1.5, True])
def test_memory_must_be_a_number_of_bytes(memory):
    for call in (ocel.sort, ocel.validate, ocel.stats, ocel.check, ocel.repair):
        with pytest.raises(ocel.OcelError, match="memory must be a positive number of bytes"):
            list(call(many(2), memory=memory))


def one_event_changed_again_and_again():
    yield ocel.EventType("Scan")
    event = ocel.Event("", "Scan", NOON)
    for number in range(3):
        event.id = f"e{number}"
        yield event


def test_a_program_may_change_a_record_that_it_has_given_to_merge_diff_or_split(tmp_path):
    fresh = [deepcopy(record) for record in one_event_changed_again_and_again()]
    assert [*ocel.merge(one_event_changed_again_and_again())] == fresh
    assert [*ocel.diff(one_event_changed_again_and_again(), fresh)] == []
    ocel.split(one_event_changed_again_and_again(), str(tmp_path / "{}.json"), events=9)
    assert [[*ocel.read(path)] for path in tmp_path.iterdir()] == [fresh]


def test_merge_retypes_the_value_of_an_object_that_only_one_log_has():
    def log(id, value_type, value):
        return [
            ocel.ObjectType("O", {"a": value_type}),
            ocel.Object(id, "O", [("a", EPOCH, value)]),
        ]

    merged = objects(ocel.merge(log("o1", "integer", 1), log("o2", "float", 0.5)))
    assert [repr(record.attributes[0].value) for record in merged] == ["1.0", "0.5"]
