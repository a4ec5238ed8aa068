"""A log that is kept up to date, night after night."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from tests.building.helpers import built, event_mapping, history, refused, saved
from tests.support import NOON, codes, events, ignore, load, objects, run

SNAPSHOTS = {"object": [{"type": "O", "id": "o", "time": "{at}", "attributes": {"v": "integer"}}]}


def append(log, mapping, tables=None, **options):
    problems = []
    records = ocel.build(mapping, tables=tables, on_problem=problems.append)
    ocel.write(records, log, append=True, on_problem=problems.append, **options)
    return codes(problems)


def snapshots(*pairs):
    return {"t": [{"at": NOON.replace(day=day), "v": value} for day, value in pairs]}


@pytest.mark.usefixtures("no_helpers")
@given(st.lists(st.integers(0, 2), min_size=1, max_size=8), st.data())
def test_overlapping_nights_of_snapshots_give_the_full_build(tmp_path_factory, values, data):
    log, days, done = tmp_path_factory.mktemp("log") / "log.sqlite", [*enumerate(values, 1)], 0
    while done < len(days):
        start, done = data.draw(st.integers(0, done)), data.draw(st.integers(done + 1, len(days)))
        assert append(log, SNAPSHOTS, snapshots(*days[start:done])) == []
    assert objects(load(log)[0]) == [built(SNAPSHOTS, snapshots(*days))[0]["O:o"]]


def test_a_repeat_in_the_batch_is_none_if_the_log_has_a_change_between(tmp_path):
    append(log := tmp_path / "log.sqlite", SNAPSHOTS, snapshots((2, 9)))
    append(log, SNAPSHOTS, snapshots((1, 5), (3, 5), (4, 5)))
    assert sorted(history(objects(load(log)[0])[0])) == [("v", 1, 5), ("v", 2, 9), ("v", 3, 5)]
    assert append(log, SNAPSHOTS, snapshots((2, 5), (3, 5)), on_conflict="replace") == [
        "replaced-earlier"
    ]
    assert {value for _, _, value in history(objects(load(log)[0])[0])} == {5}


@pytest.mark.parametrize("policy", ["error", "replace"])
def test_the_value_at_the_epoch_stays_and_a_change_without_a_time_is_told(tmp_path, policy):
    mapping = {"object": [{"type": "O", "id": "o", "attributes": "*"}]}
    append(log := tmp_path / "log.sqlite", mapping, {"t": [{"v": 1}]})
    assert append(log, mapping, {"t": [{"v": 2, "w": 3}]}, on_conflict=policy) == ["kept-initial"]
    assert history(objects(load(log)[0])[0]) == [("v", 0, 1), ("w", 0, 3)]


def test_a_type_that_was_told_from_values_yields_to_the_log_and_keeps_the_text(tmp_path):
    for number, cell in enumerate(["n/a", "1.50"]):
        table = saved(tmp_path, "t.csv", f"id,at,v\n{number},2025-03-03,{cell}\n")
        assert append(tmp_path / "log.sqlite", event_mapping(table)) == []
    assert [e.attributes["v"] for e in events(load(tmp_path / "log.sqlite")[0])] == ["n/a", "1.50"]


MAPPING = """
[tables]
orders = { database = "${ERP_URL}", sql = "select * from orders where touched >= :since::date" }
edits = { database = "${ERP_URL}", sql = "select * from edits where changed >= :since" }
payments = { database = "${ERP_URL}", sql = "select * from payments where touched >= :since" }
stock.database = "${ERP_URL}"
stock.sql = "select * from stock where day >= :since and ':x' like '%'"

[[object]]
type = "Order"
from = "orders"
id = "{id}"
attributes = { total = "float", note = "string" }

[[object]]
type = "Order"
from = "edits"
id = "{id}"
time = "{changed}"
change = { field = "field", old = "old", new = "new" }

[[object]]
type = "Article"
from = "stock"
id = "{article}"
time = "{day}"
attributes = "*"

[[event]]
type = "Place"
from = "orders"
id = "{id}"
time = "{placed}"
relations = [{ type = "Order", id = "{id}" }]

[[event]]
type = "Edit"
from = "edits"
time = "{changed}"
relations = [{ type = "Order", id = "{id}" }]

[[event]]
type = "Pay"
from = "payments"
id = "{id}"
time = "{paid}"
attributes = ["amount"]
relations = [{ type = "Order", id = "{order_id}" }]
"""
NIGHTS = [
    """CREATE TABLE orders (id int, placed timestamptz, total numeric, note text, touched date);
    CREATE TABLE edits (id int, changed timestamp, field text, old text, new text);
    CREATE TABLE payments (id uuid, order_id int, paid timestamptz, amount numeric, touched date);
    CREATE TABLE stock (article char(8), day date, pieces int);
    INSERT INTO orders SELECT n, '2025-03-01 09:00+01', n + 0.5, NULL, '2025-03-01'
        FROM generate_series(1, 2500) n;
    INSERT INTO stock VALUES ('pump', '2025-03-01', 5)""",
    """UPDATE orders SET total = 10, note = 'fragile', touched = '2025-03-02' WHERE id = 1;
    INSERT INTO edits VALUES (1, '2025-03-02 08:00', 'total', '1.50', '10'),
        (1, '2025-03-02 08:00', 'note', NULL, 'fragile');
    INSERT INTO payments VALUES (gen_random_uuid(), 2, '2025-03-02 10:00Z', 25, '2025-03-02');
    INSERT INTO stock VALUES ('pump', '2025-03-02', 5)""",
    """UPDATE orders SET total = 12, touched = '2025-03-04' WHERE id = 1;
    INSERT INTO edits VALUES (1, '2025-03-04 08:00', 'total', '10', '12');
    UPDATE payments SET amount = 2.5, touched = '2025-03-04';
    INSERT INTO orders VALUES (0, '2025-03-04 09:00Z', 7, 'new', '2025-03-04');
    INSERT INTO stock VALUES ('pump', '2025-03-03', 5), ('pump', '2025-03-04', 4)""",
]


def test_three_nights_from_postgresql_give_the_full_build(erp, tmp_path):
    mapping, log = saved(tmp_path, "erp.toml", MAPPING), tmp_path / "log.sqlite"

    def night(since, *more):
        return run(
            "build", mapping, log, "--append", "--validate", "--set", f"since={since}", *more
        )

    for script in NIGHTS[:2]:
        erp.execute(script)
        assert (done := night("2025-03-01")).returncode == 0, done.stderr
    erp.execute(NIGHTS[2])
    assert "[conflict]" in night("2025-03-03").stderr
    assert "[replaced-earlier, once]" in night("2025-03-03", "--on-conflict", "replace").stderr
    again = night("2025-03-03")
    assert "added 0 events, 0 objects" in again.stderr
    assert "warning" not in again.stderr
    run("build", mapping, tmp_path / "full.json", "--set", "since=2000-01-01")
    assert run("diff", log, tmp_path / "full.json").returncode == 0
    found = {record.id: record for record in objects(load(log)[0])}
    assert len(events(load(log)[0])) == 2501 + 3 + 1
    assert history(found["Article:pump"]) == [("pieces", 1, 5), ("pieces", 4, 4)]
    assert sorted(history(found["Order:1"])) == [
        ("note", 2, "fragile"), ("total", 0, 1.5), ("total", 2, 10.0), ("total", 4, 12.0),
    ]  # fmt: skip


def test_a_row_is_the_same_after_its_column_has_become_text(tmp_path):
    mapping = event_mapping(tmp_path / "t.csv") | {
        "object": [{"type": "O", "id": "{id}", "attributes": "*"}]
    }
    text = "id,at,v\n1,2025-03-03,1.50\n2,2025-03-03,2\n"
    for more in ("", "3,2025-03-03,open\n", ""):
        saved(tmp_path, "t.csv", text + more)
        assert set(append(tmp_path / "log.sqlite", mapping)) <= {"widened-type", "mostly-numbers"}
    saved(tmp_path, "t.csv", text.replace("1.50", "1.51"))
    with pytest.raises(ocel.OcelError, match="two different events"):
        append(tmp_path / "log.sqlite", mapping)


@pytest.mark.parametrize(
    ("first", "later", "expected"),
    [("51100", "EC1 4SD", "string"), ("1", "2.0", "float"), ("true", "2", "string"),
     ("1.5", "2", "float"), ("1", "true", "string")],
)  # fmt: skip
def test_an_inferred_type_widens_as_in_a_full_build(tmp_path, first, later, expected):
    for id, cell in enumerate([first, later]):
        mapping = event_mapping(saved(tmp_path, "t.csv", f"id,at,v\n{id},2025-03-03,{cell}\n"))
        ocel.sync(mapping, tmp_path / "log.sqlite", validate=True, strict=True, on_problem=ignore)
    assert load(tmp_path / "log.sqlite")[0][0].attributes == {"v": expected}


def buyers(single, *customers):
    buyer = {"type": "C", "id": "{c}", "qualifier": "of", "single": single}
    block = {
        "type": "O",
        "id": "o",
        "relations": [buyer, {"type": "P", "id": "p", "qualifier": "of"}],
    }
    return {"object": [block]}, {"t": [{"c": customer} for customer in customers]}


def targets_in(records):
    return sorted(link.object_id for record in objects(records) for link in record.relationships)


@pytest.mark.parametrize(("policy", "winner"), [("keep", "C:A"), ("replace", "C:B")])
def test_another_target_of_a_single_relation_is_a_conflict(tmp_path, policy, winner):
    assert refused(*buyers(True, "A", "B")).code == "conflict"
    found, _ = built(*buyers(True, "A", "B", "A", "B"), on_conflict=policy)
    assert targets_in(found.values()) == [winner, "P:p"]
    append(log := tmp_path / "log.sqlite", *buyers(True, "A"))
    with pytest.raises(ocel.OcelError, match="single 'of'"):
        append(log, *buyers(True, "B"))
    append(log, *buyers(True, "B"), on_conflict=policy)
    assert targets_in(load(log)[0]) == [winner, "P:p"]


def test_rows_of_one_event_may_disagree_on_a_single_relation():
    mapping = event_mapping(relations=[{"type": "C", "id": "{c}", "single": True}])
    rows = {"t": [{"id": 1, "at": NOON, "c": customer} for customer in "AB"]}
    assert refused(mapping, rows).code == "conflict"
    assert built(mapping, rows, on_conflict="replace")[0]["E:1"].relationships == [("C:B", "C")]


def test_the_advice_on_a_second_target_leads_to_one(tmp_path):
    append(log := tmp_path / "log.sqlite", *buyers(False, "A"))
    assert append(log, *buyers(False, "B"), strict=True) == ["another-target"]
    assert append(log, *buyers(False, "C", "D")) == []
    append(log, *buyers(True, "B"), on_conflict="replace")
    assert targets_in(load(log)[0]) == ["C:B", "P:p"]


def test_an_event_that_returns_with_another_id_gets_advice(tmp_path):
    mapping = {"event": [{"type": "E", "time": "{at}", "relations": [{"type": "O", "id": "{o}"}]}]}
    row, log = {"at": "2025-03-03T10:00Z", "o": 1}, tmp_path / "log.sqlite"
    append(log, mapping, {"t": [row]})
    assert append(log, mapping, {"t": [row, row | {"n": 2}, row | {"o": 2}]}) == []
    again = {"at": "2025-03-03T11:00+01:00", "o": 2}
    assert append(log, mapping, {"t": [again]}, strict=True) == ["similar-event"]


def test_a_reference_to_an_object_of_an_earlier_night_is_matched(tmp_path):
    mapping = event_mapping(relations=[{"type": "O", "id": "{o}"}])
    mapping["object"] = [{"type": "O", "from": "o", "id": "{o}"}]
    ocel.sync(mapping, tmp_path / "log.sqlite", tables={"t": [], "o": [{"o": 1}]})
    tables = {"t": [{"id": n, "at": NOON, "o": n} for n in (1, 2)], "o": []}
    summary = ocel.sync(mapping, tmp_path / "log.sqlite", tables=tables, on_problem=ignore)
    assert summary.counts == {"unmatched-reference": 1}


@pytest.mark.parametrize(
    ("changes", "values", "advice"),
    [
        ("1AB 2BC", "ABC", []), ("1AB", "AB", ["broken-chain"]),
        ("1AB 2XC", "ABC", ["broken-chain"]),
        ("1BC 1AB", "AC", ["passing-value"]), ("1AC 2BC 2CB", "ACC", ["passing-value"]),
        ("1AB 1BC 1AB", "AC", ["passing-value"]), ("1AC 1AC", "AC", []),
    ],
)  # fmt: skip
def test_changes_follow_their_chain(changes, values, advice):
    change = {"field": "f", "old": "old", "new": "new"}
    blocks = [
        {"type": "O", "from": "today", "id": "o", "attributes": "*"},
        {"type": "O", "from": "edits", "id": "o", "time": "{at}", "change": change},
    ]
    edits = [
        {"at": NOON.replace(day=int(day)), "f": "v", "old": old, "new": new}
        for day, old, new in changes.split()
    ]
    found, problems = built(
        {"object": blocks}, {"today": [{"v": "C"}], "edits": edits}, strict=True
    )
    assert ("".join(value for *_, value in history(found["O:o"])), codes(problems)) == (
        values,
        advice,
    )
