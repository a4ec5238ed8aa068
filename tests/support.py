"""Small logs as text, and ways to run the library and the command on them."""

import io
import json
import subprocess
import sys
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib import import_module
from pathlib import Path

import apsw
import pytest

import ocelstream as ocel
from ocelstream.model import packing, sizes, twins
from ocelstream.storage.remote.urls import is_url

ROOT = Path(__file__).resolve().parent.parent
FIXTURES = ROOT / "fixtures"
FORMATS = ("json", "xml", "sqlite", "jsonl")
COMMAND = (sys.executable, "-m", "ocelstream")
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
NOON = datetime(2025, 3, 3, 12, tzinfo=UTC)
NOON_TEXT = "2025-03-03T12:00:00Z"


def bikes():
    return list(ocel.read(FIXTURES / "bikes.json"))


def events(records):
    return [record for record in records if isinstance(record, ocel.Event)]


def objects(records):
    return [record for record in records if isinstance(record, ocel.Object)]


def ids(records):
    return [record.id for record in records if isinstance(record, ocel.Object | ocel.Event)]


def many(count, prefix="e"):
    """A valid log with `count` events."""
    yield ocel.ObjectType("Parcel", {"weight": "float"})
    yield ocel.EventType("Scan", {"gate": "string"})
    for n in range(count // 2):
        yield ocel.Object(f"p{n}", "Parcel", [("weight", EPOCH, n / 4)], [(f"p{n // 2}", "with")])
    for n in range(count):
        time = NOON + timedelta(seconds=n * 7 % count)
        yield ocel.Event(
            f"{prefix}{n}", "Scan", time, {"gate": f"G{n % 9}"}, [(f"p{n // 2}", "parcel")]
        )


def flawed(count):
    """Like `many`, with some ids repeated, and so with some objects missing."""
    for record in many(count):
        if isinstance(record, ocel.Object | ocel.Event) and record.id.endswith("77"):
            record.id = record.id[:-2] + "5"
        yield record


def dump(records, format, **options):
    buffer = io.BytesIO()
    ocel.write(records, buffer, format=format, **options)
    return buffer.getvalue()


_CHOSEN_AT_IMPORT = {
    "pack": (packing.pack, packing.python_pack),
    "unpack": (packing.unpack, packing.python_unpack),
    "size_of": (sizes.size_of, sizes.python_size_of),
}


@cache
def _import_all_with_a_twin():
    """A module imports its twin only if that is in use at the time."""
    for path in (ROOT / "ocelstream").rglob("*.py"):
        if "\nif twins.compiled:" in path.read_text():
            import_module(".".join(path.with_suffix("").relative_to(ROOT).parts))


@contextmanager
def python_twins():
    """Inside, the Python loops run in place of the compiled ones."""
    _import_all_with_a_twin()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(twins, "compiled", False)
        for module in [m for name, m in sys.modules.items() if name.startswith("ocelstream.")]:
            for name, (in_use, in_python) in _CHOSEN_AT_IMPORT.items():
                if vars(module).get(name) is in_use and not module.__name__.rpartition(".")[
                    2
                ].startswith("_"):
                    patch.setattr(module, name, in_python)
        yield


def ignore(problem):
    """For `on_problem`."""


def written(records, format):
    """The bytes of some records, and the problems met."""
    problems = []
    return dump(records, format, on_problem=problems.append), problems


def load(data, **options):
    """The records in some bytes, text, file or URL, and the problems met."""
    problems = []
    data = data.encode() if isinstance(data, str) and not is_url(data) else data
    source = io.BytesIO(data) if isinstance(data, bytes) else data
    return list(ocel.read(source, on_problem=problems.append, **options)), problems


def codes(problems):
    return [problem.code for problem in problems if problem.code != "missing-keys"]


def refusal(data, **options):
    with pytest.raises(ocel.OcelError) as raised:
        load(data, **options)
    return raised.value.problem


def json_log(*, value_type="string", events=(), objects=(), **sections):
    """A log whose types `E` and `O` each have the attribute `a`."""
    attributes = [{"name": "a", "type": value_type}]
    return json.dumps(
        {
            "objectTypes": [{"name": "O", "attributes": attributes}],
            "eventTypes": [{"name": "E", "attributes": attributes}],
            "objects": list(objects),
            "events": list(events),
            **sections,
        }
    )


def json_event(id="e1", **fields):
    return {"id": id, "type": "E", "time": NOON_TEXT, **fields}


def json_with_value(text, value_type="string"):
    """The value is given as JSON text."""
    event = json_event(attributes=[{"name": "a", "value": "@"}])
    return json_log(value_type=value_type, events=[event]).replace('"@"', text)


def xml_log(*, value_type="string", events="", objects="", before=""):
    attributes = f'<attributes><attribute name="a" type="{value_type}"/></attributes>'
    return (
        f'<log>{before}<object-types><object-type name="O">{attributes}</object-type>'
        f'</object-types><event-types><event-type name="E">{attributes}</event-type></event-types>'
        f"<objects>{objects}</objects><events>{events}</events></log>"
    )


def xml_event(content="", id="e1"):
    return f'<event id="{id}" type="E" time="{NOON_TEXT}">{content}</event>'


def xml_with_value(text, value_type="string"):
    content = f'<attributes><attribute name="a">{text}</attribute></attributes>'
    return xml_log(value_type=value_type, events=xml_event(content))


def sqlite_log(statements="", value_type="TEXT"):
    """A database without keys, with the types `E` and `O`, after some more statements."""
    with closing(apsw.Connection(":memory:")) as db:
        db.execute(f"""
            CREATE TABLE event (ocel_id TEXT, ocel_type TEXT);
            CREATE TABLE object (ocel_id TEXT, ocel_type TEXT);
            CREATE TABLE event_map_type (ocel_type TEXT, ocel_type_map TEXT);
            CREATE TABLE object_map_type (ocel_type TEXT, ocel_type_map TEXT);
            CREATE TABLE event_object (ocel_event_id TEXT, ocel_object_id TEXT, ocel_qualifier);
            CREATE TABLE object_object (ocel_source_id TEXT, ocel_target_id TEXT, ocel_qualifier);
            CREATE TABLE event_E (ocel_id TEXT, ocel_time TEXT, a {value_type});
            CREATE TABLE object_O (ocel_id TEXT, ocel_time, ocel_changed_field, a {value_type});
            INSERT INTO event_map_type VALUES ('E', 'E');
            INSERT INTO object_map_type VALUES ('O', 'O');
            {statements}""")
        return db.serialize("main")


def sqlite_event(id="e1", value="NULL", time=NOON_TEXT):
    return (
        f"INSERT INTO event VALUES ('{id}', 'E');"
        f"INSERT INTO event_E VALUES ('{id}', '{time}', {value});"
    )


def query(path, sql):
    with closing(apsw.Connection(str(path))) as db:
        return db.execute(sql).fetchall()


class Pipe(io.RawIOBase):
    """Cannot seek, and gives its bytes a few at a time."""

    def __init__(self, data=b"", step=7):
        self.data, self.step = io.BytesIO(data), step

    def readable(self):
        return True

    def writable(self):
        return True

    def readinto(self, buffer):
        return self.data.readinto(memoryview(buffer)[: self.step])

    def write(self, data):
        return self.data.write(data)


def run(*arguments, input=None, **options):
    """Run the real command. `stdout` is bytes and `stderr` text."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        input=input or b"",
        capture_output=True,
        timeout=120,
        **options,
    )
    done.stderr = done.stderr.decode()
    assert "Traceback" not in done.stderr
    assert "a bug in ocelstream" not in done.stderr
    return done
