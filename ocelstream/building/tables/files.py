"""A table in one file, or in all files that match a pattern.

The reader of a format is a module here, with `open_rows(source, table) -> Rows`.
"""

import errno
import glob
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import NamedTuple

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.tables.chunks import Chunk
from ocelstream.building.tables.options import TableOptions
from ocelstream.building.tables.table import CellStyle, Context, Table
from ocelstream.formats.table import split_compression
from ocelstream.model.problems import OcelError, error, naming_file, show
from ocelstream.storage.input.other_files import describe, is_text, lookalike
from ocelstream.storage.input.source import ZIP_MAGIC, PathOrFile, Source, name_of, open_source
from ocelstream.storage.patterns import matching
from ocelstream.storage.remote.urls import is_url, is_web_url
from ocelstream.storage.sqlite.in_helper import SQLITE_MAGIC

_HEAD_SIZE = 1024
_WILDCARD = re.compile(r"[*?[]")


class Rows(NamedTuple):
    columns: list[str] | None  # None if only the rows tell them
    chunks: Iterator[Chunk]
    style: CellStyle = CellStyle()


class FileTable(Table):
    def __init__(
        self,
        name: str,
        context: Context,
        options: TableOptions,
        files: list[PathOrFile],
        encoding: str | None,
    ) -> None:
        super().__init__(name, context)
        self.options = options
        self._files = files
        self._encoding = encoding
        self._names: dict[str, str] = {}  # as the first file spells them, by their lower case
        # The first stays open, since a pipe cannot be opened again.
        self._first_stack = context.stack.enter_context(ExitStack())
        with self._about(files[0]):
            self._first = self._open_rows(files[0], self._first_stack)
        self.is_quick = self._first.columns is not None
        self._style = self._first.style
        self.has_only_text = self._style.is_text

    def find_columns(self) -> list[str] | None:
        if self._first.columns is None:
            return super().find_columns()
        names = dict.fromkeys(self._first.columns)
        self._names = {name.casefold(): name for name in names}
        reporter = self.context.reading.reporter
        for file in self._files[1:]:
            with self._about(file), ExitStack() as stack, reporter.silenced():
                own, _, style = self._open_rows(file, stack)
            if own is None or style.is_text != self.has_only_text:
                raise mistake(self.options.place, f"{show(name_of(file))} is of another format")
            if style.delimiter == ",":  # between which a comma is never read as a decimal mark
                self._style = style
            names.update(dict.fromkeys(self._renamings(own).values()))
        return [*names]

    def style(self, column: str) -> CellStyle:
        return self._style

    def read(self) -> Iterator[Chunk]:
        for number, file in enumerate(self._files):
            with self._about(file), ExitStack() if number else self._first_stack as stack:
                rows = self._open_rows(file, stack) if number else self._first
                renamed = self._renamings(rows.columns or [])
                if self.is_quick:
                    self._warn_of_missing(set(renamed.values()))
                for chunk in rows.chunks:
                    chunk.columns = {renamed.get(n, n): c for n, c in chunk.columns.items()}
                    yield chunk

    def _open_rows(self, file: PathOrFile, stack: ExitStack) -> Rows:
        source = stack.enter_context(open_source(file, self._encoding))
        format = self.options.format or _format_of(source)
        if self.options.sql and format != "sqlite":
            message = "only a database takes `sql`; query this file from another table's `sql`"
            raise mistake(self.options.place, message)
        reader = import_module(f"ocelstream.building.tables.{format}")
        rows: Rows = reader.open_rows(source, self)
        stack.callback(getattr(rows.chunks, "close", lambda: None))
        return rows

    def _renamings(self, own: list[str]) -> dict[str, str]:
        """Another file of the pattern may spell a column in other letters."""
        known = {name: self._names.setdefault(name.casefold(), name) for name in own}
        is_ambiguous = len(set(known.values())) < len(own)
        return {name: name for name in own} if is_ambiguous else known

    def _warn_of_missing(self, own: set[str]) -> None:
        for name in self.columns or ():
            if name not in own:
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


def expand(path: PathOrFile, folder: str, place: str) -> list[PathOrFile]:
    """The files that match a pattern, in the order of their names. `folder` is no part of it."""
    if not isinstance(path, str) or not _WILDCARD.search(path.removeprefix(folder)):
        return [path]
    if os.path.exists(path) or (is_url(path) and is_web_url(path)):
        return [path]
    is_inside = path.startswith(folder) and not is_url(path)
    pattern = glob.escape(folder) + path[len(folder) :] if is_inside else path
    found: list[PathOrFile] = [name for name in matching(pattern) if not os.path.isdir(name)]
    if not found:
        raise mistake(place, f"no file matches {show(name_of(path))}")
    return found


def not_a_table(description: str) -> OcelError:
    message = f"this is not a table: it is {description}"
    return error("not-a-table", f"{message}. `build` reads CSV, JSON Lines, Parquet, XES and xlsx")


def _format_of(source: Source) -> str:
    if source.folder is not None:
        message = "Is a directory; name its files by a pattern, such as 'folder/*.csv'"
        raise IsADirectoryError(errno.EISDIR, message, source.name)
    head = source.peek(lambda head: len(head) >= _HEAD_SIZE)
    for magic, format in ((b"PAR1", "parquet"), (ZIP_MAGIC, "xlsx"), (SQLITE_MAGIC, "sqlite")):
        if head.startswith(magic):
            return format
    name, start = split_compression(source.name)[0], head.lstrip()[:1]
    if name.endswith((".jsonl", ".ndjson")) and not start:
        return "jsonl"
    if lookalike(head) or not start or not is_text(head):
        raise not_a_table(describe(head))
    if name.endswith((".csv", ".tsv")):
        return "csv"
    if re.match(rb"\s*\[\s*[{\]]", head):
        raise not_a_table("a JSON list; `jq -c '.[]'` makes JSON Lines of it")
    return {b"<": "xes", b"{": "jsonl"}.get(start, "csv")
