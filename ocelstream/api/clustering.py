"""`convert` with a scheduler: what a cluster can be asked for, and its steps from start to end."""

import os
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import cast

from ocelstream.api.destination import Destination
from ocelstream.api.reading import Input
from ocelstream.api.targets import Choice, WriteOptions, choose_format
from ocelstream.cluster.connection import Cluster, connect
from ocelstream.cluster.conversion import Conversion, Target
from ocelstream.cluster.joining import JOINED, Joiner, make_archive, make_folder
from ocelstream.cluster.shared_input import share
from ocelstream.cluster.workspace import open_workspace, verify_worker
from ocelstream.formats.bundle.chunks import BundleParts
from ocelstream.formats.sink import PartEncoder
from ocelstream.formats.table import from_file_name
from ocelstream.formats.text_sink import TextParts
from ocelstream.model.problems import OcelError, Reporter, error, naming_file
from ocelstream.model.summary import Summary
from ocelstream.stages.streams import Step
from ocelstream.storage.folder_output import FolderOutput
from ocelstream.storage.output import Output, is_plain_file
from ocelstream.storage.source import PathOrFile, name_of
from ocelstream.storage.urls import is_url, is_web_url

_MOST_ID_BUCKETS = 64  # the search of each opens every part


def transfer_on_cluster(
    source: Input,
    target: PathOrFile,
    options: WriteOptions,
    reporter: Reporter,
    scheduler: object,
    step: Step | None,
    *,
    keep_parts: bool,
) -> Summary:
    if source.rejects is not None:
        raise _not_on_a_cluster("set records aside with --rejects")
    if keep_parts and options.format is None and from_file_name(name_of(target))[0] is None:
        options = replace(options, format="bundle")
    choice = _choose_target(target, options, keep_parts=keep_parts)
    reading = replace(source.options, bare=True)
    shared = share(source.source, reading)
    warnings = Reporter(source.on_problem, strict=reading.strict, file=shared.name)
    with ExitStack() as stack, naming_file(name_of(target)):
        # Undone in reverse: no new tasks, no parts, and last the draft that tasks may write to.
        destination = stack.enter_context(Destination(target, options, reporter))
        workspace = stack.enter_context(open_workspace(cast(str, target)))
        cluster = stack.enter_context(connect(scheduler))
        cluster.check(partial(verify_worker, shared, workspace, choice.format.name == "bundle"))
        encoder = cast(PartEncoder, destination.part_encoder())
        if isinstance(encoder, BundleParts):
            encoder = replace(encoder, id_buckets=min(cluster.threads, _MOST_ID_BUCKETS))
        into = Target(destination.declare, encoder, reporter)
        conversion = Conversion(cluster, workspace, shared, reading, warnings, step, into)
        summary = conversion.run(source.on_progress)
        for check in step.checks if step else ():
            check.report(reporter)
        joiner = Joiner(workspace, conversion.parts)
        _join(cluster, joiner, encoder, destination, choice.compression, keep_parts=keep_parts)
    summary.counts.update(warnings.counts + reporter.counts)
    return summary


def _join(
    cluster: Cluster,
    joiner: Joiner,
    encoder: PartEncoder,
    destination: Destination,
    compression: str | None,
    *,
    keep_parts: bool,
) -> None:
    output = destination.output
    if isinstance(output, FolderOutput):
        bundle = cast(BundleParts, encoder)
        make_folder(cluster, joiner, bundle, output.draft, keep_parts=keep_parts)
        output.commit()
        return
    if isinstance(encoder, TextParts):
        cluster.run(partial(joiner.join_text, encoder, destination.declarations, compression))
    else:
        make_archive(cluster, joiner, cast(BundleParts, encoder))
    cast(Output, output).commit_file(joiner.workspace.folder, JOINED)


def _choose_target(target: PathOrFile, options: WriteOptions, *, keep_parts: bool) -> Choice:
    if options.append:
        raise _not_on_a_cluster("append")
    if not isinstance(target, str | os.PathLike) or not is_plain_file(target):
        raise _not_on_a_cluster("write to a pipe or an open file", "name a path or a URL")
    if is_url(target) and is_web_url(target):
        raise _not_on_a_cluster("keep its parts on a web server", "write to shared storage")
    choice = choose_format(target, options)
    if choice.format.name in ("sqlite", "csv"):
        what = "SQLite" if choice.format.name == "sqlite" else ".ocel.csv"
        instead = "write a bundle, JSON, XML or JSON Lines"
        raise _not_on_a_cluster(f"write {what}, which takes one writer for all of it", instead)
    if choice.format.is_bundle and choice.compression:
        raise _not_on_a_cluster("compress a bundle once more", "end its name in .ocel.zip")
    if keep_parts and (choice.format.name != "bundle" or choice.folder is None):
        message = "--keep-parts (keep_parts=) writes a folder of Parquet tables; "
        raise error("usage", message + "give OUT no format's ending, and no --to other than bundle")
    return choice


def _not_on_a_cluster(what: str, instead: str | None = None) -> OcelError:
    remedy = f"{instead}, or run" if instead else "run"
    return error("cannot-split", f"a cluster cannot {what}; {remedy} without --scheduler")
