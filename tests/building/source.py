"""A source that changes at random from day to day, and what a nightly log must have of it."""

import csv
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta

import ocelstream as ocel

MAPPING = """
database = "DATABASE"

[tables]
orders = { cursor = "changed", lookback = "2d" }
lines = { cursor = "changed", lookback = "2d" }
stock = { cursor = "changed", lookback = "2d" }

[[object]]
type = "Order"
from = "orders"
id = "{id}"
relations = [{ type = "Customer", id = "{customer}", qualifier = "buyer", single = true }]

[[object]]
type = "Article"
from = "stock"
id = "{article}"
time = "{day}"
attributes = ["pieces"]

[[event]]
type = "Place"
from = "orders"
id = "{id}"
time = "{placed}"
attributes = "*"
relations = [{ type = "Order", id = "{id}" }]

[[event]]
type = "Pack"
from = "lines"
id = "{parcel}"
time = "{packed}"
relations = [{ type = "Article", id = "{article}" }]
"""
_START = datetime(2025, 3, 1)
_DRIFT = [(1, 2, 3), (1.5, 2.5), ("EC1 4SD", "n.b.")]  # integers, then floats, then text


class Source:
    def __init__(self, chance):
        self.tables = {"orders": [], "lines": [], "stock": []}
        self._chance, self._today, self._columns = chance, _START, {"code": 0}
        for _ in range(2):
            self._add_order(), self._add_line(), self._add_stock()

    def pass_a_day(self):
        chance = self._chance
        self._today += timedelta(days=chance.choice([1, 1, 5]))
        changes = [self._add_order, self._add_line, self._add_stock, *[self._correct] * 3]
        for change in chance.choices([*changes, self._drift], k=chance.choice([0, 3, 8])):
            change()

    def save_as_files(self, folder):
        for name, columns, rows in self._contents():
            with open(folder / f"{name}.csv", "w", newline="") as file:
                csv.writer(file).writerows([columns, *rows])

    def save_in_sqlite(self, path):
        path.unlink(missing_ok=True)
        with closing(sqlite3.connect(path)) as db, db:
            for name, columns, rows in self._contents():
                db.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
                db.execute(f"CREATE INDEX by_{name} ON {name} (changed)")
                db.executemany(f"INSERT INTO {name} VALUES ({','.join('?' * len(columns))})", rows)

    def save_in_postgresql(self, db):
        types = {name: ["int", "float8", "text"][level] for name, level in self._columns.items()}
        types |= {"changed": "timestamp", "pieces": "int"}
        for name, columns, rows in self._contents():
            listed = ", ".join(f"{column} {types.get(column, 'text')}" for column in columns)
            db.execute(f"DROP TABLE IF EXISTS {name}; CREATE TABLE {name} ({listed})")
            with db.cursor().copy(f"COPY {name} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)

    def _contents(self):
        for name, rows in self.tables.items():
            columns = [*dict.fromkeys(column for row in rows for column in row)]
            yield name, columns, [[row.get(column) for column in columns] for row in rows]

    def _stamp(self, row):
        """It may be late, but by less than the lookback."""
        row["changed"] = str(self._today - timedelta(hours=self._chance.randrange(40)))
        return row

    def _add_order(self):
        row = {"id": len(self.tables["orders"]), "placed": str(self._today)}
        self.tables["orders"].append(self._stamp(row | self._details()))

    def _details(self):
        values = {name: self._chance.choice(_DRIFT[at]) for name, at in self._columns.items()}
        return {"customer": self._chance.choice("ABC"), **values}

    def _add_line(self):
        row = {"parcel": self._chance.randrange(4), "packed": str(_START)}
        self.tables["lines"].append(self._stamp(row | {"article": self._chance.choice("uvwxyz")}))

    def _add_stock(self):
        day = str(_START + timedelta(days=self._chance.randrange(6)))
        key = {"article": self._chance.choice("uv"), "day": day}
        if not any(key.items() <= row.items() for row in self.tables["stock"]):
            self.tables["stock"].append(self._stamp(key | {"pieces": self._chance.randrange(2)}))

    def _correct(self):
        name = self._chance.choice([*self.tables])
        row = self._stamp(self._chance.choice(self.tables[name]))
        if name == "orders":
            row.update(self._details())
        elif name == "lines":
            row["article"] = self._chance.choice("uvwxyz")
        else:
            row["pieces"] = self._chance.randrange(2)

    def _drift(self):
        name = self._chance.choice(["code", "plant"])
        self._columns[name] = min(self._columns.get(name, -1) + 1, 2)
        self._add_order()


def essence(records):
    """Without the order of records, spellings, and objects that nothing says anything about."""
    found = {}
    for record in records:
        if isinstance(record, ocel.EventType | ocel.ObjectType):
            found[type(record), record.name] = dict(record.attributes)
        elif isinstance(record, ocel.Event):
            values = {
                name: value.removesuffix(".0") if isinstance(value, str) else value
                for name, value in record.attributes.items()
            }
            found[record.id] = record.time, values, set(record.relationships)
        elif record.attributes or record.relationships:
            found[record.id] = sorted(record.attributes), set(record.relationships)
    return found
