"""The file where unusable records are set aside: one JSON object a line."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

from ocelstream.model.problems import Problem
from ocelstream.storage.output import Output
from ocelstream.storage.source import PathOrFile


class Rejects:
    def __init__(self, output: Output) -> None:
        self.name = output.name
        self._output = output

    def add(self, problem: Problem, original: str) -> None:
        entry = {
            "code": problem.code,
            "message": problem.message,
            "record_id": problem.record_id,
            "file": problem.file,
            "position": problem.position,
            "record": original,
        }
        line = json.dumps(entry, ensure_ascii=False) + "\n"
        self._output.write(line.encode(errors="backslashreplace"))


@contextmanager
def open_rejects(target: PathOrFile | None) -> Iterator[Rejects | None]:
    """Like any output, the file appears only if the work succeeds."""
    if target is None:
        yield None
        return
    output = Output(target, overwrite=True)
    try:
        yield Rejects(output)
        output.commit()
    finally:
        output.discard()
