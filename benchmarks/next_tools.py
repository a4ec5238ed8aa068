"""Does each tool read what docs/tools.md says to give it? python -m benchmarks.next_tools [LOG...]

It compares the numbers of events and objects of each type, the relations from events, and the time
of every event, to the second. Some of the tools drop what has no relation, so each log is repaired
and pruned.
"""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import ocelstream as ocel
from benchmarks import harness
from benchmarks.harness import fresh, measure, ours


class Tool(NamedTuple):
    package: str
    command: str  # of ours, with the name of its output
    program: str  # reads `path`, and sets `events` (id, type, time), `types` (of objects) and `e2o`


_OCPA = """from ocpa.objects.log.importer.ocel import factory
log = factory.apply(path)
with open(path, "rb") as file:
    ids = list(json.load(file)["ocel:events"])  # ocpa numbers them, in the order of the file
events = [(ids[n], e.act, e.time) for n, e in log.obj.raw.events.items()]
assert list(log.log.log["event_activity"]) == [event[1] for event in events]
types = [record.type for record in log.obj.raw.objects.values()]
e2o = sum(len(event.omap) for event in log.obj.raw.events.values())"""
_TOTEM = """import totem_lib
log = totem_lib.import_ocel(path)
events = log.events.select("_eventId", "_activity", "_timestampUnix").rows()
types = log.objects["_objType"].to_list()
e2o = sum(len(set(own)) for own in log.events["_objects"])"""
_OCELESCOPE = """from ocelescope import OCEL
log = OCEL.read(path)
events = log.events.df[["ocel:eid", "ocel:activity", "ocel:timestamp"]].itertuples(index=False)
types = log.objects.df["ocel:type"]
e2o = len(log.e2o.df[["ocel:eid", "ocel:oid"]].drop_duplicates())"""
_OCELDB = """from oceldb.io import convert_ocel
log = convert_ocel(path, path + ".oceldb", validate=True, overwrite=True)
events = log.events().select("ocel_id", "ocel_type", "ocel_time").collect().rows()
types = log.objects().collect()["ocel_type"].to_list()
e2o = len(log.e2o().select("ocel_event_id", "ocel_object_id").unique().collect())"""
_AROUND = """import calendar, collections, json, sys
path, answer = sys.argv[1:]
{}
def seconds(time):
    if isinstance(time, int):
        return time
    return calendar.timegm(time.utctimetuple())
found = {{id: [type_name, seconds(time)] for id, type_name, time in events}}
with open(answer, "w") as file:
    json.dump(dict(events=found, objects=collections.Counter(types), e2o=int(e2o)), file)"""

TOOLS = [
    Tool("ocpa", "convert given.jsonocel --to ocel1", _OCPA),
    Tool("totem-tool", "project given.json --to-timezone UTC", _TOTEM),
    Tool("ocelescope", "convert given.sqlite", _OCELESCOPE),
    Tool("oceldb", "convert given.json", _OCELDB),
]


def content_of(log: Path) -> dict[str, Any]:
    found: dict[str, Any] = {"events": {}, "objects": Counter(), "e2o": 0}
    for record in ocel.read(log):
        if isinstance(record, ocel.Event):
            found["events"][record.id] = [record.type, int(record.time.timestamp() // 1)]
            found["e2o"] += len({target for target, _ in record.relationships})
        elif isinstance(record, ocel.Object):
            found["objects"][record.type] += 1
    return found


def as_read_by(tool: Tool, log: Path) -> dict[str, Any]:
    command, name, *options = tool.command.split()
    measure(ours(command, log, given := fresh(name), *options))
    python, answer = harness.python_with(tool.package), fresh("answer.json")
    program = _AROUND.format(tool.program)
    done = subprocess.run([python, "-c", program, given, answer], capture_output=True, text=True)
    if done.returncode:
        print(f"{tool.package} failed:", done.stderr[-1000:], file=sys.stderr)
        return {}
    return json.loads(answer.read_text())


def main(*logs: str) -> int:
    bikes, targets = Path(__file__).parent.parent / "fixtures" / "bikes.json", {}
    harness.heading(["log", "tool", "given", "events and times", "objects", "relations"])
    for log in map(Path, logs or (bikes, harness.generated_json(2000))):
        measure(ours("repair", log, valid := fresh("valid.json")))
        measure(ours("filter", valid, pruned := fresh("pruned.json"), "--prune"))
        expected = content_of(pruned)
        for tool in TOOLS:
            found = as_read_by(tool, pruned)
            agree = [found.get(key) == value for key, value in expected.items()]
            cells = ("right" if is_right else "WRONG" for is_right in agree)
            harness.row(log.name, tool.package, f"`{tool.command}`", *cells)
            targets[f"{tool.package} reads {log.name} after `{tool.command}`"] = all(agree)
    return harness.verdict(targets)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
