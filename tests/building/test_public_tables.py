"""Tables that other people have made."""

import csv
import sqlite3
import tomllib
from contextlib import closing

import pytest

import ocelstream as ocel
from tests.building.helpers import built, refused
from tests.support import events, load, objects, run

PURCHASING = """
[tables]
ekko = "ekko.csv"
ekpo = "ekpo.csv"
lfa1 = "lfa1.csv"
cdhdr = "cdhdr.csv"
cdpos = "cdpos.csv"
mkpf = "mkpf.csv"
mseg = "mseg.csv"
rbkp = "rbkp.csv"
rseg = "rseg.csv"
changes.sql = "select * from cdhdr join cdpos using (CHANGENR)"
receipts.sql = "select * from mkpf join mseg using (MBLNR, MJAHR)"
invoices.sql = "select * from rbkp left join rseg using (BELNR, GJAHR)"

[[object]]
type = "Vendor"
from = "lfa1"
id = "{LIFNR}"
attributes = { name = { column = "NAME1" } }

[[object]]
type = "Order"
from = "ekko"
id = "{EBELN}"
attributes = "*"
relations = [{ type = "Vendor", id = "{LIFNR}" }]

[[object]]
type = "Item"
from = "ekpo"
id = "{EBELN}-{EBELP}"
attributes = "*"
relations = [{ type = "Order", id = "{EBELN}" }]

[[event]]
type = "Change {FNAME}"
from = "changes"
id = "{CHANGENR}"
time = "{UDATE} {UTIME}"
attributes = { value = { column = "VALUE_NEW", type = "string" } }
relations = [{ type = "Order", id = "{OBJECTID}" }, { type = "User", id = "{USERNAME}" }]

[[event]]
type = "Receive Goods"
from = "receipts"
id = "{MBLNR}-{MJAHR}"
time = "{CPUDT} {CPUTM}"
relations = [{ type = "Item", id = "{EBELN}-{EBELP}" }]

[[event]]
type = "Record Invoice"
from = "invoices"
id = "{BELNR}-{GJAHR}"
time = "{CPUDT} {CPUTM}"
attributes = { amount = { column = "RMWWR", type = "float" } }
relations = [{ type = "Item", id = "{EBELN}-{EBELP}" }, { type = "Vendor", id = "{LIFNR}" }]
"""
RELATIONS = """
SELECT 'Change ' || FNAME || ':' || CHANGENR, UDATE || UTIME, 'Order:' || OBJECTID
    FROM cdhdr JOIN cdpos USING (CHANGENR)
UNION SELECT 'Change ' || FNAME || ':' || CHANGENR, UDATE || UTIME, 'User:' || USERNAME
    FROM cdhdr JOIN cdpos USING (CHANGENR) WHERE USERNAME != ''
UNION SELECT printf('Receive Goods:%s-%s', MBLNR, MJAHR), CPUDT || CPUTM,
    'Item:' || EBELN || '-' || EBELP
    FROM mkpf JOIN mseg USING (MBLNR, MJAHR)
UNION SELECT printf('Record Invoice:%s-%s', BELNR, GJAHR), CPUDT || CPUTM,
    'Item:' || EBELN || '-' || EBELP
    FROM rbkp JOIN rseg USING (BELNR, GJAHR)
UNION SELECT printf('Record Invoice:%s-%s', BELNR, GJAHR), CPUDT || CPUTM,
    'Vendor:' || LIFNR FROM rbkp
"""


@pytest.fixture
def tables(shared):
    return shared / "tables"


def test_northwind(tables):
    log, problems = built(tables / "northwind.toml")
    assert ocel.check(log.values()) == ocel.Summary(1639, 1005, 4624, 830)
    assert [problem.count for problem in problems] == [21]


@pytest.mark.parametrize(
    ("name", "counts"), [("running-example.xes", (42, 6)), ("04_reviewing.xes.gz", (3730, 100))]
)
def test_xes(tables, name, counts):
    records = built(tables / name)[0].values()
    assert (len(events(records)), len(objects(records))) == counts


def test_xes_without_names_and_times(tables):
    assert "--activity" in refused(tables / "xes_20.xes").message


def test_cells_with_several_ids(tables):
    flags = "--activity Activity --time Timestamp --id EventID --object Item --split ,"
    found = events(load(run("build", tables / "soup-order-process.csv", *flags.split()).stdout)[0])
    assert (len(found), len(found[5].relationships)) == (21, 3)


def test_purchasing_agrees_with_plain_sql(tables, monkeypatch):
    monkeypatch.chdir(tables / "purchasing")
    log, problems = built(tomllib.loads(PURCHASING))
    with closing(sqlite3.connect(":memory:")) as db:
        for path in (tables / "purchasing").iterdir():
            names, *rows = csv.reader(path.read_text().splitlines())
            db.execute(f"CREATE TABLE {path.stem} ({', '.join(names)})")
            db.executemany(f"INSERT INTO {path.stem} VALUES ({','.join('?' * len(names))})", rows)
        expected = set(db.execute(RELATIONS))
        ((amount,),) = db.execute("SELECT sum(RMWWR) FROM rbkp")
    found = events(log.values())
    assert {
        (e.id, f"{e.time:%Y%m%d%H%M%S}", id) for e in found for id, _ in e.relationships
    } == expected
    assert sum(event.attributes.get("amount", 0) for event in found) == pytest.approx(amount)
    assert (len(found), problems) == (len({row[0] for row in expected}), [])
