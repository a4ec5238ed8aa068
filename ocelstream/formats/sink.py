"""What every writer is given, and what it must be able to do."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, Self

from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations
from ocelstream.model.keywords import WriterKeywords, keywords_for
from ocelstream.model.problems import Reporter, error
from ocelstream.model.records import EventType, Kind, ObjectType
from ocelstream.model.settings import Settings
from ocelstream.model.uniting.conflicts import check_policy
from ocelstream.spill.workspace import Parts
from ocelstream.storage.input.source import PathOrFile
from ocelstream.storage.output.file import Output
from ocelstream.storage.output.folder import FolderOutput

if TYPE_CHECKING:
    from ocelstream.formats.sqlite.append.places import Moves

JOINED = "joined"  # the name, in the workspace, of an output that is one file


@dataclass(frozen=True)
class WriteOptions:
    """A sink is given these with `format` filled in, and a reporter for what it cannot hold."""

    format: str | None = None
    keywords: WriterKeywords = field(default_factory=lambda: keywords_for(WriterKeywords, {}))
    _: KW_ONLY
    settings: Settings = field(default_factory=Settings)
    source_name: str | None = None  # for a conflict to name
    rejects: PathOrFile | None = None
    moves: "Moves | None" = None  # of a night's cursors

    def __post_init__(self) -> None:
        on_conflict, append = self.keywords["on_conflict"], self.keywords["append"]
        check_policy(on_conflict, has_rejects=self.rejects is not None)
        if on_conflict != "error" and not append:
            message = "--on-conflict (on_conflict=) is for a log that is there already; "
            raise error("usage", message + "add --append, or unite logs with `merge`")
        if self.keywords["validate"] and not append:
            message = "--validate (validate=) checks a batch against the log that it joins; "
            raise error("usage", message + "add --append, or check a whole log with `validate`")


class PartEncoder(Protocol):
    """Picklable. It does a sink's work for a run of records, into a file for `write_part`."""

    def encode(
        self, kind: Kind, batches: Iterable[Records], path: str, reporter: Reporter
    ) -> None: ...


@dataclass(frozen=True)
class Joining:
    parts: Parts
    types: Declarations
    output: Output | FolderOutput
    run: "Callable[[Iterable[partial[Any]]], Iterator[Any]]"  # calls on workers; gives the results
    keep_parts: bool


class PartJoiner(PartEncoder, Protocol):
    """For a cluster, where workers make the output from the parts, in place of the sink."""

    def spread_over(self, threads: int) -> Self:
        """The encoder to use if that many tasks can run at once."""

    def require_packages(self) -> None:
        """Fail early on a worker that lacks one."""

    def join(self, joining: Joining) -> None:
        """Commits the output."""


class PartSink(Protocol):
    def write_part(self, kind: Kind, path: str) -> None: ...


class Sink(Protocol):
    """Takes types and records in any order. They have the shape that `conforming.py` describes."""

    declarations: Declarations
    needs_declarations: bool  # whether it can only hold what has been declared to it

    def declare(self, declared: ObjectType | EventType) -> None: ...

    def write(self, kind: Kind, batch: Records) -> None: ...

    def part_encoder(self) -> PartEncoder | None:
        """None if the sink cannot take parts, or cannot any more. Otherwise it is a `PartSink`."""

    def finish(self) -> None:
        """Complete the content. Committing the output is up to the caller."""

    def close(self) -> None:
        """Release everything, finished or not."""
