"""What the blocks of a mapping mean."""

import io
import json
import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest

import ocelstream as ocel
from tests.building.helpers import built, event_mapping, history, refused, saved
from tests.support import FIXTURES, NOON, NOON_TEXT, codes, dump, events, ids, ignore

SHOP = FIXTURES / "shop"
ORDER = {"type": "Order", "id": "{order}"}


def rows(header, *cells):
    return [dict(zip(header.split(), row)) for row in cells]


def day(number):
    return f"2025-03-{number:02}"


@pytest.mark.parametrize("memory", [None, 1])
def test_a_stored_mapping_still_gives_its_stored_log(memory):
    """Never write shop.jsonl again: users' logs have such ids, and later nights must match."""
    records = ocel.build(SHOP / "shop.toml", memory=memory, on_problem=ignore)
    assert dump(records, "jsonl") == (SHOP / "shop.jsonl").read_bytes()


def test_the_shop():
    log, problems = built(SHOP / "shop.toml")
    assert history(log["Order:007"]) == [
        ("total", 0, 59.9), ("state", 0, "open"), ("total", 3, 54.9), ("state", 4, "shipped"),
    ]  # fmt: skip
    assert history(log["Item:007-2"]) == [("article", 0, "Crème saddle"), ("price", 0, 34.95)]
    assert history(log["Customer:K1"]) == [("rating", 1, "B"), ("rating", 3, "A")]
    assert log["Place Order:007"] == ocel.Event(
        "Place Order:007",
        "Place Order",
        datetime(2025, 3, 3, 8, tzinfo=UTC),
        {},
        [("Order:007", "Order"), ("Voucher:SPRING", "Voucher"), ("Voucher:FRIEND", "Voucher")],
    )
    found = [(problem.code, problem.count) for problem in problems]
    assert found == [("skipped-rows", 1), ("unmatched-reference", 1)]


def test_rows_with_one_id_are_one_record_and_a_blank_contradicts_nothing():
    table = rows(
        "id at order note", (1, NOON, "a", None), (1, NOON_TEXT, "b", "x"), (1, NOON, "a", "x")
    )
    event = built(event_mapping(relations=[ORDER]), {"t": table})[0]["E:1"]
    assert event.attributes == {"note": "x"}
    assert event.relationships == [("Order:a", "Order"), ("Order:b", "Order")]


@pytest.mark.parametrize(
    ("policy", "price", "code"),
    [
        ("keep", 5, "kept-earlier"),
        ("replace", 6, "replaced-earlier"),
        ("reject", 5, "rejected-later"),
    ],
)
def test_rows_that_disagree(policy, price, code):
    table = rows("id at price", (1, NOON, 5), (2, NOON, 0), (1, NOON, 6))
    mapping = event_mapping(attributes=["price"])
    mapping["object"] = [{"type": "O", "id": "{id}", "attributes": ["price"]}]
    assert "5 in row 1 of table 't' and 6 in row 3" in refused(mapping, {"t": table}).message
    rejects = io.BytesIO()
    log, problems = built(mapping, {"t": table}, on_conflict=policy, rejects=rejects, strict=True)
    assert log["E:1"].attributes["price"] == log["O:1"].value_at("price", NOON) == price
    assert ids(events(log.values())) == ["E:1", "E:2"]
    assert codes(problems) == [code, code]
    set_aside = [json.loads(json.loads(line)["record"]) for line in rejects.getvalue().splitlines()]
    assert [r["attributes"][0]["value"] for r in set_aside] == [6, 6] * (policy == "reject")


def test_ids_by_content_ignore_order_and_blanks_and_keep_identical_rows_apart():
    mapping = {"event": [{"type": "E", "time": "{at}"}]}
    table = rows("at n", (NOON, 1), (NOON, 2), (NOON, 1))
    first = ids(built(mapping, {"t": table})[0].values())
    assert (len(set(first)), first[2]) == (3, f"{first[0]}-2")
    other = rows("N empty At", ("2", None, NOON), (1.0, None, NOON), (Decimal(1), "", NOON))
    assert sorted(ids(built(mapping, {"t": other})[0].values())) == sorted(first)


def test_templates():
    link = {"type": "{kind}", "id": "{{{night}%-{order}}}", "qualifier": "{role}", "split": "|"}
    table = rows(
        "id at kind order role", (10.0, NOON, "A", " 1| 2|", None), ("10.0", NOON, None, None, "r")
    )
    log, _ = built(event_mapping(relations=[link]), {"t": table}, parameters={"night": 3, "id": 0})
    assert log["E:10"].relationships == [("A:{3%-1}", "A"), ("A:{3%-2}", "A")]
    assert log["E:10.0"].relationships == []
    table[1]["order"] = 5
    assert (
        refused(event_mapping(relations=[link]), {"t": table}, parameters={"night": 3}).code
        == "missing-type"
    )


def test_a_float_that_has_lost_digits_is_no_id():
    assert (
        "lost its last digits"
        in refused(event_mapping(), {"t": rows("id at", (1e17, NOON))}).message
    )


def test_one_plain_id_in_two_types_is_an_error_under_any_policy():
    mapping = event_mapping(relations=[ORDER, {"type": "Customer", "id": "{order}"}])
    tables = {"t": rows("id at order", ("e", NOON, 1))}
    assert ids(built(mapping, tables)[0].values()) == ["Customer:1", "Order:1", "E:e"]
    problem = refused(mapping | {"plain_ids": True}, tables, on_conflict="keep")
    assert (problem.code, problem.record_id) == ("conflict", "1")


@pytest.mark.parametrize("blank", [None, " ", "NaT", "00000000", "0000-00-00 00:00:00"])
def test_a_blank_time_is_counted_or_with_required_an_error(blank):
    tables = {"t": rows("id at order", (1, NOON, "a"), (2, blank, "b"), (None, NOON, "c"))}
    log, problems = built(event_mapping(relations=[ORDER]), tables, strict=True)
    assert ids(log.values()) == ["Order:a", "E:1"]
    assert [(p.code, p.position) for p in problems] == [
        ("skipped-rows", "row 2 of table 't'"), ("skipped-rows", "row 3 of table 't'"),
    ]  # fmt: skip
    assert refused(event_mapping(required=True), tables).code == "missing-time"


def test_an_unusable_row_is_an_error_or_is_set_aside_without_a_trace():
    table = rows(
        "id at order n x",
        (1, "soon", "a", 1, "text"),
        (2, NOON, "b", "many", "text"),
        (3, NOON, "c", 3, 7),
    )
    mapping = event_mapping(relations=[ORDER], attributes={"n": "integer", "x": {}})
    problem = refused(mapping, {"t": table})
    assert (problem.code, problem.position) == ("bad-time", "row 1 of table 't'")
    log, problems = built(mapping, {"t": table}, rejects=(rejects := io.BytesIO()))
    assert (ids(log.values()), log["E:3"].attributes) == (["Order:c", "E:3"], {"n": 3, "x": 7})
    assert codes(problems) == ["bad-time", "bad-value"]
    assert json.loads(json.loads(rejects.getvalue().splitlines()[1])["record"])["n"] == "many"


def test_a_day_and_a_clock_of_any_kind_make_a_time():
    days = [date(2025, 3, 3), datetime(2025, 3, 3), "2025-03-03 00:00:00"]
    table = [{"id": n, "day": day, "clock": NOON.time()} for n, day in enumerate(days)]
    log, _ = built(event_mapping(time="{day} {clock}", timezone="-01:00"), {"t": table})
    assert [event.time for event in events(log.values())] == [NOON + timedelta(hours=1)] * 3


def test_the_values_of_a_program_keep_their_types():
    row = {"id": 1, "at": NOON, "zip": "01067", "n": "5", "price": Decimal("1.50"), "ok": True}
    row |= {
        "due": date(2025, 3, 4),
        "wait": timedelta(minutes=1),
        "tags": ["a"],
        "no": float("nan"),
    }
    log, problems = built(event_mapping(), {"t": [row]})
    assert repr(log["E:1"].attributes) == repr(
        {"zip": "01067", "n": "5", "price": 1.5, "ok": True, "due": NOON + timedelta(hours=12)}
        | {"wait": 60.0, "tags": '["a"]'}
    )
    assert codes(problems) == ["duration-as-seconds", "nested-value"]


def test_a_star_takes_what_no_block_names_and_the_longest_prefix_wins():
    mapping = event_mapping() | {"object": [ORDER | {"attributes": "o_*"}]}
    log, _ = built(mapping, {"t": rows("id at order o_size note", (1, NOON, "a", 2, "x"))})
    assert (log["E"].attributes, log["Order"].attributes) == (
        {"note": "string"},
        {"size": "integer"},
    )


def test_snapshots_in_any_order_lose_their_repeats_and_warn_of_emptied_values():
    table = [
        {"order": "a", "day": day(n), "v": v}
        for n, v in enumerate([1, 1, 2, 2, None, None, 2, 1], 1)
    ]
    random.Random(1).shuffle(table)
    mapping = {"object": [ORDER | {"time": "{day}", "attributes": {"v": "integer"}}]}
    log, problems = built(mapping, {"t": table})
    assert history(log["Order:a"]) == [("v", 1, 1), ("v", 3, 2), ("v", 8, 1)]
    assert codes(problems) == ["cleared-value"]


def test_repeats_take_no_room_but_a_record_has_its_limit():
    mapping = {"object": [ORDER | {"time": "{at}", "attributes": ["v"]}]}
    table = [{"order": "a", "at": NOON + timedelta(seconds=n), "v": 1} for n in range(3000)]
    assert len(built(mapping, {"t": table}, max_record_size=2000)[0]["Order:a"].attributes) == 1
    table = [row | {"v": n, "id": 1, "at": row["at"]} for n, row in enumerate(table)]
    assert refused(mapping, {"t": table}, max_record_size=2000).code == "record-too-large"
    mapping = event_mapping(
        time="2025-03-03", attributes=[], relations=[{"type": "V", "id": "{v}"}]
    )
    assert refused(mapping, {"t": table}, max_record_size=2000).code == "record-too-large"


def test_changes():
    change = {"field": "f", "old": "old", "new": "new", "names": {"A": "a", "B": "b"}}
    mapping = {
        "object": [
            ORDER | {"from": "edits", "time": "{at}", "change": change},
            ORDER | {"from": "now", "attributes": {"a": "integer", "b": {}, "c": {}}},
        ]
    }
    edits = [(4, "A", "2", "3"), (2, "A", "1", "2"), (3, "B", None, "x"), (5, "Z", "", "")]
    tables = {
        "now": rows("order a b c", ("o", 3, "x", True)),
        "edits": rows("order at f old new", *(("o", day(n), *rest) for n, *rest in edits)),
    }
    log, problems = built(mapping, tables)
    assert history(log["Order:o"]) == [
        ("a", 0, 1),
        ("c", 0, True),
        ("a", 2, 2),
        ("b", 3, "x"),
        ("a", 4, 3),
    ]
    assert [(p.code, p.count, "'Z'" in p.message) for p in problems] == [("skipped-rows", 1, True)]
    change["names"]["Z"] = "bb"
    log, (advice,) = built(mapping, tables, strict=True)
    assert ("bb" in log["Order"].attributes, "did you mean 'b'?" in advice.message) == (True, True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tiem": "{at}"}, "event block 1 (E): there is no key 'tiem'; did you mean 'time'?"),
        ({"time": "{att}"}, "(E), key 'time': table 't' has no column 'att'; did you mean 'at'?"),
        ({"time": None}, "the key 'time' is missing"),
        ({"from": "tt"}, "key 'from': there is no table 'tt'; did you mean 't'?"),
        ({"id": "{id"}, "key 'id': '{id' has a stray {"),
        ({"id": 5}, "key 'id': expected text in quotes, not 5"),
        ({"attributes": {"at": "flaot"}}, "attribute 'at': there is no value type 'flaot'; did"),
        ({"attributes": {"n": "float"}}, "attribute 'n': table 't' has no column 'n'"),
        ({"relations": [{"type": "O"}]}, "relation 1: the key 'id' is missing"),
        ({"time_format": "%H"}, "key 'time_format': cannot use the time format"),
        ({"change": {}}, "there is no key 'change'"),
    ],
)
def test_a_mistake_names_its_place_before_any_row_is_read(tmp_path, change, words):
    table = saved(tmp_path, "t.csv", "id,at\n1,no time\n")
    problem = refused(event_mapping(table, **change))
    assert (problem.code, words in problem.message) == ("bad-mapping", True), problem


def test_two_blocks_cannot_give_an_attribute_two_types():
    mapping = {"object": [ORDER | {"attributes": {"v": kind}} for kind in ("integer", "string")]}
    assert "string here, but integer" in refused(mapping, {"t": rows("order v", ("a", 1))}).message


@pytest.mark.parametrize("clock", [1500, "1500", 1500.0, timedelta(minutes=15)])
def test_a_clock_that_is_a_number_or_a_duration(clock):
    tables = {"t": rows("id day clock", (1, 20250303, clock), (2, "00000000", "120000"))}
    mapping = event_mapping(time="{day} {clock}")
    log, problems = built(mapping, tables, time_format="%Y%m%d %H%M%S")
    assert (log["E:1"].time, codes(problems)) == (NOON.replace(hour=0, minute=15), ["skipped-rows"])
    if isinstance(clock, int | float):
        assert "lost zeros" in refused(mapping, tables).message
