from ocelstream.formats.reading import Batch
from ocelstream.formats.sqlite.fetching import Fetched, Plan
from ocelstream.model.plain import PlainDecoder

def decode_while_plain(
    plain: PlainDecoder,
    plan: Plan,
    chunk: list[Fetched],
    start: int,
    most_rows: int,
    rows_read: dict[str | None, int],
) -> Batch: ...
