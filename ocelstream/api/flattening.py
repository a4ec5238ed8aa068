"""`flatten`: from records to a file for tools that know only cases."""

from collections.abc import Iterable
from contextlib import ExitStack
from datetime import tzinfo
from importlib import import_module

from ocelstream.api.planning import Workers, outlining
from ocelstream.api.targets import compression_for, format_by_ending
from ocelstream.formats.flat import FLAT_FORMATS
from ocelstream.model.extras import require
from ocelstream.model.problems import OnProblem, Reporter, naming_file
from ocelstream.model.progress import OnProgress, listening
from ocelstream.model.records import Record
from ocelstream.model.settings import checked_settings
from ocelstream.model.summary import Summary
from ocelstream.stages.common.arguments import one_name
from ocelstream.stages.common.streams import conformed, consuming
from ocelstream.stages.flatten import Flattening
from ocelstream.storage.input.source import PathOrFile, name_of
from ocelstream.storage.output.file import Output


def flatten(
    records: Iterable[Record],
    target: PathOrFile,
    *,
    object_type: str,
    object_values: bool = False,
    raw_text: bool = False,
    format: str | None = None,
    overwrite: bool = False,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    jobs: int = 1,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
    on_progress: OnProgress | None = None,
) -> Summary:
    """Write XES, CSV or Parquet in which each object of a type is a case, with its events.

    `object_values` adds the object's values as of each event. `raw_text` leaves formulas in CSV
    as they are. In the result, `objects` counts the cases and `e2o` the rows. `jobs` acts
    as on `write`.

    >>> import io, ocelstream as ocel
    >>> ocel.flatten(ocel.read("fixtures/bikes.json"), io.BytesIO(), object_type="Station")
    Summary(events=4, objects=2, e2o=4, o2o=0, counts={})
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    reporter = Reporter(on_problem, strict=strict, file=name_of(target))
    stage = Flattening(one_name(object_type), reporter, settings, object_values=object_values)
    with listening(on_progress):
        return write_flat(
            stage, records, target, format, Workers(jobs), overwrite=overwrite, raw_text=raw_text
        )


def write_flat(
    stage: Flattening,
    records: Iterable[Record],
    target: PathOrFile,
    format: str | None,
    workers: Workers,
    *,
    overwrite: bool,
    raw_text: bool,
) -> Summary:
    reporter = stage.reporter
    with ExitStack() as stack:
        stack.enter_context(consuming(shaped := conformed(records, reporter, stage.settings)))
        format = format_by_ending(target, format, FLAT_FORMATS)
        if format == "parquet":
            require("pyarrow", "Parquet")
        write = import_module(f"ocelstream.formats.flat.{format}").write
        output = Output(target, compression_for(target), overwrite=overwrite)
        stack.callback(output.discard)
        with outlining(shaped, stage.outliner, reporter, workers) as batches:
            log = stack.enter_context(stage.run(batches))
        with naming_file(output.name):
            write(log, output, reporter, raw_text=raw_text)
        output.commit()
    stage.summary.counts.update(reporter.counts)
    return stage.summary
