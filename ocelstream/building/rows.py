"""Takes in what one block makes of each chunk: says what there is to say, and learns the types."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from ocelstream.building.advice import ColumnWatch, RowAdvice
from ocelstream.building.gathering import Gathering
from ocelstream.building.mapped import Mapped, WaitingValue
from ocelstream.building.mapper import Mapper, MapperResult, SkippedRow, time_reader
from ocelstream.building.mapping.blocks import Attribute, Block
from ocelstream.building.tables.chunks import Cell, Chunk
from ocelstream.building.tables.table import CellStyle, Table
from ocelstream.building.times import TimeReader
from ocelstream.building.value_types import UntypedColumn, ValueTypes
from ocelstream.formats.reading import Reading
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OcelError, Problem, show
from ocelstream.model.summary import BlockCount

_MOST_EXAMPLES = 5


@dataclass
class Shared:
    """What all blocks of a mapping work with."""

    reading: Reading
    types: ValueTypes
    gathering: Gathering
    plain_ids: bool
    findings: RowAdvice = field(default_factory=RowAdvice)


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
        self.listener: Callable[[int, Mapped], None] | None = None  # with the block's number
        self.mapper = Mapper(block, table, shared.reading.settings, plain_ids=shared.plain_ids)
        self._number = shared.gathering.add_block(block, self.count)
        self._table, self._shared, self._reporter = table, shared, shared.reading.reporter
        self._skipped: dict[str, _Skipped] = {}
        self._untyped: dict[str, tuple[CellStyle, TimeReader, ColumnWatch]] = {}
        for attribute in block.attributes:
            if not attribute.type:
                name, style = attribute.name, table.style(attribute.column)
                times = time_reader(
                    block, attribute, style, shared.reading.settings, self._reporter
                )
                self._untyped[name] = style, times, ColumnWatch(name, style, times.parser)
        self._declare(filter(None, [block.type.constant]))
        constants = (relation.type.constant for relation in block.relations)
        shared.types.declare("object", filter(None, constants), {}, block.place)

    def take(self, chunk: Chunk, outcome: MapperResult) -> None:
        """`outcome` is what its mapper, or a copy of that, has made of the chunk."""
        for said in outcome.warnings:
            self._reporter.warn(said.code, said.message, None, said.position, said.subject)
        if outcome.failure is not None:
            raise OcelError(outcome.failure)
        self.count.rows += len(chunk)
        self.count.rejected += len(outcome.bad_rows)
        self._shared.findings.absorb(outcome.findings)
        for name, notations in outcome.notations.items():
            self.mapper.typed[name].absorb(notations)
        for row in outcome.skipped:
            self._count_skipped(row, chunk.source.file)
        if outcome.mapped is not None:
            usable = chunk if outcome.rows is None else chunk.only(outcome.rows)
            self._gather(usable, outcome.mapped)

    def ids_in(self, chunk: Chunk) -> list[str]:
        """As the log has them."""
        keys, types = self.mapper.keys_in(chunk), self.block.type.render(chunk)
        return [key and id for key, id in zip(keys, self.mapper.full_ids(types, keys))]

    @property
    def learns_from_all_rows(self) -> bool:
        """Whether a number of its may be spelt in a way that only other rows explain."""
        styles = (style for style, *_ in self._untyped.values())
        return any(reader.tells_notation for reader in self.mapper.typed.values()) or any(
            style.is_text and style.leaves_decimal_open for style in styles
        )

    def learn_from(self, chunk: Chunk) -> None:
        """From rows that a night leaves out: how their numbers are spelt."""
        if not self.learns_from_all_rows:
            return
        block, chunk = self.block, self.mapper.rows_with_keys(chunk)
        types = block.type.render(chunk)
        self._declare(types if block.type.constant is None else ())
        for attribute, cells in self.mapper.columns(chunk):
            if attribute.type:
                self.mapper.typed[attribute.name].learn_from(cells)
            else:
                style = self._untyped[attribute.name][0]
                column = UntypedColumn(block.kind, attribute.name, types, cells, chunk, style)
                self._shared.types.learn_from(column)

    def finish(self) -> None:
        for attribute in self.block.attributes:
            if attribute.type:
                self.mapper.typed[attribute.name].finish(attribute.place)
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

    def _gather(self, chunk: Chunk, mapped: Mapped) -> None:
        block, shared = self.block, self._shared
        self._declare(mapped.types if block.type.constant is None else ())
        columns = self.mapper.columns(chunk) if self._untyped else []
        for at, (attribute, cells) in enumerate(columns):
            if not attribute.type:
                values = self._observe(attribute, cells, mapped.types, chunk)
                mapped.values[at] = attribute.name, values
        for related in mapped.related:
            shared.types.declare("object", related.types, {}, block.place)
        shared.gathering.add(self._number, chunk.source, mapped)
        if self.listener is not None:
            self.listener(self._number, mapped)

    def _count_skipped(self, row: SkippedRow, file: str | None) -> None:
        self.count.skipped += 1
        skipped = self._skipped.setdefault(row.reason, _Skipped(row.position, file))
        skipped.count += 1
        if row.example and len(skipped.examples) < _MOST_EXAMPLES:
            skipped.examples[row.example] = None

    def _observe(
        self, attribute: Attribute, cells: Sequence[Cell], types: list[str], chunk: Chunk
    ) -> Sequence[WaitingValue]:
        style, times, watch = self._untyped[attribute.name]
        watch.see(types, cells)
        column = UntypedColumn(self.block.kind, attribute.name, types, cells, chunk, style)
        return self._shared.types.observe(column, times)

    def _declare(self, types: Iterable[str]) -> None:
        given = {a.name: a.type for a in self.block.attributes if a.type}
        self._shared.types.declare(self.block.kind, types, given, self.block.place)
