"""What one block makes of the rows of its table."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import accumulate, compress, pairwise
from typing import Any, NamedTuple

from ocelstream.building.advice import ColumnWatch, Findings
from ocelstream.building.cells import TypedReader
from ocelstream.building.gathering import Gathering, Mapped, Target
from ocelstream.building.ids import IdReader, content_ids
from ocelstream.building.mapping.blocks import Attribute, Block, Relation
from ocelstream.building.tables.chunks import Cell, Chunk
from ocelstream.building.tables.table import CellStyle, Table
from ocelstream.building.times import Faults, TimeReader, with_key
from ocelstream.building.value_types import ValueTypes
from ocelstream.formats.reading import Reading
from ocelstream.model.declarations import Declarations
from ocelstream.model.flat import CASE_PREFIX
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.problems import Problem, show
from ocelstream.model.summary import BlockCount
from ocelstream.model.uniting.targets import ANY_TYPE
from ocelstream.model.values.times import format_times
from ocelstream.model.values.types import as_text

Column = tuple[Attribute, Sequence[Cell]]
Links = Sequence[Sequence[tuple[str, str]]]

_BLANK_CODES = {"type": "missing-type", "id": "missing-id", "time": "missing-time"}
_MOST_EXAMPLES = 5


@dataclass
class Shared:
    """What all blocks of a mapping work with."""

    reading: Reading
    types: ValueTypes
    gathering: Gathering
    plain_ids: bool
    findings: Findings = field(default_factory=Findings)


class BadRow(NamedTuple):
    number: int
    unusable: UnusableRecordError
    position: str
    original: str


class _Related(NamedTuple):
    """For each object that the rows name in one relation."""

    rows: list[int]
    types: list[str]
    ids: list[str]
    qualifiers: list[str]


@dataclass
class _Skipped:
    position: str
    file: str | None
    count: int = 0
    examples: dict[str, None] = field(default_factory=dict)


class BlockReader:
    def __init__(self, block: Block, table: Table, shared: Shared) -> None:
        self.block = block
        self.count = BlockCount(block.place, table.name)
        self.listener: Callable[[Mapped], None] | None = None
        self._number = shared.gathering.add_block(block, self.count)
        self._table, self._shared = table, shared
        self._reporter, settings = shared.reading.reporter, shared.reading.settings
        self._skipped: dict[str, _Skipped] = {}
        zone = block.settings.timezone or settings.timezone
        formats = block.settings.time_formats or settings.time_formats
        first_column = block.time.columns[0] if block.time and block.time.columns else ""
        self._times = TimeReader(zone, formats, table.style(first_column), self._reporter)
        self._ids = IdReader(table, shared.findings)
        self._typed: dict[str, TypedReader] = {}
        self._untyped: dict[str, tuple[CellStyle, TimeReader, ColumnWatch]] = {}
        for attribute in block.attributes:
            name, style = attribute.name, table.style(attribute.column)
            times = TimeReader(zone, attribute.time_formats or formats, style, self._reporter)
            if attribute.type:
                self._typed[name] = TypedReader(name, attribute.type, style, times, self._reporter)
            else:
                self._untyped[name] = style, times, ColumnWatch(name, style, times.parser)
        self._declare(filter(None, [block.type.constant]))
        constants = (relation.type.constant for relation in block.relations)
        shared.types.declare("object", filter(None, constants), {}, block.place)

    def read(self, chunk: Chunk) -> list[BadRow]:
        """Whatever can make a row unusable is read first, so that such a row leaves no trace."""
        self.count.rows += len(chunk)
        faults: Faults = {}
        keys = self._keys(chunk, faults)
        bad_rows = []
        if faults or not all(map(all, keys.values())):
            wanted = [*map(all, zip(*keys.values()))]
            faults = {row: fault for row, fault in faults.items() if wanted[row]}
            for row in (row for row, has_record in enumerate(wanted) if not has_record):
                blank = next(key for key, texts in keys.items() if not texts[row])
                self._pass_over(chunk, row, blank, faults)
            bad_rows = self._bad_rows(chunk, faults)
            wanted = [is_wanted and row not in faults for row, is_wanted in enumerate(wanted)]
            chunk, keys, faults = chunk.only(wanted), _only(keys, wanted), {}
        times = self._times.read(keys.get("time", []), chunk, faults)
        typed = [
            self._typed[attribute.name].read(cells, chunk, faults) if attribute.type else None
            for attribute, cells in self._columns(chunk)
        ]
        related = [self._related(relation, chunk, faults) for relation in self.block.relations]
        if faults:
            usable = [row not in faults for row in range(len(chunk))]
            bad_rows += self._bad_rows(chunk, faults)
            chunk, keys, times = chunk.only(usable), _only(keys, usable), [*compress(times, usable)]
            typed = [values and [*compress(values, usable)] for values in typed]
            related = [_of_usable_rows(own, usable) for own in related]
        if len(chunk):
            self._gather(chunk, keys, times, typed, related)
        return bad_rows

    def keys_in(self, chunk: Chunk) -> list[str]:
        """The ids of these rows' records, without a type in front, and without a word on any."""
        assert self.block.id is not None
        return IdReader(self._table, Findings()).one(self.block.id, chunk)

    def ids_in(self, chunk: Chunk) -> list[str]:
        """As the log has them."""
        keys, types = self.keys_in(chunk), self.block.type.render(chunk)
        return [key and id for key, id in zip(keys, self._full_ids(types, keys))]

    @property
    def has_plain_ids(self) -> bool:
        return self._shared.plain_ids

    @property
    def learns_from_all_rows(self) -> bool:
        """Whether a number of its may be spelt in a way that only other rows explain."""
        styles = (style for style, *_ in self._untyped.values())
        return any(reader.tells_notation for reader in self._typed.values()) or any(
            style.is_text and style.leaves_decimal_open for style in styles
        )

    def learn_from(self, chunk: Chunk) -> None:
        """From rows that a night leaves out: how their numbers are spelt."""
        if not self.learns_from_all_rows:
            return
        block = self.block
        keys = [block.type.render(chunk)] + ([self.keys_in(chunk)] if block.id else [])
        keys += [self._times.texts(block.time, chunk, {})] if block.time else []
        if not all(map(all, keys)):
            chunk = chunk.only([*map(all, zip(*keys))])
        types = block.type.render(chunk)
        self._declare(types if block.type.constant is None else ())
        for attribute, cells in self._columns(chunk):
            if attribute.type:
                self._typed[attribute.name].learn_from(cells)
            else:
                style = self._untyped[attribute.name][0]
                self._shared.types.learn_from(
                    block.kind, attribute.name, types, cells, chunk, style
                )

    def finish(self) -> None:
        for attribute in self.block.attributes:
            if attribute.type:
                self._typed[attribute.name].finish(attribute.place)
        for reason, skipped in self._skipped.items():
            rows = "1 row" if skipped.count == 1 else f"{skipped.count:,} rows"
            message = f"{self.block.place} skipped {rows} {reason}"
            if skipped.examples:
                message += f", such as {', '.join(map(show, skipped.examples))}"
            position, file, count = skipped.position, skipped.file, skipped.count
            # The mapping asks for this, so it is no error under `strict`.
            self._reporter.report(
                Problem("skipped-rows", "warning", message, None, position, file, None, count)
            )

    def advise(self, declarations: Declarations) -> None:
        """Once the types are settled."""
        for *_, watch in self._untyped.values():
            watch.advise(declarations.of[self.block.kind], self._table.name, self._reporter)

    def _keys(self, chunk: Chunk, faults: Faults) -> dict[str, list[str]]:
        """What a row must have to make a record."""
        block = self.block
        keys = {"type": block.type.render(chunk)}
        keys |= {"id": self._ids.one(block.id, chunk)} if block.id else {}
        keys |= {"time": self._times.texts(block.time, chunk, faults)} if block.time else {}
        return keys | ({"field": self._changed(chunk)} if block.change else {})

    def _gather(
        self,
        chunk: Chunk,
        keys: dict[str, list[str]],
        times: list[datetime],
        typed: list[list[Any] | None],
        related: list[_Related],
    ) -> None:
        block, shared = self.block, self._shared
        types = keys["type"]
        self._declare(types if block.type.constant is None else ())
        values = [
            (attribute.name, self._observe(attribute, cells, types, chunk) if own is None else own)
            for (attribute, cells), own in zip(self._columns(chunk), typed)
        ]
        ids = keys["id"] if block.id else content_ids(chunk, types, format_times(times))
        (links, targets), changed = self._links(chunk, related), keys.get("field")
        ids = self._full_ids(types, ids)
        mapped = Mapped(self._number, chunk, ids, types, times, values, links, changed, targets)
        shared.gathering.add(mapped)
        if self.listener is not None:
            self.listener(mapped)

    def _pass_over(self, chunk: Chunk, row: int, blank: str, faults: Faults) -> None:
        block, reason = self.block, f"without {'an' if blank == 'id' else 'a'} {blank}"
        if block.change and blank == "field":
            reason, example = "whose field is no attribute", chunk.texts(block.change.field)[row]
        else:
            columns = getattr(block, blank).columns
            texts = [chunk.texts(column)[row] for column in columns]
            example = " ".join(texts) if all(texts) else ""
            if block.required and self._is_more_than_a_case(chunk, row):
                faults[row] = _BLANK_CODES[blank], _why_none(blank, columns, example)
                return
            reason = "with nothing but a case" if block.required else reason
        self.count.skipped += 1
        skipped = self._skipped.setdefault(reason, _Skipped(chunk.position(row), chunk.source.file))
        skipped.count += 1
        if example and len(skipped.examples) < _MOST_EXAMPLES:
            skipped.examples[example] = None

    def _is_more_than_a_case(self, chunk: Chunk, row: int) -> bool:
        cells = chunk.row(row)
        return self.block.kind == "object" or not cells or not all(map(_is_of_case, cells))

    def _bad_rows(self, chunk: Chunk, faults: Faults) -> list[BadRow]:
        self.count.rejected += len(faults)
        return [
            BadRow(
                chunk.numbers[row],
                UnusableRecordError(code, f"{self.block.place}: {message}"),
                chunk.position(row),
                as_text(chunk.row(row)),
            )
            for row, (code, message) in faults.items()
        ]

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
        style, times, watch = self._untyped[attribute.name]
        watch.see(types, cells)
        observe = self._shared.types.observe
        return observe(self.block.kind, attribute.name, types, cells, chunk, style, times)

    def _declare(self, types: Iterable[str]) -> None:
        given = {a.name: a.type for a in self.block.attributes if a.type}
        self._shared.types.declare(self.block.kind, types, given, self.block.place)

    def _related(self, relation: Relation, chunk: Chunk, faults: Faults) -> _Related:
        types = qualifiers = relation.type.render(chunk)
        if (template := relation.qualifier) is not None:
            given = template.render(chunk)
            qualifiers = [q or name for q, name in zip(given, types)] if template.columns else given
        rows, ids = self._ids.several(relation, chunk)
        for row, id in () if all(types) else zip(rows, ids):
            if not types[row]:
                faults.setdefault(row, ("missing-type", f"the object {show(id)} has no type"))
        for (row, id), (next_row, other) in pairwise(zip(rows, ids)) if relation.single else ():
            if row == next_row and id != other:
                message = f"a single relation has both {show(id)} and {show(other)}"
                faults.setdefault(row, ("conflict", message))
        return _Related(
            rows, [*map(types.__getitem__, rows)], ids, [*map(qualifiers.__getitem__, rows)]
        )

    def _links(self, chunk: Chunk, related: list[_Related]) -> tuple[Links, list[list[Target]]]:
        found: list[list[tuple[str, str]]] = [[] for _ in range(len(chunk))]
        targets: list[list[Target]] = []
        for relation, (rows, types, ids, qualifiers) in zip(self.block.relations, related):
            ids = self._full_ids(types, ids)
            for row, link in zip(rows, zip(ids, qualifiers)):
                found[row].append(link)
            if relation.single or (self.block.kind == "object" and not relation.split):
                targets = targets or [[] for _ in range(len(chunk))]
                meaning = relation.type.constant or ANY_TYPE, relation.single
                for row, link in zip(rows, zip(ids, qualifiers)):
                    targets[row].append((*link, *meaning))
            self._shared.types.declare("object", types, {}, self.block.place)
            self._shared.gathering.mention(ids, types, chunk)
        return found, targets

    def _full_ids(self, types: list[str], ids: list[str]) -> list[str]:
        return ids if self._shared.plain_ids else [*map(":".join, zip(types, ids))]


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


def _of_usable_rows(related: _Related, usable: list[bool]) -> _Related:
    new_places = [*accumulate(usable, initial=0)]
    stays = [usable[row] for row in related.rows]
    rows = [new_places[row] for row in compress(related.rows, stays)]
    return _Related(rows, *([*compress(column, stays)] for column in related[1:]))


def _is_of_case(column: str) -> bool:
    return column.lower().startswith(CASE_PREFIX)
