"""A pandas frame as Arrow data. This module needs pyarrow.

Arrow would refuse a column of mixed Python objects, or guess at it. Such a column goes by the rules
for any program's values, and travels as text with its value type beside it.
"""

from datetime import date
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ocelstream.formats.tabular.arrow_values import DURATION, VALUE_TYPE_KEY
from ocelstream.model.declarations import Inference
from ocelstream.model.values.scalars import Seconds, plain_scalar, plain_text
from ocelstream.model.values.times import EPOCH
from ocelstream.model.values.types import as_text

if TYPE_CHECKING:
    import pandas as pd


_NOT_FOR_ARROW = ("category", "period", "interval", "Sparse", "complex128")  # names of dtypes


def is_pandas_frame(content: object) -> bool:
    return hasattr(content, "iloc") and hasattr(content, "columns")


def as_table(frame: "pd.DataFrame", id_columns: tuple[str, ...]) -> pa.Table:
    """An index is a column if it has a name."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = [*((name, frame.index.get_level_values(name)) for name in levels), *frame.items()]
    fields, arrays = [], []
    for name, column in columns:
        array, value_type = _array(column, is_id=name in id_columns)
        metadata = {VALUE_TYPE_KEY: value_type} if value_type else None
        fields.append(pa.field(plain_text(name) or str(name), array.type, metadata=metadata))
        arrays.append(array)
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields))


def _array(column: "pd.Series", *, is_id: bool) -> tuple[pa.Array, str | None]:
    if column.dtype != "object" and column.dtype.name.partition("[")[0] not in _NOT_FOR_ARROW:
        return pa.array(column, from_pandas=True), None
    values = [*map(plain_scalar, column)]
    present = [value for value in values if value is not None]
    if not present:
        return pa.nulls(len(values)), None
    inference = Inference()
    for value in present:
        inference.observe_values("event", "", [("", EPOCH if isinstance(value, date) else value)])
    value_type: str = inference.declarations().of["event"][""][""]
    if value_type == "float" and any(type(value) is Seconds for value in present):
        value_type = DURATION
    texts = [value if value is None else _text(value, is_id=is_id) for value in values]
    return pa.array(texts, pa.large_string()), value_type


def _text(value: Any, *, is_id: bool) -> str:
    if hasattr(value, "tolist") or isinstance(value, tuple | set):
        value = value.tolist() if hasattr(value, "tolist") else [*value]
    return (is_id and plain_text(value)) or as_text(value)
