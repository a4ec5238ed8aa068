"""`pseudonymise`: what must never come out, and what must stay true."""

import io
import json
import os
import stat
import zipfile
from datetime import UTC, datetime, timedelta

import pyarrow.parquet as pq
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.formats.table import FORMATS
from ocelstream.model.values.times import with_nanoseconds
from tests import models
from tests.strategies import few_names, logs, small_logs
from tests.support import (
    EPOCH,
    FIXTURES,
    NOON,
    bikes,
    codes,
    dump,
    events,
    ids,
    ignore,
    many,
    objects,
    run,
)

KEY = b"a key for the fixture, no secret"
PINNED = json.loads((FIXTURES / "pseudonyms.json").read_bytes())
BIKES = FIXTURES / "bikes.json"
secret_texts = st.text("ghijklmnopqrstuvwxyz", min_size=20, max_size=24)
secret_numbers = st.integers(10**17, 10**18)


def hidden(records, **options):
    return list(ocel.pseudonymise(records, **{"key": KEY, "on_problem": ignore} | options))


def test_the_pseudonyms_are_those_of_the_fixture():
    found = hidden(ocel.Object(id, "O", [], [(id, "self")]) for id in PINNED)
    assert ids(found) == [*PINNED.values()]
    assert [record.relationships[0] for record in found] == [(x, "self") for x in PINNED.values()]
    assert hidden([ocel.Object("b1", "O")], key=b" " + KEY + b"\r\n")[0].id == PINNED["b1"]


def test_a_hashed_value_is_the_pseudonym_of_its_text():
    values = {"12": 12, "2.5": 2.5, "true": True, "2025-03-03T12:00:00Z": NOON, "Zoë": "Zoë"}
    declared = ocel.EventType("E", {"12": "integer", "other": "string"})
    event = ocel.Event("e", "E", NOON, values | {"other": "x"})
    new_type, new_event = hidden([declared, event], hash_attributes=values)
    assert new_type.attributes == {"12": "string"}
    assert new_event.attributes == {text: PINNED[text] for text in values}


def test_hashing_what_is_no_text_gets_advice_once():
    types = [ocel.EventType(name, {"room": "float", "who": "string"}) for name in "AB"]
    problems = []
    hidden(types, hash_attributes=["room", "who"], strict=True, on_problem=problems.append)
    assert [(problem.code, problem.subject) for problem in problems] == [("hashed-number", "room")]


def with_secret_ids(records, salt):
    for record in records:
        if isinstance(record, ocel.Object | ocel.Event):
            record.id = salt + record.id
            record.relationships = [(salt + to, word) for to, word in record.relationships]
    return records


def readable(data):
    """The bytes, and whatever an archive or Parquet has compressed."""
    if not data.startswith(b"PK"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [*map(archive.read, archive.namelist())]
    tables = [pq.read_table(io.BytesIO(m)).to_pylist() for m in members if m[:4] == b"PAR1"]
    return b"".join([data, *members, repr(tables).encode()])


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=25)
@given(logs(few_names, values={"string": secret_texts, "integer": secret_numbers}), secret_texts)
def test_no_id_and_no_unnamed_value_comes_out(format, records, salt):
    secrets, kept = {salt}, set()
    for record in with_secret_ids(records, salt):
        if isinstance(record, ocel.Event | ocel.Object):
            entries = record.attributes.items() if events([record]) else record.attributes
            for name, *_, value in entries:
                (kept if name == "a" else secrets).add(value)
    result = hidden(records, keep_attributes="a", hash_attributes="b")
    data = readable(dump(result, format, on_problem=ignore))
    for secret in secrets - kept:
        assert str(secret).encode() not in data
        assert isinstance(secret, str) or secret.to_bytes(8) not in data  # as SQLite holds it
    assert all(id.encode() in data for id in ids(result))


@given(logs(), st.integers(0, 300))
def test_a_valid_log_stays_valid(records, days):
    names = sorted({name for declared in models.types(records) for name in declared.attributes})
    options = {"keep_attributes": names[::2], "hash_attributes": names[1::2], "shift_days": days}
    times = [entry[1] for record in objects(records) for entry in record.attributes]
    assume(not any(EPOCH - timedelta(days) <= time < EPOCH for time in times))
    result = hidden(records, **options)
    assert list(ocel.validate(result, on_problem=ignore)) == result


@pytest.mark.slow
@settings(max_examples=30)
@given(small_logs, small_logs)
def test_it_commutes_with_split_and_merge(tmp_path_factory, first, second):
    def hide(records):
        return hidden(records, keep_attributes="a", hash_attributes="b", shift_days=-9)

    def parts(records):
        folder = tmp_path_factory.mktemp("parts")
        names = ocel.split(records, f"{folder}/{{}}.json", events=2)
        return {name: list(ocel.read(folder / f"{name}.json")) for name in names}

    assert parts(hide(first)) == {name: hide(part) for name, part in parts(first).items()}
    for both in ([*parts(first).values()], [first, with_secret_ids(second, "other ")]):
        assert list(ocel.diff(ocel.merge(*map(hide, both)), hide(ocel.merge(*both)))) == []


def test_a_shift_moves_all_times_but_the_epoch_of_first_values():
    fine, week = with_nanoseconds(NOON, 7), timedelta(7)
    records = [
        ocel.Object("o", "O", [("due", EPOCH, EPOCH), ("due", NOON, NOON)]),
        ocel.Event("e", "E", fine, {"due": NOON, "text": "2025-03-03"}),
    ]
    record, event = hidden(records, keep_attributes=["due", "text"], shift_days=7)
    assert record.attributes == [("due", EPOCH, EPOCH + week), ("due", NOON + week, NOON + week)]
    assert event.time == with_nanoseconds(NOON + week, 7)
    assert event.attributes == {"due": NOON + week, "text": "2025-03-03"}


def test_a_time_that_cannot_move_is_told_of():
    end, problems = datetime(9999, 12, 31, tzinfo=UTC), []
    event = ocel.Event("e", "E", NOON, {"until": end})
    [found] = hidden([event], keep_attributes="until", shift_days=1, on_problem=problems.append)
    assert (found.attributes, codes(problems)) == ({"until": end}, ["unmoved-time"])
    early = ocel.Object("o", "O", [("n", EPOCH, 1), ("n", EPOCH + timedelta(1), 2)])
    with pytest.raises(ocel.OcelError, match="would change their order"):
        hidden([early], keep_attributes="n", shift_days=-1)


@pytest.mark.usefixtures("no_helpers")
def test_nights_from_tables_add_up_without_the_text_of_their_cells(tmp_path):
    def night(*rows):
        (tmp_path / "t.csv").write_text("\n".join(["id,at,price,buyer", *map(",".join, rows), ""]))
        buyer = {"type": "Buyer", "id": "{buyer}", "single": True}
        block = {"type": "Order", "from": "t", "id": "{id}", "time": "{at}", "relations": [buyer]}
        mapping = {
            "tables": {"t": str(tmp_path / "t.csv")},
            "object": [block | {"attributes": ["price"]}],
        }
        records = ocel.build(mapping, timezone="UTC")
        options = {"hash_attributes": "price", "shift_days": 10, "on_problem": ignore}
        result = ocel.pseudonymise(records, key=KEY, **options)
        ocel.write(result, log, append=True, on_conflict="replace", on_problem=ignore)

    log = tmp_path / "log.sqlite"
    night(("o1", "2025-01-02", "7.50", "alice"))
    night(("o1", "2025-01-01", "1.50", "bobby"), ("o1", "2025-01-03", "1.50", "bobby"))
    [order] = (r for r in ocel.read(log) if isinstance(r, ocel.Object) and r.type == "Order")
    assert [time.day for _, time, _ in order.attributes] == [11, 12, 13]
    assert order.relationships[0][0] == hidden([ocel.Object("Buyer:bobby", "O")])[0].id
    assert len(order.relationships) == 1
    assert not any(text in log.read_bytes() for text in (b"1.50", b"7.50", b"alice", b"bobby"))


@pytest.mark.parametrize(
    "options",
    [
        {"key": b"  short secret   "},
        {"key": "a secret that is text, not bytes"},
        {"keep_attributes": "a", "hash_attributes": "a"},
        {"shift_days": 1.5},
        {"shift_days": 10**10},
    ],
)
def test_bad_options_are_refused_without_showing_the_key(options):
    with pytest.raises(ocel.OcelError) as refusal:
        hidden(bikes(), **options)
    assert refusal.value.problem.code == "usage"
    assert "secret" not in str(refusal.value)


@pytest.mark.slow
def test_the_life_of_a_key_file(tmp_path):
    key, out, report = tmp_path / "key", tmp_path / "out.json", tmp_path / "report.json"
    command = ["pseudonymise", BIKES, out, "--key-file", key, "--force", "--report", report]
    missing = run(*command)
    assert (missing.returncode, "--new-key" in missing.stderr, out.exists()) == (2, True, False)
    made = run(*command, "--new-key", "--keep-attribute", "price", "--hash-attribute", "nmae")
    secret = key.read_bytes()
    assert os.name == "nt" or stat.S_IMODE(key.stat().st_mode) == 0o600
    assert "did you mean 'name'" in made.stderr
    assert all(word in made.stderr.splitlines()[-1] for word in ("types", "'price'", "times"))
    assert secret.strip() not in made.stderr.encode() + report.read_bytes() + out.read_bytes()
    assert ids(ocel.read(out)) == ids(hidden(bikes(), key=secret))
    assert run(*command, "--new-key").returncode == 2
    assert run(*command, "--rejects", key).returncode == 2
    assert run("pseudonymise", BIKES, key, "--to", "json", "-f", "--key-file", key).returncode == 2
    assert key.read_bytes() == secret


@pytest.mark.slow
def test_many_files_and_several_cores_use_one_key(tmp_path):
    for name, count in (("a", 40_000), ("b", 10)):
        ocel.write(many(count), tmp_path / f"{name}.json")
    options = "--key-file", tmp_path / "key", "--jobs", "2"
    done = run("pseudonymize", tmp_path / "*.json", tmp_path / "{}.jsonl", *options, "--new-key")
    assert (done.returncode, done.stderr.count("what remains")) == (0, 1)
    expected = dump(hidden(many(40_000), key=(tmp_path / "key").read_bytes()), "jsonl")
    assert (tmp_path / "a.jsonl").read_bytes() == expected
    assert run("pseudonymise", tmp_path / "a.json", *options).stdout == expected
    assert ids(ocel.read(tmp_path / "b.jsonl"))[0] in expected.decode()
