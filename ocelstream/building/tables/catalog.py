"""The tables of a mapping, by name. Each is opened when it is first asked for."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.tables.files import FileTable, expand
from ocelstream.building.tables.frames import FrameTable
from ocelstream.building.tables.options import Cursor, TableOptions, is_file, parse_options
from ocelstream.building.tables.table import Context, Table
from ocelstream.building.tables.variables import with_variables
from ocelstream.model.extras import require
from ocelstream.model.problems import show
from ocelstream.storage.input.source import PathOrFile, open_source
from ocelstream.storage.remote.urls import as_path, is_url, lasting_part

if TYPE_CHECKING:
    from ocelstream.building.tables.warehouse import Warehouse

_SQLITE_URL = re.compile(r"sqlite(?:\+\w+)?:///([^?]*).*")
_FILE_SCHEMES = ("http", "https", "s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "file")


class TableCatalog:
    def __init__(
        self,
        given: Mapping[str, object],
        named: Mapping[str, list[str]],
        folder: str,
        context: Context,
        protect: Callable[[PathOrFile], None],
        database: object = None,
    ) -> None:
        """`named` has the columns that blocks name, by table. Paths are relative to `folder`.

        `protect` hears of each file before it is read, and may refuse it. `database` has the
        tables that are not given.
        """
        self._named, self._database = named, database
        self._given: dict[str, object] = {}
        self._entries: dict[str, object] = {}  # as they were written
        self._addresses: dict[str, str] = {}  # of the tables that have been opened
        for name, entry in given.items():
            self._add(name, entry)
        for name in named.keys() - given.keys():
            self._add(name, {})
        self._folder = folder
        self.context = context
        self._protect = protect
        self._tables: dict[str, Table] = {}
        self._opening: list[str] = []
        self._databases: dict[str, Any] = {}
        self._warehouse: Warehouse | None = None

    def cursor_of(self, name: str) -> Cursor | None:
        given = self._given[name]
        return given.cursor if isinstance(given, TableOptions) else None

    def sources(self) -> dict[str, object]:
        """What tells the open tables from others. It has no secret, and no rows."""
        found: dict[str, object] = {}
        for name in self._tables:
            entry = self._entries[name]
            keys = {**entry} if isinstance(entry, Mapping) else {}
            found[name] = keys | {"path": self._addresses.get(name), "database": None}
        return found

    def is_query(self, name: str) -> bool:
        given = self._given[name]
        return isinstance(given, TableOptions) and given.path is None and given.database is None

    def table(self, name: str) -> Table:
        if name not in self._tables:
            given = self._given[name]
            self._opening.append(name)
            is_frame = not isinstance(given, TableOptions)
            opener: Any = FrameTable if is_frame else self._open
            table = self._tables[name] = opener(name, self.context, given)
            if isinstance(given, TableOptions):
                table.nulls, table.given_types = given.nulls, given.types
            self._opening.pop()
        return self._tables[name]

    def _add(self, name: str, entry: object) -> None:
        self._given[name] = self._entries[name] = entry
        if is_file(entry) or not FrameTable.takes(entry):
            named = tuple(self._named.get(name, ()))
            self._given[name] = parse_options(entry, f"table {show(name)}", named, self._database)

    def _note_address(self, name: str, where: Any) -> None:
        if isinstance(where, str | os.PathLike):
            self._addresses[name] = lasting_part(where) if is_url(where) else os.path.abspath(where)

    def _open(self, name: str, context: Context, options: TableOptions) -> Table:
        if options.database is not None:
            return self._in_database(name, options)
        if options.path is None:
            return self._over_other_tables(name, options)
        self._note_address(name, path := self._located(options.path))
        files = expand(path, self._folder, options.place)
        for file, _ in files:
            self._protect(file)
        encoding = options.encoding or context.reading.settings.encoding
        options = replace(options, format=options.format or context.reading.options.format)
        return FileTable(name, context, options, files, encoding)

    def _in_database(self, name: str, options: TableOptions) -> Table:
        address = with_variables(str(options.database), options.place)
        if is_url(address) and address.partition(":")[0].lower() not in _FILE_SCHEMES:
            if not (path := _SQLITE_URL.fullmatch(address)):
                self._note_address(name, address)
                return self._on_server(name, address, options)
            address = path[1]
        from ocelstream.building.tables.sqlite import SqliteTable, open_database

        self._note_address(name, file := self._located(address))
        if not is_url(file) and not os.path.exists(file) and re.search("[=@]", address):
            message = "`database` is neither a file nor a URL such as postgresql://user@host/name"
            raise mistake(options.place, message)  # it may hold a password
        self._protect(file)
        if file not in self._databases:
            source = self.context.stack.enter_context(open_source(file))
            self._databases[file] = open_database(source, self.context)
        return SqliteTable(name, self.context, options, self._databases[file])

    def _on_server(self, name: str, url: str, options: TableOptions) -> Table:
        require("sqlalchemy", "a database URL")
        from ocelstream.building.tables.server_connection import Server
        from ocelstream.building.tables.servers import ServerTable

        if url not in self._databases:
            self._databases[url] = Server(url, name, self.context.stack)
        return ServerTable(name, self.context, options, self._databases[url])

    def _over_other_tables(self, name: str, options: TableOptions) -> Table:
        require("duckdb", "SQL across tables")
        from ocelstream.building.tables.joins import QueryTable
        from ocelstream.building.tables.query_names import names_in_query
        from ocelstream.building.tables.warehouse import Warehouse

        warehouse = self._warehouse = self._warehouse or Warehouse(self.context)
        in_query = names_in_query(
            warehouse.db, str(options.sql), options.place, self.context.parameters
        )
        known = {given.lower() for given in self._given} | in_query.own_names
        if self._database is not None:
            for other in sorted(in_query.written):
                if other.lower() not in known:
                    known.add(other.lower())
                    self._add(other, {})
        inputs = []
        for other in [given for given in self._given if given.lower() in in_query.tables]:
            if other not in self._opening:
                inputs.append(self.table(other))
            elif other.lower() in {*map(str.lower, in_query.written)} - in_query.own_names:
                inputs.append(self._namesake(other, options))
        return QueryTable(name, self.context, options, warehouse, inputs, in_query)

    def _namesake(self, name: str, query: TableOptions) -> Table:
        """What a query means by its own name, or by that of a query that waits for it."""
        if self._database is None:
            circle = " reads ".join(map(show, [*self._opening[self._opening.index(name) :], name]))
            message = f"a query cannot read itself, but {circle}; give it a name of its own"
            raise mistake(query.place, message)
        return self._in_database(name, parse_options({}, query.place, (), self._database))

    def _located(self, path: Any) -> Any:
        if not isinstance(path := as_path(path), str | os.PathLike) or is_url(path):
            return path
        return os.path.join(self._folder, os.path.expanduser(path))
