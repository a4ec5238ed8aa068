"""`validate` as an `Inquiry`: workers check the records of a span, and then the ids of a bucket."""

from collections.abc import Callable
from functools import partial
from itertools import islice

from ocelstream.model.batches import as_batch
from ocelstream.model.declarations import Declarations
from ocelstream.model.record_checks import Finding, RecordChecks, is_sound
from ocelstream.model.records import Kind
from ocelstream.spill.buckets import BucketRow, Buckets
from ocelstream.spill.keys import text_of
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.workspace import Part
from ocelstream.stages.common.inquiries import Batches, Round, Run
from ocelstream.stages.validate.id_checks import Findings, IdChecks, links_in
from ocelstream.stages.validate.stage import Checker

_IDS, _LINKS, _UNREADABLE, _FINDINGS = range(4)
_ROWS_AT_ONCE = 50


class ValidationInParts:
    def __init__(self, checker: Checker) -> None:
        self.memory, self.declare = checker.scratch.memory, checker.declare
        self._checker = checker

    def digester(self) -> Callable[[Kind, Batches, Buckets], None]:
        return partial(check_records, self._checker.types)

    def conclude(self, first: Round, run: Run) -> None:
        checker = self._checker
        parts = [(part, checker.number + before) for part, before in first.parts]
        parts.append((first.make_part("unreadable", self._share_unreadable), 0))
        first = Round(first.workspace, first.buckets, parts)
        tasks = (partial(check_ids, first, bucket, self.memory) for bucket in range(first.buckets))
        second, findings = first.followed_by(run(tasks)), Findings(checker.scratch)
        for _, before, _, rows in first.read(0, _FINDINGS):
            for number, place, *finding in rows:
                findings.add(before + number, place, Finding(*finding))
        for *_, items in second.read(0, _FINDINGS):
            findings.items.extend(items)
        checker.report_all(findings)

    def _share_unreadable(self, buckets: Buckets) -> None:
        rows = ((text_of(id),) for id in self._checker.unreadable)
        while some := [*islice(rows, _ROWS_AT_ONCE)]:
            buckets.share_out(_UNREADABLE, some)


def check_records(types: Declarations, kind: Kind, batches: Batches, buckets: Buckets) -> None:
    """Records are numbered from 1 in each part."""
    found: list[BucketRow] = []
    checks = RecordChecks(types, lambda finding: found.append((number, 1 + len(found), *finding)))
    number = 0
    for batch in map(as_batch, batches):
        numbers = range(number + 1, number + 1 + len(batch))
        ids: list[BucketRow] = [*zip(batch.ids(), numbers)]
        links: list[BucketRow] = []
        if all(row[0] for row in ids) and is_sound(batch, types):
            links += links_in(batch, numbers)
        else:
            for number, record in zip(numbers, batch):
                own = checks.check(record)
                links += [(x[0], x[1], record.id, number, n) for n, x in enumerate(own)]
        number = numbers[-1]
        buckets.share_out(_IDS, ids)
        buckets.share_out(_LINKS, links)
        if found:
            buckets.add(_FINDINGS, 0, found)
            found.clear()


def check_ids(first: Round, bucket: int, memory: int) -> Part:
    with Scratch(memory) as scratch:
        ids, findings = IdChecks(scratch), Findings(scratch)
        for kind, before, topic, rows in first.read(bucket, _IDS, _LINKS):
            if topic == _IDS:
                numbers = [before + number for _, number in rows]
                for number, repeat in ids.meet(kind, [id for id, _ in rows], numbers):
                    findings.add(number, 0, repeat)
            elif not ids.are_objects([row[0] for row in rows]):
                ids.relate(kind, [(to, word, id, before + n, at) for to, word, id, n, at in rows])
        unreadable = (id for *_, rows in first.read(bucket, _UNREADABLE) for (id,) in rows)
        ids.finish(findings, unreadable)

        def save(buckets: Buckets) -> None:
            items = iter(findings.items)
            while some := [*islice(items, _ROWS_AT_ONCE)]:
                buckets.add(_FINDINGS, 0, some)

        return first.make_part(f"findings-{bucket}", save)
