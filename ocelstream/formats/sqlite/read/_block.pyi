from ocelstream.formats.sqlite.read.fetching import Fetched, FetchPlan
from ocelstream.model.batches import Records
from ocelstream.model.intake.plain import PlainDecoder

def decode_while_plain(
    plain: PlainDecoder,
    plan: FetchPlan,
    chunk: list[Fetched],
    start: int,
    most_rows: int,
    rows_read: dict[str | None, int],
) -> Records: ...
