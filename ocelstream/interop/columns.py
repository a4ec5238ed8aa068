"""For `from_arrow`: the warnings that a program's values give, by the column. It needs pyarrow."""

import re
from decimal import Decimal

import pyarrow as pa

from ocelstream.formats.bundle.layout import TIME
from ocelstream.formats.bundle.storages import Slice
from ocelstream.formats.reading import Reading
from ocelstream.formats.tabular.arrow_values import VALUE_TYPE_KEY, value_type_of
from ocelstream.model.problems import show
from ocelstream.model.values.numbers import is_rounded_by_float

_WITHOUT_ZONE = re.compile(r"\d+-\d\d-\d\d[T ][\d:.]+")


def warn_of_changes(schema: pa.Schema, part: Slice, reading: Reading) -> None:
    for field, column in zip(schema, part.columns):
        value_type = "time" if field.name == TIME else value_type_of(field)
        cells = ((cell, f"{part.counted_as} {n}") for cell, n in zip(column, part.numbers) if cell)
        if value_type == "time" and reading.settings.timezone is None:
            found = [(cell, at) for cell, at in cells if _WITHOUT_ZONE.fullmatch(str(cell))]
            if found:
                message = f"the time {found[0][0]} in {show(field.name)} has no zone; taken as UTC "
                message += "(give the column a zone, or pass timezone=)"
                reading.reporter.warn(
                    "naive-time", message, None, found[0][1], field.name, len(found)
                )
        elif value_type == "float" and _has_digits(field):
            found = [(cell, at) for cell, at in cells if is_rounded_by_float(Decimal(str(cell)))]
            if found:
                message = f"a float cannot hold the value {found[0][0]} of {show(field.name)} "
                message += "exactly; rounded (make the column text to keep every digit)"
                reading.reporter.warn(
                    "rounded-value", message, None, found[0][1], field.name, len(found)
                )


def _has_digits(field: pa.Field) -> bool:
    """Whether its numbers come with their own digits, and not as floats."""
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    return pa.types.is_decimal(kind) or VALUE_TYPE_KEY in (field.metadata or {})
