from typing import Any

from ocelstream.model.batches import Batch, Records

def packed(records: Records) -> Batch: ...
def add_record(
    table: Any, batch: Records, index: int, main: list[object], links: list[object]
) -> int: ...
