"""Fills in one block's templates for a chunk, and reads its times and its typed cells.

A mapper can be sent to a worker, so it reports nothing itself. What there is to say of a chunk
comes back with the result, and `rows.py` says it in its turn.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, compress, pairwise
from typing import NamedTuple

from ocelstream.building.advice import RowAdvice
from ocelstream.building.cells import Notations, TypedReader
from ocelstream.building.ids import IdReader, content_ids
from ocelstream.building.mapped import Mapped, Related, WaitingValue
from ocelstream.building.mapping.blocks import Attribute, Block, Relation
from ocelstream.building.tables.chunks import Cell, Chunk
from ocelstream.building.tables.table import CellStyle, Table
from ocelstream.building.times import Faults, TimeReader, with_key
from ocelstream.model.flat import CASE_PREFIX
from ocelstream.model.problems import OcelError, Problem, Reporter, show
from ocelstream.model.settings import Settings
from ocelstream.model.values.types import as_text

Column = tuple[Attribute, Sequence[Cell]]

_BLANK_CODES = {"type": "missing-type", "id": "missing-id", "time": "missing-time"}


class BadRow(NamedTuple):
    number: int
    code: str
    message: str
    position: str
    original: str


class SkippedRow(NamedTuple):
    reason: str
    position: str
    example: str


@dataclass
class MapperResult:
    """In `mapped`, an attribute without a given type has no values yet."""

    mapped: Mapped | None = None  # of the rows that make a record, if there are any
    rows: list[bool] | None = None  # which those are, unless it is all
    bad_rows: list[BadRow] = field(default_factory=list)
    skipped: list[SkippedRow] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    findings: RowAdvice = field(default_factory=RowAdvice)
    notations: dict[str, Notations] = field(default_factory=dict)  # by attribute
    failure: Problem | None = None


class Mapper:
    def __init__(self, block: Block, table: Table, settings: Settings, *, plain_ids: bool) -> None:
        self.block, self.has_plain_ids = block, plain_ids
        self._warnings: list[Problem] = []
        reporter = Reporter(self._warnings.append)
        first_column = block.time.columns[0] if block.time and block.time.columns else ""
        self._times = time_reader(block, None, table.style(first_column), settings, reporter)
        self._ids = IdReader(table, block.named_columns)
        self.typed: dict[str, TypedReader] = {}
        for attribute in block.attributes:
            if attribute.type:
                name, style = attribute.name, table.style(attribute.column)
                times = time_reader(block, attribute, style, settings, reporter)
                self.typed[name] = TypedReader(name, attribute.type, style, times, reporter)

    def map(self, chunk: Chunk) -> MapperResult:
        outcome = MapperResult()
        self._ids.findings = outcome.findings
        try:
            self._map(chunk, outcome)
        except OcelError as failure:
            outcome.failure = failure.problem
        outcome.warnings += self._warnings
        outcome.notations = {name: reader.notations for name, reader in self.typed.items()}
        self._warnings.clear()
        return outcome

    def keys_in(self, chunk: Chunk) -> list[str]:
        """The ids of these rows' records, without a type in front, and without a word on any."""
        assert self.block.id is not None
        self._ids.findings = RowAdvice()
        return self._ids.one(self.block.id, chunk)

    def rows_with_keys(self, chunk: Chunk) -> Chunk:
        block = self.block
        keys = [block.type.render(chunk)] + ([self.keys_in(chunk)] if block.id else [])
        keys += [self._times.texts(block.time, chunk, {})] if block.time else []
        return chunk if all(map(all, keys)) else chunk.only([*map(all, zip(*keys))])

    def full_ids(self, types: list[str], ids: list[str]) -> list[str]:
        return ids if self.has_plain_ids else [*map(":".join, zip(types, ids))]

    def columns(self, chunk: Chunk) -> list[Column]:
        """With `change`, an attribute comes twice: its new values, and then its old ones."""
        attributes, change = self.block.attributes, self.block.change
        if change is None:
            return [(attribute, chunk.cells(attribute.column)) for attribute in attributes]
        changed = self._changed(chunk)
        columns: list[Column] = []
        for attribute in attributes:
            for column in filter(None, (change.new, change.old)):
                cells = zip(chunk.cells(column), changed)
                columns.append((attribute, [c if n == attribute.name else None for c, n in cells]))
        return columns

    def _map(self, chunk: Chunk, outcome: MapperResult) -> None:
        """Whatever can make a row unusable is read first, so that such a row leaves no trace."""
        faults: Faults = {}
        keys, rows = self._keys(chunk, faults), None
        if faults or not all(map(all, keys.values())):
            wanted = [*map(all, zip(*keys.values()))]
            faults = {row: fault for row, fault in faults.items() if wanted[row]}
            for row in (row for row, has_record in enumerate(wanted) if not has_record):
                blank = next(key for key, texts in keys.items() if not texts[row])
                outcome.skipped += self._passed_over(chunk, row, blank, faults)
            outcome.bad_rows += self._bad_rows(chunk, faults)
            rows = [is_wanted and row not in faults for row, is_wanted in enumerate(wanted)]
            chunk, keys, faults = chunk.only(rows), _only(keys, rows), {}
        times = self._times.read(keys.get("time", []), chunk, faults)
        values = [
            (each.name, self.typed[each.name].read(cells, chunk, faults) if each.type else [])
            for each, cells in self.columns(chunk)
        ]
        related = [self._related(relation, chunk, faults) for relation in self.block.relations]
        if faults:
            usable = [row not in faults for row in range(len(chunk))]
            outcome.bad_rows += self._bad_rows(chunk, faults)
            chunk, keys, times = chunk.only(usable), _only(keys, usable), [*compress(times, usable)]
            values = [(name, [*compress(column, usable)]) for name, column in values]
            related = [_of_usable_rows(each, usable) for each in related]
            rows = usable if rows is None else _within(rows, usable)
        if len(chunk):
            outcome.mapped, outcome.rows = self._mapped(chunk, keys, times, values, related), rows

    def _mapped(
        self,
        chunk: Chunk,
        keys: dict[str, list[str]],
        times: list[str],
        values: list[tuple[str, list[WaitingValue]]],
        related: list[Related],
    ) -> Mapped:
        types = keys["type"]
        ids = keys["id"] if self.block.id else content_ids(chunk, types, times)
        related = [
            relation._replace(ids=self.full_ids(relation.types, relation.ids))
            for relation in related
        ]
        ids, numbers = self.full_ids(types, ids), [*chunk.numbers]
        return Mapped(numbers, ids, types, times, [*values], related, keys.get("field"))

    def _keys(self, chunk: Chunk, faults: Faults) -> dict[str, list[str]]:
        """What a row must have to make a record."""
        block = self.block
        keys = {"type": block.type.render(chunk)}
        keys |= {"id": self._ids.one(block.id, chunk)} if block.id else {}
        keys |= {"time": self._times.texts(block.time, chunk, faults)} if block.time else {}
        return keys | ({"field": self._changed(chunk)} if block.change else {})

    def _passed_over(self, chunk: Chunk, row: int, blank: str, faults: Faults) -> list[SkippedRow]:
        """The row, unless its blank is a fault."""
        block, reason = self.block, f"without {'an' if blank == 'id' else 'a'} {blank}"
        if block.change and blank == "field":
            reason, example = "whose field is no attribute", chunk.texts(block.change.field)[row]
        else:
            columns = getattr(block, blank).columns
            texts = [chunk.texts(column)[row] for column in columns]
            example = " ".join(texts) if all(texts) else ""
            if block.required and self._is_more_than_a_case(chunk, row):
                faults[row] = _BLANK_CODES[blank], _why_none(blank, columns, example)
                return []
            reason = "with nothing but a case" if block.required else reason
        return [SkippedRow(reason, chunk.position(row), example)]

    def _is_more_than_a_case(self, chunk: Chunk, row: int) -> bool:
        cells = chunk.row(row)
        return self.block.kind == "object" or not cells or not all(map(_is_of_case, cells))

    def _bad_rows(self, chunk: Chunk, faults: Faults) -> Iterator[BadRow]:
        for row, (code, fault) in faults.items():
            message, original = f"{self.block.place}: {fault}", as_text(chunk.row(row))
            yield BadRow(chunk.numbers[row], code, message, chunk.position(row), original)

    def _changed(self, chunk: Chunk) -> list[str]:
        """The attribute that each row changes."""
        assert self.block.change is not None
        names = self.block.change.names or {}
        return [names.get(name, "") for name in chunk.texts(self.block.change.field)]

    def _related(self, relation: Relation, chunk: Chunk, faults: Faults) -> Related:
        types = qualifiers = relation.type.render(chunk)
        if (template := relation.qualifier) is not None:
            given = template.render(chunk)
            qualifiers = [q or name for q, name in zip(given, types)] if template.columns else given
        rows, ids = self._ids.several(relation, chunk)
        if not all(types):
            for row, id in zip(rows, ids):
                if not types[row]:
                    faults.setdefault(row, ("missing-type", f"the object {show(id)} has no type"))
        if relation.single:
            for (row, id), (next_row, other) in pairwise(zip(rows, ids)):
                if row == next_row and id != other:
                    message = f"a single relation has both {show(id)} and {show(other)}"
                    faults.setdefault(row, ("conflict", message))
        if len(rows) == len(chunk) and rows == [*range(len(chunk))]:
            return Related(rows, types, ids, qualifiers)
        return Related(rows, [types[row] for row in rows], ids, [qualifiers[row] for row in rows])


def time_reader(
    block: Block, attribute: Attribute | None, style: CellStyle, run: Settings, reporter: Reporter
) -> TimeReader:
    """An attribute's own formats outrank those of its block, and those outrank the run's."""
    of_attribute = attribute.time_formats if attribute else ()
    formats = of_attribute or block.settings.time_formats or run.time_formats
    return TimeReader(block.settings.timezone or run.timezone, formats, style, reporter)


def _why_none(key: str, columns: Sequence[str], text: str) -> str:
    named = ", ".join(map(show, columns))
    if not text:
        return f"the row has no {key}, since {named} is blank"
    message = f"the row has no {key}, since {show(text)} in {named} stands for none"
    if key == "time" and not text.strip("0."):
        return with_key(f"{message}; if the column counts seconds, pass --time-format epoch-s")
    if key == "time" and not text.strip("0.:"):
        return f"{message}; a clock needs its day too, as in '{{Day}} {{Clock}}'"
    return message


def _only(keys: dict[str, list[str]], wanted: list[bool]) -> dict[str, list[str]]:
    return {key: [*compress(texts, wanted)] for key, texts in keys.items()}


def _of_usable_rows(related: Related, usable: list[bool]) -> Related:
    new_places = [*accumulate(usable, initial=0)]
    stays = [usable[row] for row in related.rows]
    rows = [new_places[row] for row in compress(related.rows, stays)]
    return Related(rows, *([*compress(column, stays)] for column in related[1:]))


def _is_of_case(column: str) -> bool:
    return column.lower().startswith(CASE_PREFIX)


def _within(wanted: list[bool], of_those: list[bool]) -> list[bool]:
    rest = iter(of_those)
    return [is_wanted and next(rest) for is_wanted in wanted]
