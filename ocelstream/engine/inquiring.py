"""Runs an `Inquiry` on workers."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import accumulate
from typing import Any

from ocelstream.engine.loop import Runner, in_order, run_log
from ocelstream.engine.part_collector import PartCollector
from ocelstream.formats.opening import OpenLog
from ocelstream.model.problems import Reporter
from ocelstream.model.progress import busy, step
from ocelstream.model.summary import Summary
from ocelstream.stages.common.inquiries import FirstRound, Inquiry, Round
from ocelstream.stages.common.steps import Chain

_MOST_BUCKETS = 64  # the task of each opens every part
_MOST_ON_A_CLUSTER = 256


def inquire(log: OpenLog, steps: Chain, inquiry: Inquiry, runner: Runner) -> Summary:
    # As a dict, a log's ids take about half its size. A bucket that fits needs no sorting.
    fitting = min(log.source.likely_size // inquiry.memory or 1, _MOST_BUCKETS)
    buckets = max(fitting, min(runner.calls_at_once - 1, _MOST_ON_A_CLUSTER))
    encoder = FirstRound(buckets, inquiry.digester())
    collector = PartCollector(runner.workspace, encoder, inquiry.declare, Reporter())
    run_log(log, steps, collector, runner)
    steps.finish()
    parts = sorted(collector.parts, key=lambda part: part.kind == "event")
    before = accumulate((collector.parts[part] for part in parts), initial=0)
    first = Round(runner.workspace, buckets, [*zip(parts, before)])
    inquiry.conclude(first, partial(_joining, runner))
    return collector.summary


def _joining(runner: Runner, calls: "Iterable[partial[Any]]") -> Iterator[Any]:
    """What a pool's worker could not do is done here, which names the cause if it fails again."""
    results = []
    with busy("finishing"):
        for call, result in in_order(runner, calls):
            step()
            results.append(call() if result is None else result)
    return iter(results)
