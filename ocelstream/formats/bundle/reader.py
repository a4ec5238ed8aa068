"""Reads a bundle one table at a time, into an assembly on disk."""

import errno
import posixpath
import re
from collections import Counter
from collections.abc import Container, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

from ocelstream.formats.bundle import METADATA
from ocelstream.formats.bundle.archive import ArchiveReader, open_archive
from ocelstream.formats.bundle.layout import SHAPES
from ocelstream.formats.bundle.loading import TableLoader
from ocelstream.formats.bundle.metadata import PARTS_KEY, Contents, ListedTable, read_metadata
from ocelstream.formats.bundle.ordered_join import WaitingTables
from ocelstream.formats.bundle.storages import Slice, Storage, storage_named
from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.tabular.assembly import Assembly, open_assembly
from ocelstream.model.problems import OcelError, error, printable, show
from ocelstream.spill.queues import open_queues
from ocelstream.storage.folders import Folder, is_clutter, partition_values
from ocelstream.storage.input.other_files import describe, not_a_log
from ocelstream.storage.input.source import ZIP_MAGIC, Source


def sections(source: Source, reading: Reading) -> Generator[Section]:
    with ExitStack() as stack:
        tree: Folder | ArchiveReader
        if source.folder is not None:
            tree = source.folder
            if not tree.has(METADATA):
                message = f"Is a directory, and no bundle: it has no {METADATA}"
                raise IsADirectoryError(errno.EISDIR, message, source.name)
        elif (head := source.peek(lambda head: len(head) >= 64)).startswith(ZIP_MAGIC):
            tree = stack.enter_context(open_archive(source.as_file()))
        else:
            raise not_a_log(describe(head))
        assembly = stack.enter_context(open_assembly(reading))
        _load(tree, assembly, WaitingTables(stack.enter_context(open_queues()), assembly))
        yield from assembly.sections()


def read_contents(tree: Folder | ArchiveReader, reading: Reading) -> tuple[Contents, list[str]]:
    """The tables, one for each file of a table that is a folder of parts; and the other files."""
    with _within(METADATA), tree.open(METADATA) as file:
        contents = read_metadata(file, reading)
    others = {name for name in tree.files() if not is_clutter(name)} - {METADATA}
    folders: dict[str, list[str]] = {table.path: [] for table in contents.tables}
    for name in sorted(others, key=_in_natural_order):
        if (folder := _folder_of(name, folders)) is None:
            continue
        if _is_bookkeeping(name[len(folder) :]):
            others.remove(name)
        elif name.endswith(f".{contents.storage}"):
            folders[folder].append(name)
    tables = [
        replace(table, path=path, folder=table.path if folders[table.path] else None)
        for table in contents.tables
        for path in folders[table.path] or [table.path]
    ]
    return replace(contents, tables=tables), sorted(others - {table.path for table in tables})


def _folder_of(name: str, folders: Container[str]) -> str | None:
    while name := posixpath.dirname(name):
        if name in folders:
            return name
    return None


def _in_natural_order(name: str) -> list[tuple[str, int]]:
    """DuckDB writes data_2 before data_10."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d{0,18})", name)]


def _is_bookkeeping(inner_path: str) -> bool:
    """Spark's marks, checksums and unfinished tasks. A partition's name may start with _ too."""
    return any(step[:1] in (".", "_") and "=" not in step for step in inner_path.split("/"))


def _load(tree: Folder | ArchiveReader, assembly: Assembly, waiting: WaitingTables) -> None:
    reading = assembly.reading
    contents, others = read_contents(tree, reading)
    _check_no_part_is_missing(contents)
    storage = storage_named(contents.storage)
    for name in others:
        message = f"skipped the file {show(name)}, which {METADATA} does not list"
        reading.reporter.warn("unknown-section", message, subject=name)
    assembly.events_by_time = all(table.role != "event_index" for table in contents.tables)
    for table in contents.tables:
        with _within(table.path), closing(_slices_of(tree, storage, table, assembly)) as slices:
            for loader, part in slices:
                if assembly.events_by_time:
                    loader.load(part)
                else:
                    waiting.add(loader, part)
    if not assembly.events_by_time:
        waiting.hand_over()


def _check_no_part_is_missing(contents: Contents) -> None:
    found = Counter(table.folder for table in contents.tables)
    for path, count in contents.part_counts.items():
        if found[path] < count:
            message = f"the table has {found[path]:,} of its {count:,} files; fetch it again, or "
            message += f"if that is on purpose, mend {PARTS_KEY} in {METADATA}"
            raise error("cut-off", message, position=printable(path))


def _slices_of(
    tree: Folder | ArchiveReader, storage: Storage, table: ListedTable, assembly: Assembly
) -> Generator[tuple[TableLoader, Slice]]:
    with ExitStack() as stack:
        try:
            file = stack.enter_context(tree.open(table.path))
        except (FileNotFoundError, NotADirectoryError):
            message = f"{METADATA} lists this table, but the bundle lacks it; fetch it again"
            raise error("cut-off", message) from None
        loader = None
        for part in storage.read(file, table.path, assembly.reading):
            part = _with_partition(part, table, assembly, is_first=loader is None)
            loader = loader or TableLoader(assembly, table, part.names)
            yield loader, part


def _with_partition(
    part: Slice, table: ListedTable, assembly: Assembly, *, is_first: bool
) -> Slice:
    """A column that a table is partitioned by stands in its folders' names, as in year=2025."""
    shape, reading = SHAPES[table.role], assembly.reading
    declared = reading.declarations.of[shape.kind].get(str(table.type_name), {})
    for column, value in partition_values(table.path[len(table.folder or table.path) :]).items():
        if column in part.names:
            continue
        if column in shape.fixed or table.true_names.get(column, column) in declared:
            columns = [*part.columns, [value] * len(part.numbers)]
            part = part._replace(names=[*part.names, column], columns=columns)
        elif is_first:
            message = f"skipped the partition column {show(column)}, which {METADATA} does not list"
            reading.reporter.warn("unknown-field", message, None, table.path, column)
    return part


@contextmanager
def _within(path: str) -> Iterator[None]:
    """Say in an error which file of the bundle it is about."""
    try:
        yield
    except OcelError as failure:
        position = failure.problem.position or ""
        if position.startswith(path):
            raise
        position = ", ".join(filter(None, (printable(path), position)))
        raise OcelError(replace(failure.problem, position=position)) from None
