"""A table in one file, or in all files that match a pattern.

The reader of a format is a module here, with `open_rows(source, table) -> Rows`.
"""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import NamedTuple

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.tables.chunks import Chunk
from ocelstream.building.tables.nesting import ANYTHING, is_nested_type
from ocelstream.building.tables.options import TableOptions
from ocelstream.building.tables.table import CellStyle, Context, Table
from ocelstream.formats.bundle import METADATA
from ocelstream.formats.table import LOOK_AHEAD, split_compression
from ocelstream.model.problems import OcelError, error, naming_file, show
from ocelstream.storage.folders import folder_at, is_clutter, is_folder, partition_values
from ocelstream.storage.input.archives import names_in, open_member
from ocelstream.storage.input.other_files import describe, is_text, lookalike
from ocelstream.storage.input.source import ZIP_MAGIC, PathOrFile, Source, name_of, open_source
from ocelstream.storage.patterns import matching
from ocelstream.storage.remote.urls import is_url, is_web_url, split_chain
from ocelstream.storage.sqlite.in_helper import SQLITE_MAGIC

A_LOG = "an OCEL log already, which `convert` reads"

_HEAD_SIZE = 1024
_KEYS_OF_A_LOG = re.compile(
    rb'"(objectTypes|eventTypes|ocel:(events|objects|global-log))"\s*:'
    rb'|^\s*\{\s*"(events|objects)"\s*:\s*\[\s*(\]\s*,\s*"(events|objects)"|\{\s*"(id|type|attributes)")'
)
_BOOKKEEPING = re.compile(r"(^|/)[._]")  # as Spark names what is no part of the table
_WILDCARD = re.compile(r"[*?[]")


class FileRows(NamedTuple):
    columns: list[str] | None  # None if only the rows tell them
    chunks: Iterator[Chunk]
    style: CellStyle = CellStyle()
    styles: Mapping[str, CellStyle] = {}  # of the columns that have one of their own
    hint: str = ""  # see `Table`


class TableFile(NamedTuple):
    file: PathOrFile
    partition: Mapping[str, str | None] = {}  # the columns that its folders stand for


class FileTable(Table):
    def __init__(
        self,
        name: str,
        context: Context,
        options: TableOptions,
        files: list[TableFile],
        encoding: str | None,
    ) -> None:
        super().__init__(name, context)
        self.options = options
        self._files = files
        self._encoding = encoding
        self._names: dict[str, str] = {}  # as the first file spells them, by their lower case
        # The first stays open, since a pipe cannot be opened again.
        self._first_stack = context.stack.enter_context(ExitStack())
        with self._about(files[0].file):
            self._first = self._open_rows(files[0], self._first_stack)
        self.hint = self._first.hint
        self.is_quick = self._first.columns is not None
        self._style, self._styles = self._first.style, dict(self._first.styles)
        self.has_only_text = self._style.is_text

    def find_columns(self) -> list[str] | None:
        if self._first.columns is None:
            return super().find_columns()
        names = dict.fromkeys(self._first.columns)
        self._names = {name.casefold(): name for name in names}
        reporter = self.context.reading.reporter
        for entry in self._files[1:]:
            with self._about(file := entry.file), ExitStack() as stack, reporter.silenced():
                columns, _, style, styles, _ = self._open_rows(entry, stack)
            if columns is None or style.is_text != self.has_only_text:
                raise mistake(self.options.place, f"{show(name_of(file))} is of another format")
            if style.delimiter == ",":  # between which a comma is never read as a decimal mark
                self._style = self._style._replace(delimiter=",")
            years = self._style.first_years | style.first_years
            self._style = self._style._replace(first_years=years)
            renamed = self._renamings(columns)
            self._forget_other_nesting({renamed[name]: styles[name] for name in styles})
            names.update(dict.fromkeys(renamed.values()))
        return [*names]

    def style(self, column: str) -> CellStyle:
        return self._styles.get(column, self._style)

    def _forget_other_nesting(self, styles: Mapping[str, CellStyle]) -> None:
        """Where files disagree on the fields of a column, its values must tell them."""
        for name, first in self._styles.items():
            if is_nested_type(first.sql_type) and styles.get(name, first) != first:
                self._styles[name] = first._replace(sql_type=ANYTHING)

    def read(self) -> Iterator[Chunk]:
        for number, entry in enumerate(self._files):
            with self._about(entry.file), ExitStack() if number else self._first_stack as stack:
                rows = self._open_rows(entry, stack) if number else self._first
                renamed = self._renamings(rows.columns or [])
                if self.is_quick:
                    self._warn_of_missing(set(renamed.values()))
                for chunk in rows.chunks:
                    chunk.columns = {renamed.get(n, n): c for n, c in chunk.columns.items()}
                    yield chunk

    def _open_rows(self, entry: TableFile, stack: ExitStack) -> FileRows:
        source = stack.enter_context(open_source(entry.file, self._encoding))
        source = _unzipped(source, self._encoding)
        format = self.options.format or _format_of(source, self.options.delimiter)
        if self.options.sql and format != "sqlite":
            message = "only a database takes `sql`; query this file from another table's `sql`"
            raise mistake(self.options.place, message)
        if self.options.sheet and format != "xlsx":
            message = f"this is no workbook, so it has no sheet {show(self.options.sheet)}"
            self.context.reading.reporter.advise("unknown-name", message)
        reader = import_module(f"ocelstream.building.tables.{format}")
        rows: FileRows = reader.open_rows(source, self)
        stack.callback(getattr(rows.chunks, "close", lambda: None))
        return _with_partition(rows, entry.partition, self.options) if entry.partition else rows

    def _renamings(self, header: list[str]) -> dict[str, str]:
        """Another file of the pattern may spell a column in other letters."""
        known = {name: self._names.setdefault(name.casefold(), name) for name in header}
        is_ambiguous = len(set(known.values())) < len(header)
        return {name: name for name in header} if is_ambiguous else known

    def _warn_of_missing(self, present: set[str]) -> None:
        for name in self.columns or ():
            if name not in present:
                message = f"this file lacks the column {show(name)}, which others of table "
                message += f"{show(self.name)} have; it counts as blank"
                self.context.reading.reporter.warn("missing-column", message, subject=name)

    @contextmanager
    def _about(self, file: PathOrFile) -> Iterator[None]:
        reporter = self.context.reading.reporter
        before, reporter.file = reporter.file, name_of(file)
        try:
            with naming_file(reporter.file):
                yield
        finally:
            reporter.file = before


def expand(path: PathOrFile, folder: str, place: str) -> list[TableFile]:
    """The files of a pattern or a folder, in the order of their names.

    `folder` is that of the mapping, and is no pattern whatever its name.
    """
    if not isinstance(path, str | os.PathLike) or (is_url(path) and is_web_url(path)):
        return [TableFile(path)]
    name = os.fspath(path)
    wildcard = _WILDCARD.search(name, len(folder) if name.startswith(folder) else 0)
    if isinstance(path, str) and wildcard and not os.path.exists(name):
        is_inside = name.startswith(folder) and not is_url(name)
        pattern = glob.escape(folder) + name[len(folder) :] if is_inside else name
        found = [file for file in matching(pattern) if not os.path.isdir(file)]
        fixed = len(re.sub(r"[^/\\]*$", "", name[: wildcard.start()]))
        files = [TableFile(file, partition_values(split_chain(file)[0][fixed:])) for file in found]
    elif is_folder(path):
        tree = folder_at(path)
        names = sorted(n for n in tree.files() if not _BOOKKEEPING.search(n) and not is_clutter(n))
        files = [TableFile(tree.address_of(n), partition_values(n)) for n in names]
    else:
        return [TableFile(path)]
    if not files:
        raise mistake(place, f"no file matches {show(name_of(path))}")
    return files


def _with_partition(
    rows: FileRows, partition: Mapping[str, str | None], options: TableOptions
) -> FileRows:
    """A file's own column outranks a folder's."""
    folded = {name.casefold() for name in rows.columns or ()}
    added = {name: value for name, value in partition.items() if name.casefold() not in folded}

    def completed(chunk: Chunk) -> Chunk:
        lacking = [name for name in added if name not in chunk.columns]
        return chunk.with_columns({name: [added[name]] * len(chunk) for name in lacking})

    style = CellStyle(True, ",", options.decimal)
    return rows._replace(
        columns=rows.columns and [*rows.columns, *added],
        chunks=map(completed, rows.chunks),
        styles={**dict.fromkeys(added, style), **rows.styles},
    )


def _unzipped(source: Source, encoding: str | None) -> Source:
    """A workbook is a ZIP archive too."""
    names = names_in(source)
    if names is None or "[content_types].xml" in map(str.lower, names):
        return source
    if len(names) == 1:
        return open_member(source, names[0], encoding)
    if "mimetype" in names:
        raise not_a_table("an OpenDocument file; save it as .xlsx or as CSV")
    if any(name.endswith(METADATA) for name in names):
        raise not_a_table(A_LOG)
    example = show(f"zip://{names[0] if names else 'NAME'}::{source.name}")
    raise not_a_table(f"a ZIP archive of {len(names)} files; name one of them, as in {example}")


def not_a_table(description: str) -> OcelError:
    message = f"this is not a table: it is {description}"
    return error("not-a-table", f"{message}. `build` reads CSV, JSON Lines, Parquet, XES and xlsx")


def _format_of(source: Source, delimiter: str | None) -> str:
    head = source.peek(lambda head: len(head) >= _HEAD_SIZE)
    for magic, format in ((b"PAR1", "parquet"), (ZIP_MAGIC, "xlsx"), (SQLITE_MAGIC, "sqlite")):
        if head.startswith(magic):
            return format
    name, start = split_compression(source.name)[0], head.lstrip()[:1]
    if name.endswith((".jsonl", ".ndjson")) and not start:
        return "jsonl"
    text = head.replace(delimiter.encode(), b",") if delimiter else head  # as Hive's is \x01
    if lookalike(head) or not start or not is_text(text):
        raise not_a_table(describe(head))
    if name.endswith((".csv", ".tsv")):
        return "csv"
    if re.match(rb"\s*\[\s*[{\]]", head):
        raise not_a_table("a JSON list; `jq -c '.[]'` makes JSON Lines of it")
    if start == b"{" and not name.endswith((".jsonl", ".ndjson")):
        _refuse_a_document(source.peek(lambda head: len(head) >= LOOK_AHEAD))
    return {b"<": "xes", b"{": "jsonl"}.get(start, "csv")


def _refuse_a_document(head: bytes) -> None:
    """A row of JSON Lines may have a list called `events`, but it ends with its line."""
    first, has_more, rest = head.lstrip().partition(b"\n")
    has_rows = first.rstrip().endswith(b"}") and rest.lstrip().startswith(b"{")
    if not has_rows and _KEYS_OF_A_LOG.search(head):
        raise not_a_table(A_LOG)
    if has_more and first.rstrip().endswith((b"{", b"[")):
        raise not_a_table("JSON with line breaks in its objects; `jq -c` makes JSON Lines of it")
