"""What a command has done, in words and as a report."""

import json
from dataclasses import asdict, dataclass, field

from ocelstream.api import files
from ocelstream.cli.messages import (
    describe_block,
    describe_changes,
    describe_counts,
    describe_cursor,
)
from ocelstream.model.problems import printable
from ocelstream.model.summary import BlockCount, Changes, CursorCount, Summary


@dataclass
class Outcome:
    summary: Summary = field(default_factory=Summary)
    written: str | None = None  # in words, if it is not a log
    rows: int | None = None  # of a query, which counts no records
    blocks: list[BlockCount] = field(default_factory=list)
    cursors: list[CursorCount] = field(default_factory=list)
    changes: dict[str, Changes] = field(default_factory=dict)  # by table
    outputs: dict[str, object] = field(default_factory=dict)  # if there are several

    def add_output(self, name: str, summary: Summary) -> None:
        self.outputs[name] = asdict(summary)
        self.summary.add(summary)

    def lines(self, target: str | None, *, append: bool) -> list[str]:
        lines = [
            *map(describe_cursor, self.cursors),
            *map(describe_block, self.blocks),
            *describe_changes(self.changes),
        ]
        if target is not None:
            name = printable(files.name_of(target))
            name = "standard output" if target == "-" else name
            verb = "added" if append else "wrote"
            lines.append(f"{verb} {self.written or describe_counts(self.summary)} to {name}")
        return lines

    def as_report(self) -> bytes:
        blocks, cursors = [*map(asdict, self.blocks)], [*map(asdict, self.cursors)]
        changes = {table: asdict(of_table) for table, of_table in self.changes.items()}
        details = {"blocks": blocks, "cursors": cursors, "files": self.outputs, "changes": changes}
        report = asdict(self.summary) | {key: value for key, value in details.items() if value}
        if self.rows is not None:
            report = {"rows": self.rows, "counts": self.summary.counts}
        return json.dumps(report, indent=2).encode() + b"\n"
