"""Reads a bundle one table at a time, into an assembly on disk."""

import errno
import posixpath
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from ocelstream.formats.assembly import Assembly, open_assembly
from ocelstream.formats.bundle import METADATA
from ocelstream.formats.bundle.archive import ArchiveReader, open_archive
from ocelstream.formats.bundle.loading import TableLoader
from ocelstream.formats.bundle.metadata import PARTS_KEY, Contents, ListedTable, read_metadata
from ocelstream.formats.bundle.storages import Storage, storage_named
from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.sniffing import describe, not_a_log
from ocelstream.model.problems import OcelError, error, printable, show
from ocelstream.storage.folders import Folder
from ocelstream.storage.source import ZIP_MAGIC, Source

_CLUTTER = (".DS_Store", "Thumbs.db")  # which file managers leave behind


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
        _load(tree, assembly)
        yield from assembly.sections()


def read_contents(tree: Folder | ArchiveReader, reading: Reading) -> tuple[Contents, list[str]]:
    """The tables, one for each file of a table that is a folder of parts; and the other files."""
    with _within(METADATA), tree.open(METADATA) as file:
        contents = read_metadata(file, reading)
    others = {name for name in tree.files() if not _is_clutter(name)} - {METADATA}
    parts = defaultdict(list)
    for name in sorted(others):
        if name.endswith(f".{contents.storage}"):
            parts[posixpath.dirname(name)].append(name)
    tables = [
        replace(table, path=path)
        for table in contents.tables
        for path in parts.get(table.path, [table.path])
    ]
    return replace(contents, tables=tables), sorted(others - {table.path for table in tables})


def _load(tree: Folder | ArchiveReader, assembly: Assembly) -> None:
    reading = assembly.reading
    contents, others = read_contents(tree, reading)
    _check_no_part_is_missing(contents)
    storage = storage_named(contents.storage)
    for name in others:
        message = f"skipped the file {show(name)}, which {METADATA} does not list"
        reading.reporter.warn("unknown-section", message, subject=name)
    assembly.events_by_time = all(table.role != "event_index" for table in contents.tables)
    for table in contents.tables:
        with _within(table.path):
            _load_table(tree, storage, table, assembly)


def _check_no_part_is_missing(contents: Contents) -> None:
    found = Counter(posixpath.dirname(table.path) for table in contents.tables)
    for path, count in contents.part_counts.items():
        if found[path] < count:
            message = f"the table has {found[path]:,} of its {count:,} files; fetch it again, or "
            message += f"if that is on purpose, mend {PARTS_KEY} in {METADATA}"
            raise error("cut-off", message, position=printable(path))


def _load_table(
    tree: Folder | ArchiveReader, storage: Storage, table: ListedTable, assembly: Assembly
) -> None:
    with ExitStack() as stack:
        try:
            file = stack.enter_context(tree.open(table.path))
        except (FileNotFoundError, NotADirectoryError):
            message = f"{METADATA} lists this table, but the bundle lacks it; fetch it again"
            raise error("cut-off", message) from None
        loader = None
        for part in storage.read(file, table.path, assembly.reading):
            loader = loader or TableLoader(assembly, table, part.columns)
            loader.load(part)


def _is_clutter(name: str) -> bool:
    return posixpath.basename(name) in _CLUTTER or "__MACOSX/" in name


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
