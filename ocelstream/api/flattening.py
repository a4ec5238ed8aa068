"""`flatten`: from records to a file for tools that know only cases."""

from collections.abc import Iterable
from contextlib import ExitStack
from importlib import import_module
from typing import Annotated, Unpack

from ocelstream.api.planning import Workers, outlining
from ocelstream.api.targets import compression_for, format_by_ending
from ocelstream.formats.flat import FLAT_FORMATS
from ocelstream.model.extras import require
from ocelstream.model.keywords import CommonKeywords, with_keywords
from ocelstream.model.problems import Reporter, naming_file
from ocelstream.model.progress import listening
from ocelstream.model.records import Record
from ocelstream.model.settings import settings_among
from ocelstream.model.summary import Summary
from ocelstream.stages.common.arguments import one_name
from ocelstream.stages.common.streams import conformed, consuming
from ocelstream.stages.flatten import Flattening
from ocelstream.storage.input.source import PathOrFile, name_of
from ocelstream.storage.output.file import Output


class FlattenKeywords(CommonKeywords, total=False):
    object_values: Annotated[bool, False]
    raw_text: Annotated[bool, False]
    format: Annotated[str | None, None]
    overwrite: Annotated[bool, False]
    jobs: Annotated[int, 1]


@with_keywords
def flatten(
    records: Iterable[Record],
    target: PathOrFile,
    *,
    object_type: str,
    **keywords: Unpack[FlattenKeywords],
) -> Summary:
    """Write XES, CSV or Parquet in which each object of a type is a case, with its events.

    `object_values` adds the object's values as of each event. `raw_text` leaves formulas in CSV
    as they are. In the result, `objects` counts the cases and `e2o` the rows. `jobs` acts
    as on `write`.

    >>> import io, ocelstream as ocel
    >>> ocel.flatten(ocel.read("fixtures/bikes.json"), io.BytesIO(), object_type="Station")
    Summary(events=4, objects=2, e2o=4, o2o=0, counts={})
    """
    return write_flat(records, target, object_type, keywords).summary


def write_flat(
    records: Iterable[Record], target: PathOrFile, object_type: str, keywords: FlattenKeywords
) -> Flattening:
    """Returns the stage, which has more counts than a `Summary`."""
    settings, with_values = settings_among(keywords), keywords["object_values"]
    reporter = Reporter(keywords["on_problem"], strict=keywords["strict"], file=name_of(target))
    stage = Flattening(one_name(object_type), reporter, settings, object_values=with_values)
    workers = Workers(keywords["jobs"])
    with listening(keywords["on_progress"]), ExitStack() as stack:
        stack.enter_context(consuming(shaped := conformed(records, reporter, settings)))
        format = format_by_ending(target, keywords["format"], FLAT_FORMATS)
        if format == "parquet":
            require("pyarrow", "Parquet")
        write = import_module(f"ocelstream.formats.flat.{format}").write
        output = Output(target, compression_for(target), overwrite=keywords["overwrite"])
        stack.callback(output.discard)
        with outlining(shaped, stage.outliner, reporter, workers) as batches:
            log = stack.enter_context(stage.run(batches))
        with naming_file(output.name):
            write(log, output, reporter, raw_text=keywords["raw_text"])
        output.commit()
    stage.summary.counts.update(reporter.counts)
    return stage
