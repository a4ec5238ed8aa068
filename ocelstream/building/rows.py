"""What one block makes of the rows of its table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from hashlib import blake2b
from itertools import compress, repeat
from typing import Any

from ocelstream.building.cells import Faults, TimeReader, TypedReader
from ocelstream.building.gathering import Gathering, Mapped
from ocelstream.building.mapping.blocks import Attribute, Block, Relation
from ocelstream.building.tables.chunks import Cell, Chunk, id_text
from ocelstream.building.tables.table import Table
from ocelstream.building.value_types import ValueTypes
from ocelstream.formats.reading import Reading
from ocelstream.model.flat import CASE_PREFIX
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.problems import Problem, show
from ocelstream.model.summary import BlockCount
from ocelstream.model.values.times import format_times
from ocelstream.model.values.types import as_text

Column = tuple[Attribute, Sequence[Cell]]
Links = Sequence[Sequence[tuple[str, str]]]

_HASH_BYTES = 10
_BLANK_CODES = {"type": "missing-type", "id": "missing-id", "time": "missing-time"}
_MOST_FIELDS_NAMED = 5


@dataclass
class Shared:
    """What all blocks of a mapping work with."""

    reading: Reading
    types: ValueTypes
    gathering: Gathering
    plain_ids: bool


@dataclass
class _Skipped:
    position: str
    file: str | None
    count: int = 0
    fields: dict[str, None] = field(default_factory=dict)


class BlockReader:
    def __init__(self, block: Block, table: Table, shared: Shared) -> None:
        self.block = block
        self.count = BlockCount(block.place, table.name)
        self._number = shared.gathering.add_block(block, self.count)
        self._table, self._shared = table, shared
        self._reporter, settings = shared.reading.reporter, shared.reading.settings
        self._skipped: dict[str, _Skipped] = {}
        zone = block.settings.timezone or settings.timezone
        time_format = block.settings.time_format or settings.time_format
        self._times = TimeReader(zone, time_format, self._reporter)
        self._typed = {
            attribute.name: TypedReader(
                attribute.name,
                attribute.type,
                table.style(attribute.column),
                TimeReader(zone, attribute.time_format or time_format, self._reporter),
                self._reporter,
            )
            for attribute in block.attributes
            if attribute.type
        }
        self._declare(filter(None, [block.type.constant]))
        constants = (relation.type.constant for relation in block.relations)
        shared.types.declare("object", filter(None, constants), {}, block.place)

    def read(self, chunk: Chunk) -> None:
        """Whatever can make a row unusable is read first, so that such a row leaves no trace."""
        self.count.rows += len(chunk)
        chunk = self._rows_with_records(chunk)
        faults: Faults = {}
        times = self._times.read(self._time_texts(chunk), chunk, faults, "the time")
        typed = [
            self._typed[attribute.name].read(cells, chunk, faults) if attribute.type else None
            for attribute, cells in self._columns(chunk)
        ]
        self._check_relations(chunk, faults)
        if faults:
            usable = [row not in faults for row in range(len(chunk))]
            self._set_aside(chunk, faults)
            chunk, times = chunk.only(usable), [*compress(times, usable)]
            typed = [values and [*compress(values, usable)] for values in typed]
        if len(chunk):
            self._gather(chunk, times, typed)

    def finish(self) -> None:
        for attribute in self.block.attributes:
            if attribute.type:
                self._typed[attribute.name].finish(attribute.place)
        for reason, skipped in self._skipped.items():
            rows = "1 row" if skipped.count == 1 else f"{skipped.count:,} rows"
            fields = f", such as {', '.join(map(show, skipped.fields))}" if skipped.fields else ""
            message = f"{self.block.place} skipped {rows} {reason}{fields}"
            position, file, count = skipped.position, skipped.file, skipped.count
            # The mapping asks for this, so it is no error under `strict`.
            self._reporter.report(
                Problem("skipped-rows", "warning", message, None, position, file, None, count)
            )

    def _gather(self, chunk: Chunk, times: list[datetime], typed: list[list[Any] | None]) -> None:
        block, shared = self.block, self._shared
        types = block.type.render(chunk)
        self._declare(types if block.type.constant is None else ())
        values = [
            (attribute.name, self._observe(attribute, cells, types, chunk) if own is None else own)
            for (attribute, cells), own in zip(self._columns(chunk), typed)
        ]
        ids = (
            block.id.render(chunk) if block.id else _content_ids(chunk, types, format_times(times))
        )
        links = self._links(chunk)
        changed = self._changed(chunk) if block.change else None
        mapped = Mapped(
            self._number, chunk, self._full_ids(types, ids), types, times, values, links, changed
        )
        shared.gathering.add(mapped)

    def _rows_with_records(self, chunk: Chunk) -> Chunk:
        block = self.block
        parts = {"type": block.type.render(chunk)}
        parts |= {"id": block.id.render(chunk)} if block.id else {}
        parts |= {"time": self._time_texts(chunk)} if block.time else {}
        parts |= {"field": self._changed(chunk)} if block.change else {}
        if all(map(all, parts.values())):
            return chunk
        wanted = [*map(all, zip(*parts.values()))]
        for row in (row for row, has_record in enumerate(wanted) if not has_record):
            self._pass_over(chunk, row, next(key for key, texts in parts.items() if not texts[row]))
        return chunk.only(wanted)

    def _pass_over(self, chunk: Chunk, row: int, blank: str) -> None:
        block, reason, changed = self.block, f"without {'an' if blank == 'id' else 'a'} {blank}", ""
        if block.change and blank == "field":
            reason, changed = "whose field is no attribute", chunk.texts(block.change.field)[row]
        elif block.required:
            cells = chunk.row(row)
            if block.kind == "object" or not cells or not all(map(_is_of_case, cells)):
                columns = ", ".join(map(show, getattr(block, blank).columns))
                message = f"the row has no {blank}, since {columns} is blank"
                self._set_aside(chunk, {row: (_BLANK_CODES[blank], message)})
                return
            reason = "with nothing but a case"
        self.count.skipped += 1
        skipped = self._skipped.setdefault(reason, _Skipped(chunk.position(row), chunk.source.file))
        skipped.count += 1
        if changed and len(skipped.fields) < _MOST_FIELDS_NAMED:
            skipped.fields[changed] = None

    def _set_aside(self, chunk: Chunk, faults: Faults) -> None:
        for row, (code, message) in sorted(faults.items()):
            self.count.rejected += 1
            unusable = UnusableRecordError(code, f"{self.block.place}: {message}")
            self._shared.reading.set_aside(
                unusable, chunk.position(row), as_text(chunk.row(row)).__str__
            )

    def _time_texts(self, chunk: Chunk) -> list[str]:
        return self._times.texts(self.block.time, chunk) if self.block.time else []

    def _changed(self, chunk: Chunk) -> list[str]:
        """The attribute that each row changes."""
        assert self.block.change is not None
        names = self.block.change.names or {}
        return [names.get(name, "") for name in chunk.texts(self.block.change.field)]

    def _columns(self, chunk: Chunk) -> list[Column]:
        """With `change`, an attribute comes twice: its new values, and then its old ones."""
        attributes, change = self.block.attributes, self.block.change
        if change is None:
            return [(attribute, chunk.cells(attribute.column)) for attribute in attributes]
        changed = self._changed(chunk)
        return [
            (
                attribute,
                [c if n == attribute.name else None for c, n in zip(chunk.cells(column), changed)],
            )
            for attribute in attributes
            for column in filter(None, (change.new, change.old))
        ]

    def _observe(
        self, attribute: Attribute, cells: Sequence[Cell], types: list[str], chunk: Chunk
    ) -> Sequence[Any]:
        style = self._table.style(attribute.column)
        observe = self._shared.types.observe
        return observe(self.block.kind, attribute.name, types, cells, chunk, style, self._times)

    def _declare(self, types: Iterable[str]) -> None:
        given = {a.name: a.type for a in self.block.attributes if a.type}
        self._shared.types.declare(self.block.kind, types, given, self.block.place)

    def _check_relations(self, chunk: Chunk, faults: Faults) -> None:
        for link in self.block.relations:
            if not link.type.constant:
                for row, (type_name, id) in enumerate(
                    zip(link.type.render(chunk), link.id.render_several(chunk, link.split))
                ):
                    if id and not type_name:
                        faults.setdefault(
                            row, ("missing-type", f"the object {show(id[0])} has no type")
                        )

    def _links(self, chunk: Chunk) -> Links:
        found: list[list[tuple[str, str]]] = [[] for _ in range(len(chunk))]
        for relation in self.block.relations:
            rows, types, ids, qualifiers = _related(relation, chunk)
            ids = self._full_ids(types, ids)
            for row, link in zip(rows, zip(ids, qualifiers)):
                found[row].append(link)
            self._shared.types.declare("object", types, {}, self.block.place)
            self._shared.gathering.mention(ids, types, chunk)
        return found

    def _full_ids(self, types: list[str], ids: list[str]) -> list[str]:
        return ids if self._shared.plain_ids else [*map(":".join, zip(types, ids))]


def _related(relation: Relation, chunk: Chunk) -> tuple[list[int], list[str], list[str], list[str]]:
    """For each object that the rows name: its row, its type, its id and the qualifier."""
    types = qualifiers = relation.type.render(chunk)
    if (template := relation.qualifier) is not None:
        given = template.render(chunk)
        qualifiers = [own or name for own, name in zip(given, types)] if template.columns else given
    if relation.split is None and not any(map(chunk.has_json, relation.id.columns)):
        ids = relation.id.render(chunk)
        rows, ids = [*compress(range(len(ids)), ids)], [*filter(None, ids)]
    else:
        split = relation.id.render_several(chunk, relation.split)
        rows = [row for row, own in enumerate(split) for _ in own]
        ids = [id for own in split for id in own]
    return rows, [*map(types.__getitem__, rows)], ids, [*map(qualifiers.__getitem__, rows)]


def _content_ids(chunk: Chunk, types: list[str], times: list[str]) -> list[str]:
    """Logs hold these ids, and later nights must arrive at the same, so this never changes.

    Neither the order of the columns, nor the case of their names, nor a blank makes a difference.
    """
    parts: list[Iterable[str]] = [types, repeat("\x1e"), times]
    for name in sorted(chunk.columns, key=lambda name: (name.strip().lower(), name)):
        start, cells = f"\x1e{name.strip().lower()}\x1f", chunk.columns[name]
        texts = (c.strip() if type(c) is str else id_text(c) for c in cells)
        parts.append([text and start + text for text in texts])
    rows = (text.encode("utf-8", "surrogatepass") for text in map("".join, zip(*parts)))
    return [blake2b(row, digest_size=_HASH_BYTES).hexdigest() for row in rows]


def _is_of_case(column: str) -> bool:
    return column.lower().startswith(CASE_PREFIX)
