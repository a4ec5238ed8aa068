"""A Parquet bundle's own files as the tables, if they have just the columns that it declares."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack

import pyarrow as pa
import pyarrow.parquet as pq

from ocelstream.building.tables.staging import literal
from ocelstream.formats.bundle import METADATA
from ocelstream.formats.bundle.archive import ArchiveReader, open_archive
from ocelstream.formats.bundle.layout import FIELD, RELATIONS, RESERVED, SHAPES, Role
from ocelstream.formats.bundle.metadata import ListedTable
from ocelstream.formats.bundle.reader import read_contents
from ocelstream.formats.opening import Input
from ocelstream.formats.reading import Reading
from ocelstream.formats.tabular.arrow_values import ARROW_TYPES
from ocelstream.model.problems import OcelError, Reporter
from ocelstream.sql.columns import HISTORY, ID, KIND_OF, LINKS, SQL_TYPES, TIME, Column, tables_for
from ocelstream.sql.picture import read_parquet
from ocelstream.storage.folders import Folder, folder_at
from ocelstream.storage.input.source import ZIP_MAGIC
from ocelstream.storage.sqlite.database import quote


class NotInPlaceError(Exception):
    """The bundle must be read like any other log, which also says what is wrong with it."""


class BundleViews:
    def __init__(self, source: Input | None, folder: str, stack: ExitStack) -> None:
        """DuckDB cannot look into an archive, so its tables are copied to `folder` as needed."""
        if (
            source is None
            or not isinstance(source.file, str | os.PathLike)
            or source.options.format not in (None, "bundle")
        ):
            raise NotInPlaceError
        self._path, self._folder = os.fspath(source.file), folder
        self._copies: dict[str, str] = {}
        reading = Reading(source.options, Reporter(lambda problem: None))
        try:
            self._tree = _tree_at(self._path, stack)
            contents, others = read_contents(self._tree, reading)
        except OcelError:
            raise NotInPlaceError from None
        is_in_parts = contents.part_counts or any(table.folder for table in contents.tables)
        if contents.storage != "parquet" or others or is_in_parts or reading.reporter.counts:
            raise NotInPlaceError
        self._listed, self._types = contents.tables, reading.declarations.of
        self.tables = tables_for(self._types)

    def select(self, table: str, columns: list[Column]) -> str:
        if table == HISTORY:  # whose values have our own spelling
            raise NotInPlaceError
        if table in LINKS.values():
            source, target, qualifier = (column.name for column in columns)
            listed = f"{source}, {target}, coalesce({qualifier}, '') AS {qualifier}"
            relations = self._with_role(RELATIONS[KIND_OF[table]])
            parts = [f"SELECT {listed} FROM {self._rows(stored)}" for stored in relations]
        else:
            parts = [self._of_type(stored, columns) for stored in self._with_role(KIND_OF[table])]
        if not parts:
            raise NotInPlaceError
        return " UNION ALL ".join(parts)

    def _with_role(self, role: Role) -> Iterator[ListedTable]:
        return (table for table in self._listed if table.role == role)

    def _of_type(self, table: ListedTable, columns: list[Column]) -> str:
        declared = self._types[SHAPES[table.role].kind][str(table.type_name)]
        values = [ID, literal(str(table.type_name))]
        for column in columns[2:]:
            name = TIME if column.attribute is None else column.attribute
            if name in declared and (declared[name] == "string") != (column.type == "string"):
                raise NotInPlaceError  # for its values have our own spelling
            value = quote(name) if name in declared or column.attribute is None else "NULL"
            values.append(f"CAST({value} AS {SQL_TYPES[column.type]})")
        wanted = [column.attribute for column in columns if column.attribute in declared]
        rows = self._with_last_values(table, [*map(str, wanted)])
        named = ", ".join(f"{value} AS {quote(each.name)}" for value, each in zip(values, columns))
        return f"SELECT {named} FROM {rows}"

    def _with_last_values(self, table: ListedTable, attributes: list[str]) -> str:
        changes = [t for t in self._with_role("object_changes") if t.type_name == table.type_name]
        if table.role != "object" or not attributes or not changes:
            return self._rows(table)
        lasts, values = [], []
        for number, name in enumerate(attributes):
            column, order = quote(name), f"({TIME}, file_row_number)"
            of_name = f"FILTER ({FIELD} = {literal(name)} AND {column} NOTNULL)"
            lasts.append(
                f"arg_max({column}, {order}) {of_name} v{number}, max({TIME}) {of_name} t{number}"
            )
            # A change before 1970 is older than the value in the object's own row.
            is_later = f"c.t{number} >= 'epoch' OR o.{column} IS NULL"
            values.append(f"if({is_later}, c.v{number}, o.{column}) AS {column}")
        rows = self._rows(changes[0], ", file_row_number = true")
        return f"""(SELECT {ID}, {", ".join(values)} FROM {self._rows(table)} o
            LEFT JOIN (SELECT {ID}, {", ".join(lasts)} FROM {rows} GROUP BY {ID}) c USING ({ID}))"""

    def _rows(self, table: ListedTable, options: str = "") -> str:
        declared = self._types[SHAPES[table.role].kind].get(str(table.type_name), {})
        expected = {
            name: ARROW_TYPES["time" if name == TIME else "string"]
            for name in SHAPES[table.role].fixed
        }
        expected |= {name: ARROW_TYPES[value_type] for name, value_type in declared.items()}
        try:
            with open(path := self._file(table.path), "rb") as file:
                schema = pq.read_schema(file)
        except (OSError, OcelError, pa.ArrowException):
            raise NotInPlaceError from None
        found = {
            field.name: pa.string() if field.type == pa.large_string() else field.type
            for field in schema
        }
        has_clashes = len({*map(str.lower, [*expected, "file_row_number"])}) <= len(expected)
        if found != expected or has_clashes or not declared.keys().isdisjoint(RESERVED):
            raise NotInPlaceError
        return read_parquet([path], options)

    def _file(self, name: str) -> str:
        with self._tree.open(name) as member:  # which refuses a path that leads out of the bundle
            if not isinstance(self._tree, ArchiveReader):
                return os.path.join(self._path, name)
            if name not in self._copies:
                self._copies[name] = os.path.join(
                    self._folder, f"table-{len(self._copies)}.parquet"
                )
                with open(self._copies[name], "wb") as copy:
                    shutil.copyfileobj(member, copy)
        return self._copies[name]


def _tree_at(path: str, stack: ExitStack) -> Folder | ArchiveReader:
    if os.path.isfile(os.path.join(path, METADATA)):
        return folder_at(path)
    if os.path.isfile(path) and os.access(path, os.R_OK):
        with open(path, "rb") as file:
            if file.read(4).startswith(ZIP_MAGIC):
                return stack.enter_context(open_archive(path))
    raise NotInPlaceError
