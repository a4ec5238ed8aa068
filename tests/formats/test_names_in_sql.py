"""No name in a log can be mistaken for one that our own SQL uses."""

import re

import pytest

import ocelstream as ocel
from tests.support import (
    EPOCH,
    NOON,
    ROOT,
    codes,
    events,
    load,
    objects,
    sqlite_event,
    sqlite_log,
)

pytestmark = pytest.mark.usefixtures("no_helpers")


def our_words():
    """Every word of the modules that write SQL, in groups that fit into a table."""
    sources = (ROOT / "ocelstream" / "formats" / "sqlite").rglob("*.py")
    text = " ".join(path.read_text() for path in sources).lower()
    words = sorted({*re.findall(r"[a-z_]\w*", text), "c0", "c1", "t1"})
    return [words[start : start + 800] for start in range(0, len(words), 800)]


def night(names, number, value):
    """Its event looks like that of any other night."""
    values = dict.fromkeys(names, value)
    return [
        ocel.Object("o", "O", [(name, EPOCH, 1) for name in names]),
        ocel.Event(f"E:{number:020x}", "E", NOON, values, [("o", "of")]),
    ]


@pytest.mark.parametrize("names", our_words(), ids=lambda names: names[0])
def test_attributes_may_have_our_names(tmp_path, names):
    log, problems = tmp_path / "log.sqlite", []
    for number in (1, 2):
        with ocel.Writer(log, append=True, on_problem=problems.append) as writer:
            for record in night(names, number, number):
                writer.write(record)
    assert codes(problems) == ["similar-event"]
    records, problems = load(log)
    assert [event.attributes for event in events(records)] == [
        dict.fromkeys(names, number) for number in (1, 2)
    ]
    assert (len(objects(records)[0].attributes), problems) == (len(names), [])


def test_a_column_widens_beside_one_with_our_name_for_the_old_column(tmp_path):
    log = tmp_path / "log.sqlite"
    for id, value in enumerate([1, 1.5]):
        with ocel.Writer(log, append=True) as writer:
            writer.write(ocel.Event(f"e{id}", "E", NOON, {"v": value, "ocelstream_old": value}))
    assert [[*event.attributes.values()] for event in events(load(log)[0])] == [[1, 1], [1.5, 1.5]]


def test_a_lost_map_is_made_up_for_beside_a_column_called_id():
    changes = "DROP TABLE event_map_type; ALTER TABLE event ADD COLUMN id;"
    changes += "ALTER TABLE event_E RENAME TO event_other"
    assert [event.id for event in events(load(sqlite_log(sqlite_event() + changes))[0])] == ["e1"]
