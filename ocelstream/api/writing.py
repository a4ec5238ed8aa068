"""`write` and `Writer`."""

import threading
import weakref
from collections.abc import Iterable
from typing import Self, Unpack

from ocelstream.api.destination import Destination
from ocelstream.api.planning import Workers, has_no_plan, run_plan
from ocelstream.api.targets import for_cluster
from ocelstream.formats.sink import WriteOptions
from ocelstream.model.intake.conforming import Conformer
from ocelstream.model.keywords import WriterKeywords, with_keywords
from ocelstream.model.problems import OcelError, Reporter, error
from ocelstream.model.progress import counted, listening
from ocelstream.model.records import Record
from ocelstream.model.settings import settings_among
from ocelstream.model.summary import Summary
from ocelstream.stages.common.origins import origin_of, rejects_of, take_plan
from ocelstream.stages.common.streams import consuming
from ocelstream.storage.input.source import PathOrFile, name_of
from ocelstream.storage.output.file import refuse_same_file


@with_keywords
def write(
    records: Iterable[Record],
    target: PathOrFile,
    *,
    format: str | None = None,
    rejects: PathOrFile | None = None,
    jobs: int = 1,
    scheduler: object = None,
    keep_parts: bool = False,
    **keywords: Unpack[WriterKeywords],
) -> Summary:
    """Write records, in any order, to a path or a binary file, and return their counts.

    A path's ending gives format and compression. The file appears only when it is complete.
    `jobs` and `scheduler` spread the work over processes or a cluster, if the records come from a
    `read` that has not been started, through any stage but `merge`, `validate` and `edit`. `jobs`
    also takes the records of `build`.

    >>> import io, ocelstream as ocel
    >>> ocel.write(ocel.read("fixtures/bikes.json"), io.BytesIO(), format="xml")
    Summary(events=6, objects=7, e2o=13, o2o=2, counts={})
    """
    workers, origin = Workers(jobs, scheduler, keep_parts), origin_of(records)
    settings, append = settings_among(keywords), keywords["append"]
    reporter = Reporter(keywords["on_problem"], strict=keywords["strict"], file=name_of(target))
    options = WriteOptions(
        format,
        keywords,
        settings=settings,
        source_name=origin.name if origin else None,
        rejects=rejects_of(records) if rejects is None else rejects,
    )
    if scheduler is not None:
        options = for_cluster(target, options, keep_parts=keep_parts)
    with (
        listening(keywords["on_progress"]),
        consuming(records, reporter) as stream,
        Destination(target, options, reporter) as destination,
    ):
        if plan := take_plan(records):
            run_plan(plan, destination, workers, append=append)
        elif scheduler is not None:
            raise has_no_plan(records)
        elif origin:
            destination.add_all(stream)
            if not append:
                for table in origin.tables:
                    refuse_same_file(target, table, "an output")
            destination.commit()
        else:
            conformer = Conformer(
                reporter, settings, destination.declarations, provisional=append, lenient=not append
            )
            for record in counted("writing", stream):
                destination.add(conformer.conform(record))
            destination.commit()
    destination.summary.counts.update(reporter.counts)
    return destination.summary


class Writer:
    """Writes a log one record at a time, in any order, and declares what is left undeclared.

    Use it in a `with` block, or call `close`. An exception in the block discards the output. With
    `append`, the records are added to an SQLite log in one transaction, by the rules of `merge`.
    Several threads may share a writer. `on_progress` hears of the work that closing does.

    >>> import io, ocelstream as ocel
    >>> with ocel.Writer(io.BytesIO(), format="json") as log:
    ...     log.write(ocel.Object("b1", "Bike"))
    >>> log.summary.objects
    1
    """

    @with_keywords
    def __init__(
        self,
        target: PathOrFile,
        *,
        format: str | None = None,
        rejects: PathOrFile | None = None,
        **keywords: Unpack[WriterKeywords],
    ) -> None:
        settings = settings_among(keywords)
        reporter = Reporter(keywords["on_problem"], strict=keywords["strict"], file=name_of(target))
        options = WriteOptions(format, keywords, settings=settings, rejects=rejects)
        self._destination = Destination(target, options, reporter, infer=True)
        self._conformer = Conformer(
            reporter, settings, self._destination.declarations, provisional=True
        )
        self._discard = weakref.finalize(self, self._destination.discard)
        self._on_progress = keywords["on_progress"]
        self._is_over = self._is_complete = False
        self._lock = threading.RLock()  # a callback may write too

    @property
    def summary(self) -> Summary:
        """What has been written; when appending, what was new, once the writer is closed."""
        return self._destination.summary

    def write(self, record: Record) -> None:
        """A record that is refused as `bad-record` changes nothing; other errors end the writer."""
        with self._lock:
            if self._is_over:
                raise self._not_open()
            ordinary = self._conformer.copy_if_ordinary(record)
            conformed = ordinary or self._conformer.copy(record)
            try:
                self._destination.add(conformed)
                if ordinary is None:  # a format may refuse it, and this call should say so
                    self._destination.flush()
            except BaseException:
                self._end()  # earlier records may have been lost with this one
                raise

    def close(self) -> Summary:
        """Complete the output. Closing again does nothing."""
        with self._lock:
            if not self._is_complete:
                if self._is_over:
                    raise self._not_open()
                try:
                    with listening(self._on_progress):
                        self._destination.commit()
                    self.summary.counts.update(self._destination.reporter.counts)
                    self._is_complete = True
                finally:
                    self._end()
        return self.summary

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        with self._lock:
            self._end()

    def _end(self) -> None:
        self._is_over = True
        self._discard()

    def _not_open(self) -> OcelError:
        state = "closed" if self._is_complete else "discarded after an error"
        return error("usage", f"the writer of {self._destination.name} has been {state}")
