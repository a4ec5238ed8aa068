"""Readies an SQLite log for appending. Another tool's may lack indexes or columns."""

import apsw

from ocelstream.formats.reading import Reading, ReadOptions
from ocelstream.formats.sqlite.catalog import Catalog, StoredTable
from ocelstream.formats.sqlite.names import RELATION_COLUMNS, TAKEN_TYPE_MAPS, Namespace
from ocelstream.formats.sqlite.read.planning import find_index
from ocelstream.formats.sqlite.write.schema import Schema, TypeTable
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OcelError, Reporter, error
from ocelstream.model.records import KINDS, TYPE_CLASSES, Kind
from ocelstream.model.settings import Settings
from ocelstream.storage.sqlite.database import Database, quote

NO_LIMIT = 10**9  # on a record's size: what is in the log has been accepted before


def read_catalog(db: Database) -> tuple[Catalog, Reading]:
    options = ReadOptions(Settings(max_record_size=NO_LIMIT))
    reading = Reading(options, Reporter(lambda problem: None))  # old faults are not the batch's
    return Catalog(db, reading), reading


def prepare_log(db: Database, schema: Schema) -> Declarations:
    """Teach the schema the log's tables, and complete them."""
    lost_maps: dict[Kind, list[tuple[str, str | None]]] = {}
    if db.execute("SELECT count(*) FROM log.sqlite_schema").get:
        lost_maps = read_catalog(db)[0].lost_maps  # this refuses what is not a log
    schema.create()
    for kind, rows in lost_maps.items():
        for type_name, type_map in rows:
            schema.record_type_map(kind, type_name, type_map)
    catalog, reading = read_catalog(db)
    declarations = reading.declarations
    for kind in KINDS:
        taken = {name.removeprefix(f"{kind}_") for name in catalog.listed}
        schema.type_maps[kind] = Namespace(TAKEN_TYPE_MAPS | taken)
        found = catalog.of[kind]
        _add_columns(db, found.relations, ["ocel_qualifier TEXT"])
        for name, declared in declarations.of[kind].items():
            if (source := found.types.get(name)) is None:
                schema.declare(TYPE_CLASSES[kind](name))
                continue
            columns = source.table.columns.values()
            loose = {column.name for column in columns if not column.holds_text}
            numeric = {
                n for n, c in source.attributes.items() if c in loose and declared[n] == "string"
            }
            table = TypeTable(source.table.name, source.attributes, dict(declared), numeric)
            schema.tables[kind][name] = table
            changed = ["ocel_changed_field TEXT"] if kind == "object" else []
            _add_columns(db, source.table, ["ocel_time TIMESTAMP", *changed])
    ensure_indexes(db, catalog)
    return declarations


def _add_columns(db: Database, table: StoredTable | None, definitions: list[str]) -> None:
    for definition in definitions:
        if table is not None and definition.split()[0] not in table.columns:
            db.execute(f"ALTER TABLE {table.sql} ADD COLUMN {definition}")


def ensure_indexes(db: Database, catalog: Catalog) -> None:
    for kind, found in catalog.of.items():
        keyed = [(found.main, "ocel_id"), (found.relations, RELATION_COLUMNS[kind][0])]
        keyed += [(source.table, "ocel_id") for source in found.types.values()]
        for table, key in keyed:
            is_main = table is found.main
            is_odd = table is not None and is_main and table.row_id != "rowid"
            if table is None or is_odd or not table.columns[key].holds_text:
                raise unsuitable("its ids are not kept as text in ordinary tables", "convert")
            if find_index(db, table, key, unique=is_main):
                continue
            index = "UNIQUE INDEX" if is_main else "INDEX"
            index += " log." + quote(f"ocelstream_ids_{table.name}")
            try:
                db.execute(f"CREATE {index} ON {quote(table.name)} ({key} COLLATE BINARY)")
            except apsw.ConstraintError:
                raise unsuitable(f"two of its {kind}s share an id", "repair") from None


def unsuitable(reason: str, command: str) -> OcelError:
    message = f"cannot append to this log, since {reason}; rewrite it once with `{command}`"
    return error("cannot-hold", message)
