"""`validate=True` on an append: what `validate` would find in the log because of this batch."""

from collections.abc import Callable, Container

from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import HARMLESS_CODES, error, show
from ocelstream.model.record_checks import Finding, RecordChecks
from ocelstream.model.records import label


class BatchChecks:
    """Repeated ids need no check, since appending unites them."""

    def __init__(
        self, types: Declarations, existing_objects: Callable[[list[str]], Container[str]]
    ) -> None:
        self._records = RecordChecks(types, self._note)
        self._existing_objects = existing_objects
        self._first: Finding | None = None
        self._count = 0

    def check_values(self, records: Records) -> None:
        for record in records:
            self._records.check(record)

    def check_relations(self, records: Records) -> None:
        """Only once all objects of the batch are in the log."""
        targets = {link.object_id for record in records for link in record.relationships}
        existing = self._existing_objects(sorted(targets))
        for record in records:
            for target, _ in record.relationships:
                if target not in existing:
                    message = f"{label(record)} is related to the object {show(target)}, "
                    message += "which neither the log nor the batch has"
                    self._note(Finding("dangling-relation", message, record.id))

    def refuse_if_faulty(self) -> None:
        if first := self._first:
            others = f" ({self._count:,} errors in all)" if self._count > 1 else ""
            message = f"the batch is refused, and nothing was added: {first.message}{others}"
            raise error(first.code, message, first.record_id)

    def _note(self, finding: Finding) -> None:
        if finding.code not in HARMLESS_CODES:
            self._first = self._first or finding
            self._count += 1
