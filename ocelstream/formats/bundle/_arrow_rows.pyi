from typing import Any

from ocelstream.model.values.types import ValueType

def buffers_of(cells: list[Any], value_type: ValueType) -> list[bytearray]: ...
