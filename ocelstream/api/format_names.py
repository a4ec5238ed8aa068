"""The formats that the command line offers. It imports this to show its help, so this is light."""

from ocelstream.building import TABLE_FORMATS
from ocelstream.formats.flat import FLAT_FORMATS, RESULT_FORMATS
from ocelstream.formats.table import FORMATS

LOG_FORMATS = list(FORMATS)
BINARY = {"parquet", *(name for name, format in FORMATS.items() if format.is_binary)}

__all__ = ["BINARY", "FLAT_FORMATS", "LOG_FORMATS", "RESULT_FORMATS", "TABLE_FORMATS"]
