"""Records as Arrow record batches, in the tables of a bundle."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

from ocelstream.formats.bundle.layout import FIELD, ID, SHAPES, TIME, BundleLayout, Role
from ocelstream.formats.bundle.loading import TableLoader
from ocelstream.formats.bundle.metadata import ListedTable
from ocelstream.formats.bundle.rows import RowBuffer
from ocelstream.formats.reading import Reading, ReadOptions
from ocelstream.formats.tabular.assembly import Assembly, open_assembly
from ocelstream.formats.tabular.losses import duplicate_id
from ocelstream.model.extras import require
from ocelstream.model.problems import OcelError, OnProblem, Reporter, error, printable, show
from ocelstream.model.records import KINDS, TYPE_CLASSES, EventType, ObjectType, Record, kind_of
from ocelstream.model.settings import checked_settings
from ocelstream.spill.repeats import Mentions
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.batching import pieces_of
from ocelstream.stages.common.order import out_of_order
from ocelstream.stages.common.streams import conformed, consuming

if TYPE_CHECKING:
    import pyarrow as pa


_ID_COLUMNS = (ID, *SHAPES["e2o"].fixed, *SHAPES["o2o"].fixed)


def to_arrow(
    records: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Generator[tuple[str, "pa.RecordBatch"], None, None]:
    """Yield pairs of a table's name and a `pyarrow.RecordBatch`.

    The tables are `event_<type>`, `object_<type>`, `object_changes_<type>`, `e2o` and `o2o`. Each
    has one schema and at least one batch. Batches of different tables come in turns.

    >>> import ocelstream as ocel
    >>> records = ocel.filter(ocel.read("fixtures/bikes.json"), event_types="Close Day")
    >>> dict(ocel.to_arrow(records, on_problem=id))["object_Station"].to_pydict()
    {'ocel_id': ['s1', 's2'], 'docks': [12, 20]}
    """
    require("pyarrow", "to_arrow")
    reporter = Reporter(on_problem, strict=strict)
    settings = checked_settings(timezone=timezone, memory=memory)
    return _batches(conformed(records, reporter, settings), reporter, Scratch(settings.memory))


def from_arrow(
    tables: Iterable[tuple[str, Any]] | Mapping[str, Any],
    *,
    strict: bool = False,
    timezone: str | tzinfo | None = None,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Generator[Record, None, None]:
    """The inverse of `to_arrow`. The tables may come in any order; events come out in time order.

    In place of a batch may stand whatever has `__arrow_c_stream__`, such as a Polars frame.

    >>> import ocelstream as ocel
    >>> batches = ocel.to_arrow(ocel.read("fixtures/bikes.json"), on_problem=id)
    >>> list(ocel.diff(ocel.from_arrow(batches), ocel.read("fixtures/bikes.json")))
    []
    """
    require("pyarrow", "from_arrow")
    options = ReadOptions(checked_settings(timezone=timezone, memory=memory))
    reading = Reading(options, Reporter(on_problem, strict=strict))
    return _records(tables.items() if isinstance(tables, Mapping) else tables, reading)


def _batches(
    records: Iterable[Record], reporter: Reporter, scratch: Scratch
) -> Generator[tuple[str, "pa.RecordBatch"], None, None]:
    from ocelstream.formats.bundle.arrow_rows import to_batch

    layout = BundleLayout(with_indexes=False)
    buffer = RowBuffer(layout)
    numbers: dict[str, int] = {}  # of the tables that have had a batch

    def drained(tables: Iterable[Any]) -> Iterator[tuple[str, "pa.RecordBatch"]]:
        for table, columns in tables:
            if numbers.setdefault(table.name, table.number) != table.number:
                message = f"two types would have the table {show(table.name)}; "
                raise error("cannot-hold", f"{message}rename one with `project`")
            yield table.name, to_batch(table, columns, "Arrow", reporter)

    has_rows = False
    with closing(pieces_of(records, reporter, copied=True)) as pieces, scratch:
        ids = {kind: Mentions(scratch) for kind in KINDS}  # relations name a record by id alone
        for piece in pieces:
            if not isinstance(piece, ObjectType | EventType):
                has_rows = True
                for _, repeated in ids[piece.kind].add(piece.ids()):
                    raise duplicate_id(piece.kind, repeated, "Arrow")
                if buffer.add(piece.kind, piece):
                    yield from drained(buffer.drain())
            elif not layout.declarations.includes(piece):
                if has_rows and piece.name in layout.declarations.of[kind_of(piece)]:
                    raise out_of_order(piece)  # its table may have been given out already
                layout.declare(piece)
        for kind in KINDS:
            for _, repeated in ids[kind].late_repeats():
                raise duplicate_id(kind, repeated, "Arrow")
    yield from drained(buffer.drain())
    unused = (table for table in layout if numbers.get(table.name) != table.number)
    yield from drained((table, [[] for _ in table.columns]) for table in unused)


def _records(pairs: Iterable[tuple[str, Any]], reading: Reading) -> Generator[Record, None, None]:
    with open_assembly(reading) as assembly:
        assembly.events_by_time = True
        rows_read: dict[str, int] = {}
        with consuming(pairs) as stream:
            for pair in stream:
                if not isinstance(pair, tuple | list) or len(pair) != 2:
                    raise error("usage", f"expected a table's name and its data, not {show(pair)}")
                name, content = pair
                for batch in _as_batches(name, content):
                    _load(name, batch, rows_read.get(name, 0), assembly)
                    rows_read[name] = rows_read.get(name, 0) + batch.num_rows
        yield from assembly.records()


def _as_batches(name: str, content: Any) -> Iterator["pa.RecordBatch"]:
    import pyarrow as pa

    from ocelstream.formats.tabular.arrow_values import empty_batch
    from ocelstream.interop.frames import as_table, is_pandas_frame

    if is_pandas_frame(content):
        try:
            content = as_table(content, _ID_COLUMNS)
        except (pa.ArrowException, TypeError, ValueError) as cause:
            message = f"the frame {show(name)} cannot become Arrow data ({printable(str(cause))})"
            raise error("bad-record", message) from None
    if isinstance(content, pa.RecordBatch):
        yield content
        return
    if not hasattr(content, "__arrow_c_stream__"):
        message = f"the table {show(name)} is a {type(content).__name__}, not Arrow data"
        raise error("usage", message)
    with pa.RecordBatchReader.from_stream(content) as reader:
        yield empty_batch(reader.schema)
        yield from reader


def _load(name: str, batch: "pa.RecordBatch", rows_before: int, assembly: Assembly) -> None:
    from ocelstream.formats.bundle.arrow_rows import (
        ATTRIBUTE_KEY,
        slices,
        warn_of_durations,
        without_index,
    )
    from ocelstream.formats.tabular.arrow_values import value_type_of
    from ocelstream.interop.columns import warn_of_changes

    batch = without_index(batch)
    role, type_name = _role_of(str(name), batch.schema.names)
    fields = [f for f in batch.schema if f.name not in (*SHAPES[role].fixed, TIME)]
    names = {
        f.name: (f.metadata or {}).get(ATTRIBUTE_KEY, f.name.encode()).decode() for f in fields
    }
    try:
        if type_name is not None:
            # A column of nothing but nulls tells no type.
            attributes = {names[f.name]: value_type_of(f) for f in fields if f.type != "null"}
            declared = TYPE_CLASSES[SHAPES[role].kind](type_name, attributes)
            assembly.reading.declarations.add(declared)
        listed = ListedTable(name, role, type_name, names)
        loader = TableLoader(assembly, listed, batch.schema.names)
    except OcelError as failure:
        position = failure.problem.position or name
        raise OcelError(replace(failure.problem, position=position)) from None
    warn_of_durations(batch, name, assembly.reading.reporter)
    for part in slices(batch, name, rows_before):
        warn_of_changes(batch.schema, part, assembly.reading)
        loader.load(part)


def _role_of(name: str, columns: list[str]) -> tuple[Role, str | None]:
    for relation in ("e2o", "o2o"):
        if name == relation:
            return relation, None
    # Without that column, it is the table of an object type whose name starts with `changes_`.
    roles: list[Role] = ["object_changes"] if FIELD in columns else ["event", "object"]
    for role in roles:
        if name.startswith(f"{role}_") and len(name) > len(role) + 1:
            return role, name[len(role) + 1 :]
    known = "event_<type>, object_<type>, object_changes_<type>, e2o and o2o"
    raise error("usage", f"the table {show(name)}, with its columns, is none of {known}")
