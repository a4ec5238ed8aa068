"""A table that a program hands over: a data frame, an Arrow stream, or dicts."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.tables.chunks import Chunk, RowSource, from_dicts, from_rows, plain_cell
from ocelstream.building.tables.table import CellStyle, Context, Table, distinct_names
from ocelstream.model.extras import require
from ocelstream.model.problems import show
from ocelstream.model.values.scalars import plain_text


class FrameTable(Table):
    @staticmethod
    def takes(given: object) -> bool:
        is_iterable = isinstance(given, Iterable) and not isinstance(given, Mapping | bytes)
        return is_iterable or hasattr(given, "__arrow_c_stream__")

    def __init__(self, name: str, context: Context, given: Any) -> None:
        super().__init__(name, context)
        source, reporter = RowSource(name), context.reading.reporter
        self._names: list[str] | None = None
        self._styles: dict[str, CellStyle] = {}
        if hasattr(given, "iloc") and hasattr(given, "columns"):  # pandas, which needs no pyarrow
            levels = [n for n in given.index.names if n is not None and n not in given.columns]
            frame = given.reset_index(levels) if levels else given
            self._names = distinct_names(frame.columns, reporter)
            self._styles = dict(zip(self._names, map(_style_of_dtype, frame.dtypes)))
            rows = frame.itertuples(index=False, name=None)
            self._chunks = from_rows(source, self._names, enumerate(rows, 1))
        elif hasattr(given, "__arrow_c_stream__"):
            require("pyarrow", "an Arrow table")
            import pyarrow

            from ocelstream.building.tables.arrow import from_batches, styles_of

            try:
                batches = pyarrow.RecordBatchReader.from_stream(given)
            except pyarrow.ArrowInvalid:
                raise mistake(f"table {show(name)}", "it is one column, and not a table") from None
            self._names = distinct_names(batches.schema.names, reporter)
            self._styles = styles_of(self._names, batches.schema)
            self._chunks = from_batches(source, self._names, batches)
        else:
            self.is_quick = False
            self._chunks = from_dicts(source, self._dicts(given))

    def find_columns(self) -> list[str] | None:
        return super().find_columns() if self._names is None else self._names

    def style(self, column: str) -> CellStyle:
        return self._styles.get(column, CellStyle())

    def read(self) -> Iterator[Chunk]:
        return self._chunks

    def _dicts(self, rows: Iterable[Any]) -> Iterator[tuple[int, dict[str, object]]]:
        """Copies, since a generator may hand over the same dict again and again."""
        for number, given in enumerate(rows, 1):
            row = given._asdict() if hasattr(given, "_asdict") else given
            if not hasattr(row, "keys"):
                place = RowSource(self.name).position(number)
                raise mistake(place, f"expected a dict from columns to values, not {show(row)}")
            names = row.keys()  # sqlite3.MappedRow has no `items`, and iterates over its values
            yield number, {plain_text(name) or str(name): plain_cell(row[name]) for name in names}


def _style_of_dtype(dtype: Any) -> CellStyle:
    if dtype.kind == "M":
        has_zone = getattr(dtype, "tz", None) is not None
        return CellStyle(is_time=True, sql_type="TIMESTAMPTZ" if has_zone else "TIMESTAMP")
    # Not floats, since pandas reads any empty column as those.
    kinds = {"i": "BIGINT", "u": "BIGINT", "b": "BOOLEAN", "m": "DOUBLE"}
    return CellStyle(sql_type=kinds.get(dtype.kind))
