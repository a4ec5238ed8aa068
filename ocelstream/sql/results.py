"""Writes the result of a query as CSV, Parquet or a workbook, or gives its cells as text."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, tzinfo
from decimal import Decimal
from functools import partial
from typing import Any

import pyarrow as pa

from ocelstream.formats.flat.csv import put_columns
from ocelstream.formats.tabular.arrow_values import plain_values
from ocelstream.formats.tabular.parquet_files import write_parquet
from ocelstream.model.problems import Reporter
from ocelstream.model.progress import counted
from ocelstream.model.values.times import with_fixed_offset
from ocelstream.sql.querying import count_rows, read_result
from ocelstream.sql.session import Session
from ocelstream.storage.output.file import Output

_SIMPLE = re.compile(r"\w*INT|U?INTEGER|DECIMAL\(.*\)|DOUBLE|BOOLEAN|DATE|TIMESTAMP( WITH.* ZONE)?")
_NOT_IN_PARQUET = re.compile(r"INTERVAL|UNION|BIT\b|TIME WITH|BIGNUM|VARINT|VARIANT")


class Result:
    def __init__(self, session: Session, zone: tzinfo | None) -> None:
        self._session, self._zone = session, zone or UTC
        self.rows = count_rows(session)

    def by_column(self) -> Iterator[list[list[Any]]]:
        """The names as a first row, and then some rows at a time. Only times may lack a zone."""
        batches = read_result(self._session, lambda sql_type: not _SIMPLE.fullmatch(sql_type))
        yield [[name] for name in next(batches).names]
        for batch in counted("writing", batches, self.rows, len):
            yield [self._cells(column) for column in batch.columns]

    def write(self, format: str, output: Output, reporter: Reporter, *, raw_text: bool) -> None:
        if format == "parquet":
            batches = read_result(
                self._session, lambda sql_type: bool(_NOT_IN_PARQUET.search(sql_type))
            )
            with output.naming_errors(), open(output.draft_path(), "r+b") as file:
                write_parquet(next(batches), counted("writing", batches, self.rows, len), file)
        elif format == "xlsx":
            from ocelstream.formats.flat.xlsx import write_workbook

            write_workbook(self.by_column(), self.rows, output)
        else:
            done = 0
            for columns in self.by_column():
                put_columns([*columns], partial(_about, done), output, reporter, raw_text=raw_text)
                done += len(columns[0])

    def _cells(self, column: pa.Array) -> list[Any]:
        kind = column.type
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            return [text and self._time(text, kind) for text in plain_values(column)]
        cells: list[Any] = column.to_pylist()
        if pa.types.is_decimal(kind) and not kind.scale:  # as a sum of integers is
            return [int(cell) if isinstance(cell, Decimal) else cell for cell in cells]
        return cells

    def _time(self, text: str, kind: pa.DataType) -> object:
        """It stays text if it lies beyond Python's calendar."""
        with suppress(ValueError, OverflowError):
            if pa.types.is_date(kind):
                return date.fromisoformat(text)
            time = datetime.fromisoformat(text)
            return with_fixed_offset(time.astimezone(self._zone)) if kind.tz else time
        return text


def _about(first: int, row: int) -> tuple[str, None]:
    return f"row {first + row:,}" if first + row else "the header", None
