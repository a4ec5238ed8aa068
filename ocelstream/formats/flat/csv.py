"""A flat log as CSV, which people open in spreadsheets."""

from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial

from ocelstream.formats.tabular.csv_columns import encode_columns
from ocelstream.formats.tabular.csv_rows import encode_rows, looks_like_formula
from ocelstream.formats.tabular.losses import lone_surrogate
from ocelstream.model.flat import Column, FlatLog
from ocelstream.model.problems import Reporter, show
from ocelstream.model.values.times import NanoTime
from ocelstream.model.values.types import SURROGATE, Value, as_text
from ocelstream.storage.output.file import Output

About = Callable[[int], tuple[str, str | None]]  # a row in words, and the id of its event


def write(log: FlatLog, output: Output, reporter: Reporter, *, raw_text: bool) -> None:
    put = partial(put_columns, output=output, reporter=reporter, raw_text=raw_text)
    put([[name] for name in log.columns], lambda row: ("the header", None))
    for columns in log.by_column():
        put(columns, partial(_about, columns[0]))


def put_columns(
    columns: list[Column], about: About, output: Output, reporter: Reporter, *, raw_text: bool
) -> None:
    texts = [*map(_texts_of, columns)]
    if not raw_text:
        for row, column in sorted(_formulas_in(columns)):
            (place, id), formula = about(row), texts[column][row]
            message = f"{place}: a spreadsheet would run {show(formula)} as a formula, "
            message += "so it got an apostrophe (--raw-text omits it)"
            reporter.warn("quoted-formula", message, id)
            texts[column][row] = f"'{formula}"
    try:  # a row of one blank cell would be an empty line
        output.write(encode_columns(texts) if len(texts) > 1 else encode_rows(zip(*texts)))
    except UnicodeEncodeError:
        row = next(n for n, cells in enumerate(zip(*texts)) if SURROGATE.search("".join(cells)))
        place, id = about(row)
        raise lone_surrogate(place, "CSV", id) from None


def _texts_of(column: Column) -> list[str]:
    """The rows of a case repeat its values, which are spelt only once."""
    texts, latest, text = [], None, ""
    for value in column:
        if value is not latest:
            latest = value
            text = "" if value is None else value if type(value) is str else _spelt(value)
        texts.append(text)
    return texts


def _formulas_in(columns: list[Column]) -> Iterator[tuple[int, int]]:
    """The row and the column of each."""
    for number, column in enumerate(columns):
        texts = {value for value in column if isinstance(value, str)}
        if formulas := {x for x in texts if not x[:1].isalnum() and looks_like_formula(x)}:
            yield from ((row, number) for row, value in enumerate(column) if value in formulas)


def _spelt(value: Value) -> str:
    if isinstance(value, datetime):  # pandas takes the first time's spelling for that of all
        return value.isoformat(timespec="auto" if type(value) is NanoTime else "microseconds")
    return as_text(value)


def _about(ids: Column, row: int) -> tuple[str, str]:
    return f"the row of event {show(ids[row])}", str(ids[row])
