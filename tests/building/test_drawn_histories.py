"""Nights over a history that is drawn at random give the log of a full build."""

import os
import random
from datetime import datetime, timedelta

import pytest

from tests.building.stores import full_build, in_stores

SEEDS = range(150 if os.environ.get("HYPOTHESIS_PROFILE") == "long" else 8)
TABLES = ("parts", "stock", "counts", "edits")
START = datetime(2025, 3, 25)  # the clocks of Berlin skip an hour on the 30th
BLANKS = {"text": [None, "", "0000-00-00", "NULL"], "digits": [None, "00000000"]}

# For each kind of cursor: its type in SQL, its lookback, and its time format.
CURSORS = {
    "text": ("varchar(40)", "2d", None),
    "digits": ("varchar(20)", "2d", "%Y%m%d"),
    "day": ("integer", "2d", "%Y%m%d"),
    "dotted": ("varchar(20)", "2d", "%d.%m.%Y %H:%M"),
    "time": ("timestamp", "2d", None),
    "epoch": ("bigint", "2d", "epoch-s"),
    "number": ("bigint", 2 * 86_400, None),
}


class History:
    """It leaves out what docs/building.md names as exceptions, such as deleted or moved rows."""

    def __init__(self, store, seed):
        self.store, self.chance, self.today = store, random.Random(seed), START
        self.kind = self.chance.choice([*CURSORS])
        self.indexed = self.chance.choice([(), ("c",), ("c", "k")])
        self.as_query = store.kind != "csv" and self.chance.random() < 0.3
        self.key_types = {name: self.chance.choice(["integer", "varchar(9)"]) for name in TABLES}
        self.tables = {name: [] for name in TABLES}
        for name in TABLES:
            self.insert(name, may_be_blank=False)

    def mapping(self):
        _, lookback, format = CURSORS[self.kind]
        tables = {}
        for name in TABLES:
            query = {"sql": f"select * from {name}"} if self.as_query else {}
            tables[name] = self.store.table(name, cursor="c", lookback=lookback, **query)
        owner = [{"type": "Owner", "id": "{x}", "qualifier": "owner", "single": True}]
        article = {"type": "Article", "id": "{k}", "time": "{at}"}
        change = {"field": "f", "old": "x", "new": "v", "names": {"s": "state"}}
        pack = {"type": "Pack", "from": "parts", "id": "{k}", "time": "{at}", "attributes": ["v"]}
        return {
            "timezone": "Europe/Berlin",
            **({"time_format": format} if format else {}),
            "tables": tables,
            "object": [
                article | {"from": "stock", "attributes": ["v"], "relations": owner},
                article | {"from": "counts", "attributes": ["v"], "relations": owner},
                article | {"from": "edits", "change": change},
            ],
            "event": [pack | {"relations": [{"type": "Article", "id": "{x}"}]}],
        }

    def pass_a_day(self):
        self.today += timedelta(days=self.chance.choice([1, 1, 4]))
        for _ in range(self.chance.choice([0, 2, 6])):
            self.chance.choice([self.insert, self.update])(self.chance.choice([*TABLES]))

    def insert(self, name, may_be_blank=True):
        chance, rows = self.chance, self.tables[name]
        key, cursor = chance.randrange(1, 5), self.cursor(may_be_blank)
        row = {"k": key, "at": f"2025-01-0{chance.randrange(1, 5)}", "f": "s", "c": cursor}
        row |= {"x": chance.randrange(1, 4), "v": chance.randrange(1, 3)}
        if name == "parts":
            row["at"] = "2025-01-01"
        if name == "edits":  # a chain, in which several changes may have one instant
            own = [other for other in rows if other["k"] == key]
            row["at"] = f"2025-01-{1 + len(own) // 3:02}"
            row["x"] = own[-1]["v"] if own else 9
            row["v"] = 1 + row["x"] % 2
        row["spelt"] = self.spelt(key, name)
        rows.append(row)

    def update(self, name):
        row = self.chance.choice(self.tables[name])
        row["c"] = self.cursor(True)
        if name != "edits":
            row[self.chance.choice("xv")] = self.chance.randrange(1, 3)

    def spelt(self, key, name):
        if self.key_types[name] == "integer":
            return key
        return self.chance.choice(["{}", "{}", "{} ", " {}", "{}\t", "\xa0{}"]).format(key)

    def cursor(self, may_be_blank):
        """It may be late, but by less than the lookback."""
        chance, kind = self.chance, self.kind
        time = self.today - timedelta(minutes=chance.randrange(20 * 60))
        if may_be_blank and chance.random() < 0.15:
            typos = {"text": ["2025-02-30", "2025-01-01 25:00", "2052-03-02"], "day": [0, 20250230]}
            typos |= {"digits": ["20520302", "20251301"], "epoch": [0, 10**12]}
            return chance.choice(BLANKS.get(kind, [None]) + typos.get(kind, []))
        seconds = int((time - datetime(1970, 1, 1)).total_seconds())
        spellings = {
            "text": [str(time), time.isoformat() + "Z", f"{time:%Y-%m-%d}", f" {time:%Y/%m/%d}"],
            "digits": [f"{time:%Y%m%d}", f"{time:%Y-%m-%d}"],
            "day": [int(f"{time:%Y%m%d}")],
            "dotted": [f"{time:%d.%m.%Y %H:%M}"],
            "time": [str(time)],
        }
        return chance.choice(spellings.get(kind, [seconds]))

    def save(self):
        cursor_type = CURSORS[self.kind][0]
        if self.store.kind == "mariadb" and cursor_type == "timestamp":
            cursor_type = self.chance.choice(["datetime", "timestamp NULL"])
        for name, rows in self.tables.items():
            columns = f"n integer primary key, k {self.key_types[name]}, at varchar(20), "
            columns += f"f varchar(1), x integer, v integer, c {cursor_type}"
            cells = [
                [n, *(row[key] for key in ("spelt", "at", "f", "x", "v", "c"))]
                for n, row in enumerate(rows)
            ]
            self.store.save(name, columns, cells, self.indexed)


@pytest.mark.slow
@in_stores()
@pytest.mark.parametrize("seed", SEEDS)
def test_nights_give_the_full_build(store, seed):
    history = History(store, f"{store.kind} {seed}")
    mapping = history.mapping()
    for _ in range(6):
        history.save()
        store.night(mapping, validate=True, memory=history.chance.choice([None, None, 1]))
        assert store.logged() == full_build(mapping), (history.kind, history.tables)
        history.pass_a_day()
