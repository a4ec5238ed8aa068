from typing import Any

from ocelstream.model.records import Event, Kind, Object
from ocelstream.model.values.types import ValueType

_Types = dict[Kind, dict[str, dict[str, ValueType]]]

def is_in_shape(record: Any, types: _Types) -> bool: ...
def conforming_copy(record: Any, types: _Types) -> Object | Event | None: ...
