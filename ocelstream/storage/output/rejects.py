"""The file where unusable records are set aside: one JSON object a line."""

import json
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ocelstream.model.problems import Problem, Reporter
from ocelstream.model.uniting.conflicts import Conflicts, OnConflict
from ocelstream.storage.input.source import PathOrFile, name_of
from ocelstream.storage.output.file import Output
from ocelstream.storage.remote.urls import as_path, is_url
from ocelstream.storage.system import identity_of


class Rejects:
    def __init__(self, output: Output) -> None:
        self.name = output.name
        self.output = output
        self.users = self.count = 0
        self.has_succeeded = False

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
        with _LOCK:
            self.count += 1
            self.output.write(line.encode(errors="backslashreplace"))


_LOCK = threading.RLock()
_OPEN: dict[object, Rejects] = {}


@contextmanager
def open_rejects(target: PathOrFile | None) -> Iterator[Rejects | None]:
    """Like any output, the file appears only if the work succeeds.

    Readers, stages and writers that name one file share it, or the last would replace the others'.
    """
    if target is None:
        yield None
        return
    target = as_path(target)
    is_path = isinstance(target, str | os.PathLike) and not is_url(target)
    key = identity_of(name_of(target)) if is_path else target if is_url(target) else id(target)
    with _LOCK:
        rejects = _OPEN.get(key) or _OPEN.setdefault(key, Rejects(Output(target, overwrite=True)))
        rejects.users += 1
    try:
        yield rejects
        rejects.has_succeeded = True
    finally:
        with _LOCK:
            rejects.users -= 1
            if not rejects.users:
                del _OPEN[key]
                with rejects.output:
                    if rejects.has_succeeded:
                        rejects.output.commit()


def conflicts_for(policy: OnConflict, reporter: Reporter, rejects: Rejects | None) -> Conflicts:
    """The user has chosen what happens, so a settled conflict passes even in strict mode."""

    def tell(problem: Problem, later: str | None) -> None:
        if rejects is not None and later is not None:
            rejects.add(problem, later)
        reporter.report(problem)

    return Conflicts(policy, tell)
