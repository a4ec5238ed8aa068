"""`convert`, which is `write` of `read`."""

from collections import Counter
from collections.abc import Sequence
from datetime import tzinfo

from ocelstream.api.reading import input_of, read
from ocelstream.api.writing import write
from ocelstream.model.limits import LOCK_TIMEOUT, MAX_RECORD_SIZE
from ocelstream.model.problems import OnProblem
from ocelstream.model.progress import OnProgress
from ocelstream.model.summary import Summary
from ocelstream.model.uniting.conflicts import OnConflict
from ocelstream.storage.input.source import PathOrFile


def convert(
    source: PathOrFile,
    target: PathOrFile,
    *,
    source_format: str | None = None,
    target_format: str | None = None,
    overwrite: bool = False,
    append: bool = False,
    on_conflict: OnConflict = "error",
    validate: bool = False,
    string_values: bool = False,
    jobs: int = 1,
    scheduler: object = None,
    keep_parts: bool = False,
    strict: bool = False,
    timezone: str | tzinfo | None = None,
    time_format: str | Sequence[str] | None = None,
    encoding: str | None = None,
    rejects: PathOrFile | None = None,
    max_record_size: int = MAX_RECORD_SIZE,
    lock_timeout: float = LOCK_TIMEOUT,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
    on_progress: OnProgress | None = None,
) -> Summary:
    """`write(read(source), target)`, with a summary that counts the reader's warnings too.

    >>> import io, ocelstream as ocel
    >>> ocel.convert("fixtures/bikes.sqlite", io.BytesIO(), target_format="json").events
    6
    """
    records = read(
        source,
        format=source_format,
        strict=strict,
        timezone=timezone,
        time_format=time_format,
        encoding=encoding,
        rejects=rejects,
        max_record_size=max_record_size,
        lock_timeout=lock_timeout,
        memory=memory,
        on_problem=on_problem,
    )
    reader_counts = input_of(records).reporter.counts
    summary = write(
        records,
        target,
        format=target_format,
        overwrite=overwrite,
        append=append,
        on_conflict=on_conflict,
        validate=validate,
        string_values=string_values,
        jobs=jobs,
        scheduler=scheduler,
        keep_parts=keep_parts,
        timezone=timezone,
        lock_timeout=lock_timeout,
        memory=memory,
        strict=strict,
        on_problem=on_problem,
        on_progress=on_progress,
    )
    summary.counts = dict(reader_counts + Counter(summary.counts))
    return summary
