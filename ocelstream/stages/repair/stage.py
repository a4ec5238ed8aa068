"""Makes a log valid, and reports every change.

The log waits on disk first: declarations must come before the records that show them to be missing,
and a new id must differ from ids that come later.
"""

from collections.abc import Iterable, Iterator
from datetime import tzinfo
from itertools import chain

from ocelstream.model.batches import Batch
from ocelstream.model.declarations import Declarations, Inference
from ocelstream.model.problems import OnProblem, Reporter, show
from ocelstream.model.records import Record, kind_of, warn_of
from ocelstream.model.settings import Settings, checked_settings
from ocelstream.model.values.types import widen
from ocelstream.spill.id_values import MISSING
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.outlined import OutlinedBatch, targets_in
from ocelstream.stages.common.steps import Types
from ocelstream.stages.common.surveys import Finisher, Outliner, Survey, survey_stage
from ocelstream.stages.repair.mending import Mending, Repairs
from ocelstream.stages.repair.repeated_ids import RepeatedIds, TakenSuffixes, Verdict


def repair(
    records: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Yield a log that passes `validate`. Each change is a warning with a code of its own.

    >>> import ocelstream as ocel
    >>> records = ocel.repair([ocel.Object("b1", "Bike")], on_problem=print)
    >>> list(records)[0]
    object type 'Bike': declared it
    ObjectType(name='Bike', attributes={})
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    return survey_stage(_Repairing(Reporter(on_problem), settings), records)


class _Checker(Outliner):
    """The findings are the mask of the records that the types so far do not cover."""

    needs_objects_first = False

    def __init__(self) -> None:
        self.types = Declarations()

    def declare(self, types: Types, reporter: Reporter) -> Types:
        for declared in types:
            known = self.types.of[kind_of(declared)].get(declared.name)
            if known is not None:
                message = "united its two declarations"
                warn_of(declared, reporter, "united-type", message, declared.name)
            united = {n: widen((known or {}).get(n, t), t) for n, t in declared.attributes.items()}
            self.types.update(kind_of(declared), declared.name, united)
        return []

    def outlined(self, batch: Batch, reporter: Reporter) -> OutlinedBatch:
        outlined = OutlinedBatch.of(batch.kind, batch)
        if not self.types.covers_all(batch.kind, batch):
            outlined.findings = bytes(not self.types.covers(record) for record in batch)
        return outlined


class _Repairing(Survey):
    def __init__(self, reporter: Reporter, settings: Settings) -> None:
        super().__init__(checker := _Checker(), reporter, settings)
        self._types = checker.types

    def decide(self, batches: Iterator[OutlinedBatch], scratch: Scratch) -> Iterator[OutlinedBatch]:
        taken, inference = TakenSuffixes(scratch), Inference()
        objects = RepeatedIds(scratch, taken, are_targets=True)
        events = RepeatedIds(scratch, taken, are_targets=False)
        for outlined in batches:
            (events if outlined.kind == "event" else objects).add(outlined)
            if outlined.findings:
                for record in outlined.records(outlined.findings):
                    inference.observe(record)
        self._declare_missing(inference)
        judged = chain(objects.with_verdicts(), events.with_verdicts())
        decided = (_with_verdicts(outlined, verdicts) for outlined, verdicts in judged)
        for outlined, found in objects.ids.table.look_up(decided, targets_in):
            if MISSING in found:
                answers = zip(outlined.targets, found)
                outlined.findings.dangling.update(id for id, count in answers if count == MISSING)
            yield outlined

    def finisher(self) -> Finisher:
        return self._mending

    def _declare_missing(self, inference: Inference) -> None:
        for missing in inference.missing_from(self._types):
            if missing.name not in self._types.of[kind_of(missing)]:
                warn_of(missing, self.reporter, "declared-type", "declared it", missing.name)
            for name, value_type in missing.attributes.items():
                message = f"declared its attribute {show(name)} as {value_type}"
                warn_of(missing, self.reporter, "declared-attribute", message, name)
            self._types.add(missing)
        self.outliner.declared = [*self._types.records()]
        self._mending = Mending(self._types, self.settings)


def _with_verdicts(outlined: OutlinedBatch, verdicts: dict[int, Verdict]) -> OutlinedBatch:
    """A united object has the relations of those that it leads too."""
    for united in (verdict.united for verdict in verdicts.values() if verdict.united):
        outlined.add_targets([link[0] for link in united.relationships])
    outlined.findings = Repairs(verdicts, set())
    return outlined
