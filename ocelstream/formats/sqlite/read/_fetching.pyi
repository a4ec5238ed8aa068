from collections.abc import Iterator

from ocelstream.formats.sqlite.read.fetching import Fetched, Fetcher, Row

def fill_chunk(
    fetcher: Fetcher, main_rows: Iterator[Row], chunk: list[Fetched], chunk_bytes: int
) -> bool: ...
