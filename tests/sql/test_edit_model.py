"""`edit` equals a plain model on records, for drawn logs and statements."""

from copy import deepcopy
from datetime import UTC, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocelstream as ocel
from tests.strategies import few_names, few_times, logs
from tests.support import EPOCH, NOON, dump, events, ignore, objects

pytestmark = pytest.mark.usefixtures("tmpdir_watch")

SMALL = logs(few_names, few_times, {"integer": st.integers(0, 3)})
KINDS = st.sampled_from(["events", "objects"])


class RefusedError(Exception):
    pass


class Model:
    """Each method makes one change, and returns the statement that should do the same."""

    def __init__(self, records):
        self.records, self.rows = deepcopy(records), {}
        self.rows["events"], self.rows["objects"] = events(self.records), objects(self.records)
        self.dropped = set()

    def having(self, table, id):
        return [record for record in self.rows[table] if record.id == id]

    def all_records(self):
        return self.rows["objects"] + self.rows["events"]

    def has_column(self, table, name):
        kind = ocel.EventType if table == "events" else ocel.ObjectType
        is_declared = any(isinstance(r, kind) and name in r.attributes for r in self.records)
        return is_declared and (table, name) not in self.dropped

    def delete(self, table, id, name, number):
        if table == "objects" and self.having(table, id):
            for record in self.all_records():
                record.relationships = [link for link in record.relationships if link[0] != id]
        self.rows[table] = [record for record in self.rows[table] if record.id != id]
        return f"delete from {table} where ocel_id = '{id}'"

    def rename(self, table, id, name, number):
        new = f"{id}{len(self.dropped)}x{number}"
        for record in self.having(table, id):
            record.id = new
            for other in self.all_records() if table == "objects" else ():
                links = other.relationships
                other.relationships = [
                    x._replace(object_id=new) if x[0] == id else x for x in links
                ]
        return f"update {table} set ocel_id = '{new}' where ocel_id = '{id}'"

    def retype(self, table, id, name, number):
        for record in self.having(table, id):
            record.type = name
        return f"update {table} set ocel_type = '{name}' where ocel_id = '{id}'"

    def set_value(self, table, id, name, number):
        if not self.has_column(table, name):
            return None
        for record in self.having(table, id):
            if table == "events":
                record.attributes[name] = number
                continue
            own = [entry for entry in record.attributes if entry.name == name]
            last = max(own, key=lambda entry: entry.time, default=None)
            others = [entry for entry in record.attributes if entry is not last]
            record.attributes = [
                *others,
                ocel.AttributeValue(name, last.time if last else EPOCH, number),
            ]
        return f"update {table} set {name} = {number} where ocel_id = '{id}'"

    def drop_column(self, table, id, name, number):
        if not self.has_column(table, name):
            return None
        self.dropped.add((table, name))
        for record in self.rows[table]:
            if table == "events":
                record.attributes.pop(name, None)
            else:
                record.attributes = [entry for entry in record.attributes if entry.name != name]
        return f"alter table {table} drop column {name}"

    def shift(self, table, id, name, number):
        for event in self.having("events", id):
            event.time = (event.time + timedelta(hours=number + 1)).astimezone(UTC)
        later = f"ocel_time + interval {number + 1} hour"
        return f"update events set ocel_time = {later} where ocel_id = '{id}'"

    def insert_event(self, table, id, name, number):
        self.rows["events"].append(ocel.Event(id, name, NOON))
        if len(self.having("events", id)) > 1:
            raise RefusedError
        columns = "ocel_id, ocel_type, ocel_time"
        return f"insert into events ({columns}) values ('{id}', '{name}', '{NOON}')"

    def requalify(self, table, id, name, number):
        for record in self.rows[table]:
            links = record.relationships
            record.relationships = [x._replace(qualifier=name) if x[0] == id else x for x in links]
        links, target = ("e2o", "object") if table == "events" else ("o2o", "target")
        return f"update {links} set ocel_qualifier = '{name}' where ocel_{target}_id = '{id}'"

    def relate(self, table, id, name, number):
        if not (self.having(table, id) and self.having("objects", name)):
            raise RefusedError
        self.having(table, id)[0].relationships.append(ocel.Relationship(name, "new"))
        return (
            f"insert into {'e2o' if table == 'events' else 'o2o'} values ('{id}', '{name}', 'new')"
        )


CHANGES = [
    "delete",
    "rename",
    "retype",
    "set_value",
    "drop_column",
    "shift",
    "insert_event",
    "requalify",
    "relate",
]
STEPS = st.tuples(st.sampled_from(CHANGES), KINDS, few_names, few_names, st.integers(0, 3))


def spelt(record):
    values = record.attributes
    values = sorted(values.items() if isinstance(values, dict) else values, key=lambda v: v[:2])
    links = [*dict.fromkeys(record.relationships)]
    return repr((record.id, record.type, getattr(record, "time", None), values, links))


@pytest.mark.slow
@settings(max_examples=250)
@given(SMALL, st.lists(STEPS, min_size=1, max_size=4))
def test_edit_equals_the_model(records, steps):
    model, statements = Model(records), ["delete from e2o where false"]
    for method, *arguments in steps:
        before = deepcopy(model)
        try:
            statements.append(getattr(model, method)(*arguments))
        except RefusedError:
            model = before
    edited = [*ocel.edit(records, ";".join(filter(None, statements)), on_problem=ignore)]
    assert [*map(spelt, objects(edited) + events(edited))] == [*map(spelt, model.all_records())]
    problems = []
    ocel.check(edited, on_problem=problems.append)
    assert {problem.code for problem in problems} <= {"shared-id"}


@pytest.mark.slow
@given(logs())
def test_statements_that_change_nothing_give_the_same_bytes(records):
    sql = "update events set ocel_type = ocel_type; update objects set ocel_id = ocel_id"
    assert dump(ocel.edit(records, sql, on_problem=ignore), "json") == dump(records, "json")
