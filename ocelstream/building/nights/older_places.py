"""Checks, once, a place that was stored before cursors were read by the rules of other cells.

Releases until then took any digits for a plain number, unless a time format at the top of the
mapping began with the day or the month. They knew only the zone and the formats at the top, or of
a block whose time is the cursor.
"""

from datetime import datetime
from decimal import Decimal

from ocelstream.building.mapping.blocks import Block
from ocelstream.building.nights.cursor_cells import CursorCells
from ocelstream.building.nights.windows import largest_trusted_number
from ocelstream.building.tables.chunks import Chunk
from ocelstream.building.tables.options import Cursor
from ocelstream.formats.sqlite.append.places import CursorPlace
from ocelstream.model.problems import show
from ocelstream.model.settings import Settings
from ocelstream.model.values.numbers import exact_number
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import with_fixed_offset


class MisreadPlaceError(Exception):
    """The message says why the place cannot be trusted."""


def checked_place(
    place: CursorPlace,
    cells: CursorCells,
    cursor: Cursor,
    sample: Chunk,
    blocks: list[Block],
    top: Settings,
) -> CursorPlace:
    """The same place by today's rules. `sample` has some of the table's rows."""
    if isinstance(place, Decimal):
        return _checked_number(place, cells, cursor, sample)
    zone, formats = top.timezone, top.time_formats
    for block in blocks:
        if block.time and block.time.columns == (cells.column,):
            zone, formats = block.settings.timezone or zone, block.settings.time_formats or formats
    as_before = cells.reader_for(formats)
    for text in filter(None, cells.texts(sample)):
        before = as_before.readings(text, sample)
        if before and set(before) != set(cells.times_in(text, sample)):
            raise MisreadPlaceError(f"{show(text)} was not read by the time format of its block")
    readings = TimeParser(cells.zone).readings(place.replace(tzinfo=None))
    if zone == cells.zone and readings[0].utcoffset() == readings[1].utcoffset():
        return place
    return min(place, *map(with_fixed_offset, readings))


def _checked_number(
    place: Decimal, cells: CursorCells, cursor: Cursor, sample: Chunk
) -> CursorPlace:
    texts, own_text = [*filter(None, cells.texts(sample))], f"{place:f}"
    if cells.are_times([*texts, own_text], sample):
        if not cells.digits_sort_like_times:
            raise MisreadPlaceError("its times were compared as numbers")
        if cursor.lookback is None:
            return _past_time(own_text, cells, sample)
    numbers = [place]
    for text in texts:
        readings, before = cells.numbers_in(text), exact_number(text.removeprefix("0x"))
        if before is not None and not (readings and readings[0] <= before <= readings[-1]):
            raise MisreadPlaceError(f"{show(text)} was taken for the number {before:f}")
        numbers += readings[:1]
    trusted = largest_trusted_number(numbers, cells, sample)
    if trusted is None or trusted < place:
        raise MisreadPlaceError("its cursors are days, and that is none in the past")
    return place


def _past_time(text: str, cells: CursorCells, sample: Chunk) -> datetime:
    times = cells.times_in(text, sample)
    if not times or times[0] > cells.now:
        raise MisreadPlaceError("its cursors are times, and that is none in the past")
    return times[0]
