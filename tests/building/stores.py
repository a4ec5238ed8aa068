"""The same tables in a CSV file, in SQLite, in PostgreSQL and in MariaDB, with a nightly job."""

import csv
import sqlite3
from contextlib import closing

import pytest

import ocelstream as ocel
from ocelstream.formats.sqlite.append.places import stored_log
from ocelstream.model.settings import Settings
from tests.building.source import essence
from tests.support import ignore, load

KINDS = ("csv", "sqlite", "postgresql", "mariadb")
DATABASES = KINDS[1:]
_USUAL = ("naive-time", "replaced-earlier", "passing-value")


class Store:
    def __init__(self, kind, folder, request):
        self.kind, self.folder, self.log = kind, folder, folder / "log.sqlite"
        self.problems = []
        self._mark = "?" if kind == "sqlite" else "%s"
        if kind == "postgresql":
            self.execute = request.getfixturevalue("erp").execute
        elif kind == "mariadb":
            self.execute = request.getfixturevalue("maria")

    def execute(self, sql, values=None):
        with closing(sqlite3.connect(self.folder / "erp.db")) as db, db:
            db.executescript(sql) if values is None else db.execute(sql, values)

    def table(self, name, **keys):
        """Its entry under [tables]."""
        if self.kind == "csv":
            return {"path": str(self.folder / f"{name}.csv"), **keys}
        where = str(self.folder / "erp.db") if self.kind == "sqlite" else "${ERP_URL}"
        return {"database": where, **keys}

    def save(self, name, columns, rows, indexed=()):
        """Replaces the table. `columns` are as in SQL."""
        if self.kind == "csv":
            names = [column.split()[0] for column in columns.split(",")]
            with open(self.folder / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows([names, *rows])
            return
        self.execute(f"DROP TABLE IF EXISTS {name}; CREATE TABLE {name} ({columns})")
        for column in indexed:
            self.execute(f"CREATE INDEX {name}_{column} ON {name} ({column})")
        if rows:
            marks = ", ".join([f"({', '.join([self._mark] * len(rows[0]))})"] * len(rows))
            self.execute(f"INSERT INTO {name} VALUES {marks}", [c for row in rows for c in row])

    def night(self, mapping, **options):
        """The codes of its warnings, but for those that any night may have."""
        self.problems = []
        options = {"on_conflict": "replace", "on_problem": self.problems.append} | options
        self.summary = ocel.sync(mapping, self.log, **options)
        return [problem.code for problem in self.problems if problem.code not in _USUAL]

    def logged(self):
        return essence(load(self.log)[0])

    def in_log(self, script):
        with closing(sqlite3.connect(self.log)) as db:
            db.executescript(script)

    def place(self):
        with stored_log(str(self.log), Settings()) as log:
            (bookmark,) = log.bookmarks().values()
        return bookmark.place

    def ids(self):
        return sorted(key for key in self.logged() if isinstance(key, str))


def full_build(mapping, **options):
    return essence(ocel.build(mapping, on_conflict="replace", on_problem=ignore, **options))


def nightly(table, top=None, **block):
    """Events of the type `E`, from the columns `id` and `at` of the table `t`."""
    event = {"type": "E", "from": "t", "id": "{id}", "time": "{at}"} | block
    return {"tables": {"t": table}, "event": [event]} | (top or {})


def in_stores(*kinds):
    return pytest.mark.parametrize("store", kinds or KINDS, indirect=True)
