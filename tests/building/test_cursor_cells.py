"""Whatever a cursor's cells look like, a row that is added later reaches the log."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

import ocelstream as ocel
from tests.building.stores import DATABASES, in_stores, nightly

BERLIN = {"timezone": "Europe/Berlin"}


def nights(store, sql_type, before, after, top=None, block=None, **keys):
    """The warnings of a second night, which must add a row for each cursor of `after`."""
    mapping = nightly(store.table("t", cursor="c", **keys), top, **block or {})
    for cursors in (before, before + after):
        rows = [(n, "2025-01-01", cursor) for n, cursor in enumerate(cursors)]
        store.save("t", f"id integer, at varchar(20), c {sql_type}", rows, indexed=["c"])
        codes = store.night(mapping)
    assert store.ids() == sorted(f"E:{n}" for n in range(len(before + after)))
    return codes


@in_stores()
@pytest.mark.parametrize("top", [None, {"time_format": "%Y%m%d"}])
@pytest.mark.parametrize("typo", [20520302, 20251301, 99991231, 202503021])
def test_a_typo_among_days_is_not_the_place(store, typo, top):
    nights(store, "integer", [20250301, typo, 20250302], [20250303], top)
    assert store.place() in (Decimal(20250303), datetime(2025, 3, 3, tzinfo=UTC))


@in_stores()
def test_numbers_that_only_look_like_days_go_on(store):
    nights(store, "integer", [*range(20520301, 20520320)], [20520320])
    nights(store, "integer", [*range(20520301, 20520321)], [20520400])
    assert store.place() == 20520400


@in_stores()
@pytest.mark.parametrize("where", ["top", "block"])
def test_a_cursor_has_the_time_format_of_its_mapping_or_block(store, where):
    formats = {where: {"time_format": "%d%m%Y"}}
    assert nights(store, "varchar(9)", ["30012025", "31012025"], ["01022025"], **formats) == []
    assert store.place() == datetime(2025, 2, 1, tzinfo=UTC)


def test_a_cursor_has_the_time_format_of_its_attribute(store):
    block = {"attributes": {"c": {"type": "time", "time_format": "%d/%m/%Y"}}}
    top = {"time_format": "%m/%d/%Y"}
    nights(store, "text", ["12/01/2025"], ["01/02/2025"], top, block)
    assert store.place() == datetime(2025, 2, 1, tzinfo=UTC)


def test_days_that_do_not_sort_like_numbers_refuse_a_number_as_lookback(store):
    with pytest.raises(ocel.OcelError, match='must be a time such as "2d"'):
        nights(store, "text", ["31012025"], [], {"time_format": "%d%m%Y"}, lookback=1)


@in_stores(*DATABASES)
def test_a_binary_row_version_is_an_unsigned_number(store):
    versions = [number.to_bytes(8, "big") for number in (0x07E5, 0x0800, 2**63 + 1)]
    sql_type = "bytea" if store.kind == "postgresql" else "binary(8)"
    assert nights(store, sql_type, versions[:1], versions[1:2]) == []
    assert nights(store, sql_type, versions[:2], versions[2:]) == []
    assert store.place() == 2**63 + 1


@pytest.mark.parametrize("prefix", ["0x", "0X", "\\x"])
def test_a_hexadecimal_row_version_is_a_number(store, prefix):
    assert nights(store, "text", [prefix + "07e5"], [prefix + "07F0"]) == []
    assert store.place() == 0x07F0


def test_hexadecimal_digits_without_a_prefix_are_refused_by_name(store):
    with pytest.raises(ocel.OcelError, match=r"'07e5' in 'c'.*start with 0x"):
        nights(store, "text", ["07e5"], ["07f0"])


@in_stores()
@pytest.mark.parametrize(
    ("place", "later"),
    [
        ("2025-03-30 02:30:00", "2025-03-30 03:10:00"),
        ("2025-10-26 02:50:00", "2025-10-26 02:10:00"),
        ("2025-03-01 12:00:30", "2025-03-01 12:00:00"),
        ("1969-07-20 20:17:00", "1969-07-21 02:56:00"),
    ],
)
def test_a_time_that_does_not_order_well_is_read(store, place, later):
    sql_type = "datetime" if store.kind == "mariadb" else "timestamp"
    assert nights(store, sql_type, [place], [later], BERLIN) == []


@in_stores("csv", "sqlite")
def test_a_day_without_its_clock_lasts_to_its_end(store):
    assert nights(store, "text", ["2025-03-01 18:00:00"], ["2025-03-01"]) == []


@in_stores()
@pytest.mark.parametrize("blank", ["0000-00-00", "0000-00-00 00:00:00", "00000000", "0", " "])
def test_a_cursor_of_zeros_is_blank(store, blank):
    assert nights(store, "varchar(20)", [blank, "2025-03-01"], [blank]) == []


@pytest.mark.parametrize(
    ("before", "after", "keys"),
    [
        ("999,5", "1.000", {"decimal": ","}),
        ("1,25", "1,5", {"decimal": ","}),
        ("4.89E+15", "4886000000000000", {}),
        ("4891000000000000", "4.89E+15", {}),
        ("1" * 30 + "5", "1" * 30 + "4", {"lookback": 1}),
        ("7", "n/a", {"nulls": ["n/a"]}),
    ],
)
def test_a_number_is_read_as_its_table_spells_it(store, before, after, keys):
    assert nights(store, "text", [before], [after], **keys) == []


@in_stores()
@pytest.mark.parametrize("cell", ["2025-02-30", "1999", "?", "2025-01-01 25:00"])
def test_a_cell_that_is_no_time_is_read_with_a_warning(store, cell):
    assert nights(store, "varchar(20)", ["2025-03-01"], [cell]) == ["bad-cursor"]
    assert store.place() == datetime(2025, 3, 1, tzinfo=UTC)
