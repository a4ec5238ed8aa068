"""The client's side of making the parts: it hands out spans, and takes the outcomes in order."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain, count, repeat
from typing import NamedTuple

from ocelstream.cluster.connection import Cluster
from ocelstream.cluster.shared_input import SharedInput
from ocelstream.cluster.spans import Converted, Mark, convert_span, try_span
from ocelstream.cluster.survey import FoundTable, FoundText, Surveyor
from ocelstream.cluster.workspace import Part, Workspace
from ocelstream.formats.reading import ReadOptions
from ocelstream.formats.sink import PartEncoder
from ocelstream.model.problems import Reporter, naming_file
from ocelstream.model.records import EventType, Kind, ObjectType
from ocelstream.model.summary import Summary
from ocelstream.parallel.partitions import Span, SpanReader
from ocelstream.parallel.tasks import Job, Warned
from ocelstream.stages.streams import Step
from ocelstream.storage.source import OnProgress

# A larger span costs less in tasks and files; a smaller one leaves fewer cores idle at the end.
SMALLEST_PARTITION = 2**21
LARGEST_PARTITION = 2**26
_SPANS_PER_THREAD = 16


class Target(NamedTuple):
    declare: Callable[[ObjectType | EventType], None]
    encoder: PartEncoder
    reporter: Reporter


class Conversion:
    def __init__(
        self,
        cluster: Cluster,
        workspace: Workspace,
        input: SharedInput,
        options: ReadOptions,
        reporter: Reporter,
        step: Step | None,
        target: Target,
    ) -> None:
        self.parts: list[Part] = []
        self._written = Summary()
        self._cluster = cluster
        self._workspace = workspace
        self._input = input
        self._options = options
        self._reporter = reporter
        self._step = step
        self._target = target
        self._on_progress: OnProgress | None = None
        even_share = input.size // (_SPANS_PER_THREAD * cluster.threads)
        self._partition_size = min(max(even_share, SMALLEST_PARTITION), LARGEST_PARTITION)
        self._surveyor = Surveyor(input, options, workspace, self._partition_size)
        self._types: list[ObjectType | EventType] = []
        self._names = map(str, count())
        self._bytes_done = 0

    def run(self, on_progress: OnProgress | None) -> Summary:
        """Declare the types to the target, and fill `parts`."""
        self._on_progress = on_progress
        found = self._cluster.run(partial(self._surveyor.survey, [], {}))
        self._report(found.warnings)
        self._types = found.types
        with naming_file(self._input.name):
            declared = [*self._step.declare(found.types)] if self._step else found.types
        for one in declared:
            self._target.declare(one)
        spans = sum(len(table.spans) for table in found.tables)
        for table in found.tables:
            self._convert_table(table, self._input.size // (spans or 1))
        ends: list[Mark] = []
        while found.text is not None:
            ends.append(self._convert_text(found.text))
            found = self._cluster.run(partial(self._surveyor.survey, ends, found.skipped))
            self._report(found.warnings)
        return self._written

    def _convert_text(self, section: FoundText) -> Mark:
        """Returns the section's end."""
        reader, reached = section
        size, job = self._partition_size, self._job(reader.kind, reader)
        starts = range(reached.offset, max(self._input.size, reached.offset + 1), size)

        def from_mark(mark: Mark) -> Job:
            return replace(job, reader=replace(reader, proven=mark))

        # Like every guess, the first counts its lines from 1.
        jobs = chain([from_mark(Mark(reached.offset, 1))], repeat(job))
        guesses = (
            partial(try_span, job, Span(start, start + size), *self._new_part())
            for start, job in zip(starts, jobs)
        )
        with closing(self._cluster.in_order(guesses)) as results:
            for start, converted in zip(starts, results):
                shift = reached.line - 1
                if converted is None or converted.outcome.ending.start != reached.offset:
                    again = from_mark(reached), Span(start, start + size), *self._new_part()
                    converted, shift = self._cluster.run(partial(convert_span, *again)), 0
                ending, latest = converted.outcome.ending, converted.outcome.latest
                self._accept(converted, shift, ending.offset - reached.offset)
                reached = Mark(ending.offset, reached.line + ending.lines, latest or reached.latest)
                if ending.ends_section:
                    break
        return reached

    def _convert_table(self, table: FoundTable, bytes_per_span: int) -> None:
        job, rows_read = self._job(table.reader.plan.kind, table.reader), Counter[str | None]()
        calls = (partial(convert_span, job, span, *self._new_part()) for span in table.spans)
        with closing(self._cluster.in_order(calls)) as results:
            for converted in results:
                self._accept(converted, 0, bytes_per_span)
                rows_read.update(converted.outcome.ending[1])
        search = partial(self._surveyor.find_orphans, table.reader, rows_read)
        self._report(self._cluster.run(search))

    def _job(self, kind: Kind, reader: SpanReader) -> Job:
        return Job(kind, reader, self._options, self._types, self._step, self._target.encoder)

    def _new_part(self) -> tuple[Workspace, str, str]:
        return self._workspace, next(self._names), self._input.name

    def _accept(self, converted: Converted, line_shift: int, size: int) -> None:
        part, outcome = converted
        outcome.report(self._reporter, self._target.reporter, self._step, line_shift)
        self._written.add(outcome.written)
        if outcome.written.events or outcome.written.objects:
            self.parts.append(part)
        self._bytes_done += size
        if self._on_progress is not None:
            self._on_progress(self._bytes_done, self._input.size)

    def _report(self, warnings: list[Warned]) -> None:
        for warned in warnings:
            self._reporter.warn(*warned)
