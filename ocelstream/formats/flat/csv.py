"""A flat log as CSV, which people open in spreadsheets."""

from datetime import datetime

from ocelstream.formats.tabular.csv_rows import RowWriter, looks_like_formula
from ocelstream.formats.tabular.losses import lone_surrogate
from ocelstream.model.flat import FlatLog
from ocelstream.model.problems import Reporter, show
from ocelstream.model.values.times import NanoTime
from ocelstream.model.values.types import Value, as_text
from ocelstream.storage.output.file import Output


def write(log: FlatLog, output: Output, reporter: Reporter, *, raw_text: bool) -> None:
    def cell(value: Value, id: str | None) -> str:
        if not isinstance(value, str):
            return _spelt(value)
        if raw_text or not looks_like_formula(value):
            return value
        message = f"{_about(id)}: a spreadsheet would run {show(value)} as a formula, "
        reporter.warn(
            "quoted-formula", f"{message}so it got an apostrophe (--raw-text omits it)", id
        )
        return f"'{value}"

    writer, id = RowWriter(output.write), None
    try:
        writer.write([[cell(name, None) for name in log.columns]])
        for row in log.rows():
            id = str(row[0])
            for at, value in enumerate(row):
                if value is None:
                    row[at] = ""
                elif type(value) is not str or not value[:1].isalnum():
                    row[at] = cell(value, id)
            writer.write([row])
    except UnicodeEncodeError:
        raise lone_surrogate(_about(id), "CSV", id) from None
    writer.flush()


def _spelt(value: Value) -> str:
    if isinstance(value, datetime):  # pandas takes the first time's spelling for that of all
        return value.isoformat(timespec="auto" if type(value) is NanoTime else "microseconds")
    return as_text(value)


def _about(id: str | None) -> str:
    return "the header" if id is None else f"the row of event {show(id)}"
